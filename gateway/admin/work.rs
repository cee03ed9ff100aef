//! The staff queue in the JSON API.

use axum::extract::{FromRequestParts, Path};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use deferred_store::{ExchangeId, Filter};
use futures_util::future::join_all;
use serde::{Deserialize, Deserializer, Serialize};
use xds::{Dtm, LONG_NAME};

use super::api::{Body, Id, Page, Parameters, page_size};
use super::error::Problem;
use super::{Who, With};
use crate::actors::responding::work::{self, Decision, Item, Release, Scan};
use crate::audit::Action;
use crate::audit::AdminUser;
use crate::state::Gateway;
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use http::request::Parts;
use http::{StatusCode, header};
use soap::Content;

#[derive(Deserialize)]
pub struct Selection {
    cursor: Option<ExchangeId>,
    limit: Option<usize>,
}

pub async fn list(
    Extension(gateway): With,
    Extension(who): Who,
    Parameters(selection): Parameters<Selection>,
) -> Result<Json<Page<Item>>, Problem> {
    let page = gateway
        .store
        .list(Filter::Work, selection.cursor, page_size(selection.limit))
        .await?;
    let items = join_all(
        page.items
            .iter()
            .map(|exchange| work::view_in_list(&gateway, exchange)),
    )
    .await;
    let items: Vec<_> = items.into_iter().flatten().collect();
    who.acted_on(
        &gateway.auditor,
        Action::Read,
        items.iter().map(Item::access).collect(),
    )
    .await?;
    Ok(Json(Page {
        items,
        next: page.next,
    }))
}

pub async fn show(
    Extension(gateway): With,
    Extension(who): Who,
    Id(id): Id,
) -> Result<Json<Item>, Problem> {
    let exchange = gateway.store.get(id).await?.ok_or(work::Error::Gone)?;
    let item = work::view(&gateway, &exchange).await?;
    who.acted_on(&gateway.auditor, Action::Read, vec![item.access()])
        .await?;
    Ok(Json(item))
}

/// Refuses a key that it does not know: a misspelt `only` would release everything.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReleaseBody {
    #[serde(default, deserialize_with = "not_null")]
    only: Option<Vec<String>>,
    #[serde(default)]
    more: bool,
}

fn not_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<String>>, D::Error> {
    Vec::deserialize(deserializer).map(Some)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RefuseBody {
    reason: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReviseBody {
    reason: Option<String>,
    estimate: Option<Dtm>,
}

#[derive(Serialize)]
pub struct Decided {
    /// The uniqueIds that this decision released.
    released: Vec<String>,
}

pub async fn release(
    Extension(gateway): With,
    Extension(who): Who,
    Id(id): Id,
    Body(body): Body<ReleaseBody>,
) -> Result<Json<Decided>, Problem> {
    let selection = body
        .only
        .map_or(work::Selection::Everything, work::Selection::Named);
    decide(
        &gateway,
        &who,
        id,
        Decision::Release(Release {
            selection,
            more: body.more,
        }),
    )
    .await
}

pub async fn refuse(
    Extension(gateway): With,
    Extension(who): Who,
    Id(id): Id,
    Body(body): Body<RefuseBody>,
) -> Result<Json<Decided>, Problem> {
    decide(
        &gateway,
        &who,
        id,
        Decision::Refuse {
            reason: body.reason,
        },
    )
    .await
}

pub async fn revise(
    Extension(gateway): With,
    Extension(who): Who,
    Id(id): Id,
    Body(body): Body<ReviseBody>,
) -> Result<Json<Decided>, Problem> {
    decide(
        &gateway,
        &who,
        id,
        Decision::Revise {
            reason: body.reason,
            estimate: body.estimate,
        },
    )
    .await
}

/// The body is the file, and the parameters are its metadata.
pub async fn scan(
    Extension(gateway): With,
    Extension(who): Who,
    Id(id): Id,
    Parameters(scan): Parameters<Scan>,
    file: axum::body::Body,
) -> Result<Json<serde_json::Value>, Problem> {
    let content = spool(&gateway, file.into_data_stream()).await?;
    Ok(Json(
        serde_json::json!({ "unique_id": work::scan::add(&gateway, id, scan, content, &who).await? }),
    ))
}

/// The work item and the scan in a route. The scan is named by its row or its uniqueId.
pub struct ScanPath(pub ExchangeId, pub String);

impl FromRequestParts<()> for ScanPath {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &()) -> Result<Self, Problem> {
        let Path((id, scan)) = Path::from_request_parts(parts, state)
            .await
            .map_err(|_| Problem::not_found("id"))?;
        Ok(Self(id, scan))
    }
}

/// A scan's file is always a download, so that nothing in it can run in the console's origin.
pub async fn open_scan(
    Extension(gateway): With,
    Extension(who): Who,
    ScanPath(id, name): ScanPath,
) -> Result<Response, Problem> {
    let document = work::scan::open(&gateway, id, &name, &who).await?;
    let ending = crate::admin::media_types::ending_for(&document.mime_type);
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".to_owned()),
        (
            header::CONTENT_DISPOSITION,
            format!("attachment; filename=\"scan.{ending}\""),
        ),
        (
            header::CONTENT_LENGTH,
            document.content.digest().size.to_string(),
        ),
    ];
    Ok((
        headers,
        axum::body::Body::from_stream(document.content.stream()),
    )
        .into_response())
}

pub async fn delete_scan(
    Extension(gateway): With,
    Extension(who): Who,
    ScanPath(id, name): ScanPath,
) -> Result<Json<serde_json::Value>, Problem> {
    Ok(Json(
        serde_json::json!({ "unique_id": work::scan::delete(&gateway, id, &name, &who).await? }),
    ))
}

pub async fn spool<E: ToString>(
    gateway: &Gateway,
    mut file: impl Stream<Item = Result<Bytes, E>> + Unpin,
) -> Result<Content, Problem> {
    let refuse = |error: soap::Error| {
        Problem::new(
            if error.is_transient() {
                StatusCode::SERVICE_UNAVAILABLE
            } else {
                StatusCode::PAYLOAD_TOO_LARGE
            },
            error,
        )
    };
    let mut spool = gateway.receiver.clone().spool();
    while let Some(chunk) = file.try_next().await.map_err(Problem::bad_request)? {
        spool.write(&chunk).await.map_err(refuse)?;
    }
    spool.finish(|_| false).await.map_err(refuse)
}

pub async fn decide(
    gateway: &Gateway,
    who: &AdminUser,
    id: ExchangeId,
    decision: Decision,
) -> Result<Json<Decided>, Problem> {
    match &decision {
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
        _ => Ok(Json(Decided {
            released: work::decide(gateway, id, decision, who).await?,
        })),
    }
}
