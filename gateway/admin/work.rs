//! The staff queue in the JSON API.

use axum::{Extension, Json};
use deferred_store::{ExchangeId, Filter};
use futures_util::future::join_all;
use serde::{Deserialize, Deserializer, Serialize};
use xds::{Dtm, LONG_NAME};

use super::With;
use super::api::{Body, Id, Page, Parameters, page_size};
use super::error::Problem;
use crate::gateway::Gateway;
use crate::work::{self, Decision, Item, Release};

#[derive(Deserialize)]
pub struct Selection {
    cursor: Option<ExchangeId>,
    limit: Option<usize>,
}

pub async fn list(
    Extension(gateway): With,
    Parameters(selection): Parameters<Selection>,
) -> Result<Json<Page<Item>>, Problem> {
    let page = gateway.store.list(Filter::Work, selection.cursor, page_size(selection.limit)).await?;
    let items = join_all(page.items.iter().map(|exchange| work::view(&gateway, exchange))).await;
    Ok(Json(Page { items: items.into_iter().flatten().collect(), next: page.next }))
}

pub async fn show(Extension(gateway): With, Id(id): Id) -> Result<Json<Item>, Problem> {
    let exchange = gateway.store.get(id).await?.ok_or(work::Error::Gone)?;
    Ok(Json(work::view(&gateway, &exchange).await.ok_or(work::Error::Gone)?))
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
    Id(id): Id,
    Body(body): Body<ReleaseBody>,
) -> Result<Json<Decided>, Problem> {
    decide(&gateway, id, Decision::Release(Release { only: body.only, more: body.more })).await
}

pub async fn refuse(
    Extension(gateway): With,
    Id(id): Id,
    Body(body): Body<RefuseBody>,
) -> Result<Json<Decided>, Problem> {
    decide(&gateway, id, Decision::Refuse { reason: body.reason }).await
}

pub async fn revise(
    Extension(gateway): With,
    Id(id): Id,
    Body(body): Body<ReviseBody>,
) -> Result<Json<Decided>, Problem> {
    decide(&gateway, id, Decision::Revise { reason: body.reason, estimate: body.estimate }).await
}

async fn decide(gateway: &Gateway, id: ExchangeId, decision: Decision) -> Result<Json<Decided>, Problem> {
    match &decision {
        Decision::Refuse { reason } if reason.trim().is_empty() => {
            Err(Problem::bad_request("give a reason; the requester is told it"))
        }
        Decision::Revise { reason: None, estimate: None } => {
            Err(Problem::bad_request("give a reason, an estimate, or both"))
        }
        Decision::Revise { reason: Some(reason), .. } if reason.chars().count() > LONG_NAME => {
            Err(Problem::bad_request(format!("a reason for a delay has at most {LONG_NAME} characters")))
        }
        _ => Ok(Json(Decided { released: work::decide(gateway, id, decision, "The API").await? })),
    }
}
