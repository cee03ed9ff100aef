//! The API's handler for backups.

use axum::Extension;
use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures_util::TryStreamExt;
use http::header;

use crate::admin::backup;
use crate::admin::extract::{CurrentGateway, CurrentUser};
use crate::admin::problem::Problem;
use crate::audit::Action;

/// Returns a consistent copy of all data.
#[utoipa::path(
    post,
    path = "/backup",
    operation_id = "backup",
    responses((status = 200, description = "The backup", content_type = "application/x-tar")),
)]
pub async fn take(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
) -> Result<Response, Problem> {
    let what = "Took a backup of all records";
    user.acted(&gateway.auditor, Action::Read, what, None)
        .await?;
    let archive = backup::take(&gateway)
        .await?
        .inspect_err(|error| tracing::error!("a backup broke off: {error}"));
    let headers = [(header::CONTENT_TYPE, "application/x-tar")];
    Ok((headers, Body::from_stream(archive)).into_response())
}
