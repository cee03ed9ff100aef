//! What staff can do with work items: list them, view one, decide on it, and transfer its scans.

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use deferred_store::{ExchangeId, Filter};
use futures_util::future::join_all;
use futures_util::{Stream, TryStreamExt};
use http::{StatusCode, header};
use serde::Deserialize;
use soap::Content;
use utoipa::IntoParams;
use xds::LONG_NAME;

use super::media_types;
use super::page::{Page, page_size};
use super::problem::Problem;
use crate::actors::responding::work::{self, Decision, Item};
use crate::audit::{Action, AdminUser};
use crate::state::Gateway;

/// The query parameters that choose a page of work items.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ListParameters {
    /// The `next` of the previous page.
    #[param(value_type = Option<uuid::Uuid>)]
    cursor: Option<ExchangeId>,
    /// The most items that the page may hold.
    #[param(default = 100, maximum = 1000)]
    limit: Option<usize>,
}

/// Lists work items, newest first, and audits that the user saw each.
pub async fn list(
    gateway: &Gateway,
    user: &AdminUser,
    parameters: ListParameters,
) -> Result<Page<Item>, Problem> {
    let size = page_size(parameters.limit);
    let exchanges = gateway
        .store
        .list(Filter::Work, parameters.cursor, size)
        .await?;
    let views = exchanges
        .items
        .iter()
        .map(|exchange| work::view_in_list(gateway, exchange));
    let views = join_all(views).await;
    let items: Vec<_> = views.into_iter().filter_map(Result::ok).collect();
    let accesses = items.iter().map(Item::access).collect();
    user.acted_on(&gateway.auditor, Action::Read, accesses)
        .await?;
    Ok(Page {
        items,
        next: exchanges.next,
    })
}

/// Returns one work item, and audits that the user saw it.
pub async fn show(gateway: &Gateway, user: &AdminUser, id: ExchangeId) -> Result<Item, Problem> {
    let exchange = gateway.store.get(id).await?.ok_or(work::Error::Gone)?;
    let item = work::view(gateway, &exchange).await?;
    user.acted_on(&gateway.auditor, Action::Read, vec![item.access()])
        .await?;
    Ok(item)
}

/// Checks a decision and carries it out. Returns the uniqueIds that it released.
pub async fn decide(
    gateway: &Gateway,
    user: &AdminUser,
    id: ExchangeId,
    decision: Decision,
) -> Result<Vec<String>, Problem> {
    check_reason(&decision)?;
    Ok(work::decide(gateway, id, decision, user).await?)
}

/// Refuses a decision whose reason is missing or too long.
fn check_reason(decision: &Decision) -> Result<(), Problem> {
    match decision {
        Decision::Refuse { reason } if reason.trim().is_empty() => Err(Problem::bad_request(
            "give a reason; the requester is told it",
        )),
        Decision::Revise {
            reason: None,
            estimate: None,
        } => Err(Problem::bad_request("give a reason, an estimate, or both")),
        Decision::Revise {
            reason: Some(reason),
            ..
        } if reason.chars().count() > LONG_NAME => Err(Problem::bad_request(format!(
            "a reason for a delay has at most {LONG_NAME} characters"
        ))),
        _ => Ok(()),
    }
}

/// Responds with a scan's file.
///
/// The file is always a download, so that nothing in it can run in the console's origin.
pub async fn download_scan(
    gateway: &Gateway,
    user: &AdminUser,
    id: ExchangeId,
    scan: &str,
) -> Result<Response, Problem> {
    let document = work::scan::open(gateway, id, scan, user).await?;
    let ending = media_types::ending_for(&document.mime_type);
    let disposition = format!("attachment; filename=\"scan.{ending}\"");
    let size = document.content.digest().size;
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".to_owned()),
        (header::CONTENT_DISPOSITION, disposition),
        (header::CONTENT_LENGTH, size.to_string()),
    ];
    Ok((headers, Body::from_stream(document.content.stream())).into_response())
}

/// Writes an uploaded file to the spool directory.
pub async fn spool_upload<E: ToString>(
    gateway: &Gateway,
    mut file: impl Stream<Item = Result<Bytes, E>> + Unpin,
) -> Result<Content, Problem> {
    let mut spool = gateway.receiver.clone().spool();
    while let Some(chunk) = file.try_next().await.map_err(Problem::bad_request)? {
        spool.write(&chunk).await.map_err(spool_problem)?;
    }
    let stays_in_memory = |_size| false;
    spool.finish(stays_in_memory).await.map_err(spool_problem)
}

fn spool_problem(error: soap::Error) -> Problem {
    if error.is_transient() {
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, error)
    } else {
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, error)
    }
}
