//! The API's handlers for work items.

use axum::{Extension, Json};
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;
use xds::Dtm;

use crate::actors::responding::work::{Decision, Item, Release, Selection};
use crate::admin::extract::{CurrentGateway, CurrentUser, IdPath, JsonBody, QueryParameters};
use crate::admin::page::Page;
use crate::admin::problem::Problem;
use crate::admin::work::{self, ListParameters};

/// A page of work items.
type WorkItemPage = Page<Item>;

/// Lists the requests that wait for staff, newest first.
#[utoipa::path(
    get,
    path = "/work",
    operation_id = "listWork",
    params(ListParameters),
    responses((status = 200, description = "A page of work items", body = WorkItemPage)),
)]
pub async fn list(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    QueryParameters(parameters): QueryParameters<ListParameters>,
) -> Result<Json<WorkItemPage>, Problem> {
    work::list(&gateway, &user, parameters).await.map(Json)
}

/// Returns one work item.
#[utoipa::path(
    get,
    path = "/work/{id}",
    operation_id = "getWork",
    params(IdPath),
    responses((status = 200, description = "The work item", body = Item)),
)]
pub async fn show(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
) -> Result<Json<Item>, Problem> {
    work::show(&gateway, &user, id).await.map(Json)
}

/// The outcome of a decision on a work item.
#[derive(Serialize, ToSchema)]
pub struct Decided {
    /// The uniqueIds that this decision released.
    released: Vec<String>,
}

/// What to release. An unknown key is refused, since a misspelt `only` would release everything.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ReleaseBody {
    /// The documents to release, each named by its `row`, `entry_uuid` or `unique_id`. Without it, everything is released.
    #[serde(default, deserialize_with = "not_null")]
    #[schema(nullable = false)]
    only: Option<Vec<String>>,
    /// Whether the item stays open.
    #[serde(default)]
    more: bool,
}

/// Deserialises a list that may be left out, but may not be `null`.
fn not_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<String>>, D::Error> {
    Vec::deserialize(deserializer).map(Some)
}

/// Releases everything, or only some documents.
#[utoipa::path(
    post,
    path = "/work/{id}/release",
    operation_id = "release",
    params(IdPath),
    request_body = ReleaseBody,
    responses((status = 200, description = "The decision is carried out", body = Decided)),
)]
pub async fn release(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
    JsonBody(body): JsonBody<ReleaseBody>,
) -> Result<Json<Decided>, Problem> {
    let selection = match body.only {
        Some(names) => Selection::Named(names),
        None => Selection::Everything,
    };
    let decision = Decision::Release(Release {
        selection,
        more: body.more,
    });
    let released = work::decide(&gateway, &user, id, decision).await?;
    Ok(Json(Decided { released }))
}

/// Why a request is refused.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RefuseBody {
    /// The reason, which the requester is told.
    reason: String,
}

/// Ends the item with a reason.
#[utoipa::path(
    post,
    path = "/work/{id}/refuse",
    operation_id = "refuse",
    params(IdPath),
    request_body = RefuseBody,
    responses((status = 200, description = "The decision is carried out", body = Decided)),
)]
pub async fn refuse(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
    JsonBody(body): JsonBody<RefuseBody>,
) -> Result<Json<Decided>, Problem> {
    let decision = Decision::Refuse {
        reason: body.reason,
    };
    let released = work::decide(&gateway, &user, id, decision).await?;
    Ok(Json(Decided { released }))
}

/// What to tell the requester about a delay: a reason, an estimate, or both.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ReviseBody {
    /// Why the answer is delayed.
    reason: Option<String>,
    /// When the answer is expected, as an HL7 DTM or in ISO 8601.
    #[schema(value_type = Option<String>)]
    estimate: Option<Dtm>,
}

/// Tells the requester a new reason or estimate.
#[utoipa::path(
    post,
    path = "/work/{id}/revise",
    operation_id = "revise",
    params(IdPath),
    request_body = ReviseBody,
    responses((status = 200, description = "The decision is carried out", body = Decided)),
)]
pub async fn revise(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
    JsonBody(body): JsonBody<ReviseBody>,
) -> Result<Json<Decided>, Problem> {
    let decision = Decision::Revise {
        reason: body.reason,
        estimate: body.estimate,
    };
    let released = work::decide(&gateway, &user, id, decision).await?;
    Ok(Json(Decided { released }))
}
