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
pub async fn list(
    Extension(gateway): CurrentGateway,
    QueryParameters(parameters): QueryParameters<ListParameters>,
) -> Result<Json<ExchangePage>, Problem> {
    exchanges::list(&gateway, parameters).await.map(Json)
}

/// Returns one exchange.
pub async fn show(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
) -> Result<Json<Summary>, Problem> {
    exchanges::show(&gateway, &user, id).await.map(Json)
}

/// Sends an exchange's next message now, parked or not.
pub async fn retry(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
) -> Result<Json<Summary>, Problem> {
    let summary = exchanges::intervene(&gateway, &user, id, Intervention::Retry).await?;
    Ok(Json(summary))
}

/// Stops waiting, and sends the requester a final message.
pub async fn cancel(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
) -> Result<Json<Summary>, Problem> {
    let summary = exchanges::intervene(&gateway, &user, id, Intervention::Cancel).await?;
    Ok(Json(summary))
}

/// Deletes what a parked exchange could not deliver.
pub async fn discard(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
) -> Result<Json<Summary>, Problem> {
    let summary = exchanges::intervene(&gateway, &user, id, Intervention::Discard).await?;
    Ok(Json(summary))
}
