//! The API's handlers for exchanges.

use axum::{Extension, Json};

use crate::admin::exchanges::{self, Intervention, ListParameters, Summary};
use crate::admin::extract::{CurrentGateway, CurrentUser, IdPath, QueryParameters};
use crate::admin::page::Page;
use crate::admin::problem::Problem;

/// A page of exchanges.
type ExchangePage = Page<Summary>;

/// Lists exchanges, newest first.
///
/// With a search, a page may be short although there is a next.
#[utoipa::path(
    get,
    path = "/exchanges",
    operation_id = "listExchanges",
    params(ListParameters),
    responses((status = 200, description = "A page of exchanges", body = ExchangePage)),
)]
pub async fn list(
    Extension(gateway): CurrentGateway,
    QueryParameters(parameters): QueryParameters<ListParameters>,
) -> Result<Json<ExchangePage>, Problem> {
    exchanges::list(&gateway, parameters).await.map(Json)
}

/// Returns one exchange.
#[utoipa::path(
    get,
    path = "/exchanges/{id}",
    operation_id = "getExchange",
    params(IdPath),
    responses((status = 200, description = "The exchange", body = Summary)),
)]
pub async fn show(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
) -> Result<Json<Summary>, Problem> {
    exchanges::show(&gateway, &user, id).await.map(Json)
}

/// Sends an exchange's next message now, parked or not.
#[utoipa::path(
    post,
    path = "/exchanges/{id}/retry",
    operation_id = "retryExchange",
    params(IdPath),
    responses((status = 200, description = "The changed exchange", body = Summary)),
)]
pub async fn retry(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
) -> Result<Json<Summary>, Problem> {
    let summary = exchanges::intervene(&gateway, &user, id, Intervention::Retry).await?;
    Ok(Json(summary))
}

/// Stops waiting, and sends the requester a final message.
#[utoipa::path(
    post,
    path = "/exchanges/{id}/cancel",
    operation_id = "cancelExchange",
    params(IdPath),
    responses((status = 200, description = "The changed exchange", body = Summary)),
)]
pub async fn cancel(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
) -> Result<Json<Summary>, Problem> {
    let summary = exchanges::intervene(&gateway, &user, id, Intervention::Cancel).await?;
    Ok(Json(summary))
}

/// Deletes what a parked exchange could not deliver.
#[utoipa::path(
    post,
    path = "/exchanges/{id}/discard",
    operation_id = "discardExchange",
    params(IdPath),
    responses((status = 200, description = "The changed exchange", body = Summary)),
)]
pub async fn discard(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
) -> Result<Json<Summary>, Problem> {
    let summary = exchanges::intervene(&gateway, &user, id, Intervention::Discard).await?;
    Ok(Json(summary))
}
