//! The first page: counts, partners and certificates.

use askama::Template;
use axum::Extension;
use axum::response::{IntoResponse, Redirect, Response};

use super::session::SignedIn;
use super::{Frame, minute, render, word};
use crate::admin::accounts::Role;
use crate::admin::overview::{self, Health, Overview, Peer};
use crate::admin::{Problem, With};
use crate::telemetry::metrics::Call;

const CHART_HEIGHT: u64 = 32;

#[derive(Template)]
#[template(path = "overview.html")]
struct Page {
    frame: Frame,
    overview: Overview,
}

struct Bar<'a> {
    x: usize,
    height: u64,
    call: &'a Call,
}

/// A failure stands at full height, so that it shows without its colour.
fn bars(peer: &Peer) -> Vec<Bar<'_>> {
    let slowest = peer
        .calls
        .iter()
        .filter(|call| call.error.is_none())
        .map(|call| call.milliseconds)
        .max()
        .unwrap_or(0)
        .max(1);
    let height = |call: &Call| {
        if call.error.is_some() {
            CHART_HEIGHT
        } else {
            2 + call.milliseconds * (CHART_HEIGHT - 8) / slowest
        }
    };
    peer.calls
        .iter()
        .enumerate()
        .map(|(index, call)| Bar {
            x: index * 5,
            height: height(call),
            call,
        })
        .collect()
}

fn digest(peer: &Peer) -> String {
    let mut times: Vec<_> = peer
        .calls
        .iter()
        .filter(|call| call.error.is_none())
        .map(|call| call.milliseconds)
        .collect();
    times.sort_unstable();
    let median = times
        .get(times.len() / 2)
        .map(|median| format!("median {median} ms, "))
        .unwrap_or_default();
    format!(
        "{median}{} of {} failed",
        peer.calls.len() - times.len(),
        peer.calls.len()
    )
}

fn last_failure(peer: &Peer) -> Option<(&Call, &String)> {
    peer.calls
        .iter()
        .rev()
        .find_map(|call| Some((call, call.error.as_ref()?)))
}

pub async fn show(gateway: With, Extension(session): SignedIn) -> Result<Response, Problem> {
    if session.operator.role == Role::Staff {
        return Ok(Redirect::to("/work").into_response());
    }
    Ok(render(&Page {
        frame: Frame::new(&gateway, Some(&session), "overview"),
        overview: overview::show(gateway).await?.0,
    }))
}
