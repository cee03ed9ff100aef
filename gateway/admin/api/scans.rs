//! The API's handlers for the scans of a work item.

use axum::body::Body;
use axum::response::Response;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use xds::Dtm;

use crate::actors::responding::work::{Scan, scan};
use crate::admin::extract::{CurrentGateway, CurrentUser, IdPath, QueryParameters, ScanPath};
use crate::admin::problem::Problem;
use crate::admin::{schemas, work};

/// The query parameters that hold a new scan's metadata.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ScanParameters {
    title: String,
    /// When the original was written, as an HL7 DTM or in ISO 8601.
    #[param(value_type = String)]
    created: Dtm,
    /// The code of one of the configuration's `[scans] types`.
    #[serde(rename = "type")]
    kind: String,
    mime_type: String,
    #[param(inline, value_type = Option<schemas::Confidentiality>)]
    confidentiality: Option<String>,
    author: Option<String>,
    /// For a retrieve, which of the requested documents the scan is.
    unique_id: Option<String>,
    /// The patient's id, which is needed unless the query or the requested document's own entry names it.
    patient: Option<String>,
}

impl From<ScanParameters> for Scan {
    fn from(parameters: ScanParameters) -> Self {
        Self {
            title: parameters.title,
            created: parameters.created,
            kind: parameters.kind,
            confidentiality: parameters.confidentiality,
            author: parameters.author,
            mime_type: parameters.mime_type,
            unique_id: parameters.unique_id,
            patient: parameters.patient,
        }
    }
}

/// The scan that was added or deleted.
#[derive(Serialize, ToSchema)]
pub struct ScanId {
    unique_id: String,
}

/// Adds a scan to an archive's item, where it waits until it is released.
///
/// The body is the file, and the query parameters are its metadata.
#[utoipa::path(
    post,
    path = "/work/{id}/scans",
    operation_id = "addScan",
    params(IdPath, ScanParameters),
    request_body(content_type = "application/octet-stream"),
    responses((status = 200, description = "The scan is added", body = ScanId)),
)]
pub async fn add(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
    QueryParameters(metadata): QueryParameters<ScanParameters>,
    file: Body,
) -> Result<Json<ScanId>, Problem> {
    let content = work::spool_upload(&gateway, file.into_data_stream()).await?;
    let unique_id = scan::add(&gateway, id, metadata.into(), content, &user).await?;
    Ok(Json(ScanId { unique_id }))
}

/// Returns the file of a scan that has not been released.
#[utoipa::path(
    get,
    path = "/work/{id}/scans/{scan}",
    operation_id = "getScan",
    params(ScanPath),
    responses((status = 200, description = "The file", content_type = "application/octet-stream")),
)]
pub async fn download(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    path: ScanPath,
) -> Result<Response, Problem> {
    work::download_scan(&gateway, &user, path.id, &path.scan).await
}

/// Deletes a scan that has not been released.
#[utoipa::path(
    delete,
    path = "/work/{id}/scans/{scan}",
    operation_id = "deleteScan",
    params(ScanPath),
    responses((status = 200, description = "The scan is deleted", body = ScanId)),
)]
pub async fn delete(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    path: ScanPath,
) -> Result<Json<ScanId>, Problem> {
    let unique_id = scan::delete(&gateway, path.id, &path.scan, &user).await?;
    Ok(Json(ScanId { unique_id }))
}
