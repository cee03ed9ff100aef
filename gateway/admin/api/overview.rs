//! The API's handler for the overview.

use axum::{Extension, Json};

use crate::admin::extract::CurrentGateway;
use crate::admin::overview::Overview;
use crate::admin::problem::Problem;

/// Returns counts, each partner's recent calls, and certificates.
#[utoipa::path(
    get,
    path = "/overview",
    operation_id = "overview",
    responses((status = 200, description = "The overview", body = Overview)),
)]
pub async fn show(Extension(gateway): CurrentGateway) -> Result<Json<Overview>, Problem> {
    Overview::of(&gateway).await.map(Json)
}
