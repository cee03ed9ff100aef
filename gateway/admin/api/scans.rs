//! The API's handlers for the scans of a work item.

use axum::body::Body;
use axum::response::Response;
use axum::{Extension, Json};
use serde::Serialize;

use crate::actors::responding::work::{Scan, scan};
use crate::admin::extract::{CurrentGateway, CurrentUser, IdPath, QueryParameters, ScanPath};
use crate::admin::problem::Problem;
use crate::admin::work;

/// The scan that was added or deleted.
#[derive(Serialize)]
pub struct ScanId {
    unique_id: String,
}

/// Adds a scan to an archive's item, where it waits until it is released.
///
/// The body is the file, and the query parameters are its metadata.
pub async fn add(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
    QueryParameters(metadata): QueryParameters<Scan>,
    file: Body,
) -> Result<Json<ScanId>, Problem> {
    let content = work::spool_upload(&gateway, file.into_data_stream()).await?;
    let unique_id = scan::add(&gateway, id, metadata, content, &user).await?;
    Ok(Json(ScanId { unique_id }))
}

/// Returns the file of a scan that has not been released.
pub async fn download(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    path: ScanPath,
) -> Result<Response, Problem> {
    work::download_scan(&gateway, &user, path.id, &path.scan).await
}

/// Deletes a scan that has not been released.
pub async fn delete(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    path: ScanPath,
) -> Result<Json<ScanId>, Problem> {
    let unique_id = scan::delete(&gateway, path.id, &path.scan, &user).await?;
    Ok(Json(ScanId { unique_id }))
}
