//! The console's first page: counts, partners and certificates.

use askama::Template;
use axum::Extension;
use axum::response::{IntoResponse, Redirect, Response};

use super::render::{Frame, capitalize, date_time, render};
use super::session::CurrentSession;
use crate::admin::accounts::Role;
use crate::admin::extract::CurrentGateway;
use crate::admin::overview::{Health, Overview, Peer};
use crate::admin::problem::Problem;
use crate::telemetry::metrics::Call;
use crate::text::word;

// The measures of the chart of a peer's calls, in pixels.
const CHART_HEIGHT: u64 = 32;
const BAR_SPACING: usize = 5;
const MIN_BAR_HEIGHT: u64 = 2;
/// What the slowest successful call adds to the least height. It stays lower than a failure.
const BAR_HEIGHT_RANGE: u64 = CHART_HEIGHT - 8;

/// The overview page.
#[derive(Template)]
#[template(path = "overview.html")]
struct OverviewPage {
    frame: Frame,
    overview: Overview,
}

/// Shows the overview to an admin, and sends staff to their work.
pub async fn show(
    Extension(gateway): CurrentGateway,
    Extension(session): CurrentSession,
) -> Result<Response, Problem> {
    if session.operator.role == Role::Staff {
        return Ok(Redirect::to("/work").into_response());
    }
    Ok(render(&OverviewPage {
        frame: Frame::signed_in(&gateway, &session, "overview"),
        overview: Overview::of(&gateway).await?,
    }))
}

/// One call in the chart of a peer's calls.
struct Bar<'a> {
    x: usize,
    height: u64,
    call: &'a Call,
}

/// Lays out the chart of a peer's calls. A failure stands at full height, so that it shows without its colour.
fn bars(peer: &Peer) -> Vec<Bar<'_>> {
    let slowest = successful_milliseconds(peer).max().unwrap_or(0).max(1);
    let mut bars = Vec::new();
    for (index, call) in peer.calls.iter().enumerate() {
        let height = if call.error.is_some() {
            CHART_HEIGHT
        } else {
            MIN_BAR_HEIGHT + call.milliseconds * BAR_HEIGHT_RANGE / slowest
        };
        bars.push(Bar {
            x: index * BAR_SPACING,
            height,
            call,
        });
    }
    bars
}

/// Sums up a peer's calls, such as `median 12 ms, 1 of 40 failed`.
fn call_statistics(peer: &Peer) -> String {
    let mut times: Vec<_> = successful_milliseconds(peer).collect();
    times.sort_unstable();
    let total = peer.calls.len();
    let failed = total - times.len();
    match times.get(times.len() / 2) {
        Some(median) => format!("median {median} ms, {failed} of {total} failed"),
        None => format!("{failed} of {total} failed"),
    }
}

/// Returns how long each successful call took.
fn successful_milliseconds(peer: &Peer) -> impl Iterator<Item = u64> {
    peer.calls
        .iter()
        .filter(|call| call.error.is_none())
        .map(|call| call.milliseconds)
}

/// Returns the latest call that failed, and its error.
fn last_failure(peer: &Peer) -> Option<(&Call, &String)> {
    let call = peer.calls.iter().rfind(|call| call.error.is_some())?;
    Some((call, call.error.as_ref()?))
}
