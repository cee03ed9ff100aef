//! The JSON API: its router here, and a file of handlers for each subject.

mod authentication;
mod backup;
mod exchanges;
mod operators;
mod overview;
pub mod patients;
mod scans;
mod work;

use std::sync::Arc;

use axum::extract::DefaultBodyLimit;
use axum::routing::{delete, get, post};
use axum::{Router, middleware};
use http::header;

use super::problem::Problem;

/// The largest CSV file of links that can be imported, in bytes.
const MAX_IMPORT_SIZE: usize = 256 * 1024 * 1024;

/// Builds the API's routes. All but the OpenAPI document require the bearer token.
pub fn router(token: String) -> Router {
    let require_token =
        middleware::from_fn_with_state(Arc::new(token), authentication::require_token);
    let document = (
        [(header::CONTENT_TYPE, "application/json")],
        include_str!("openapi.json"),
    );
    operations()
        .fallback(async || Problem::not_found("route"))
        .layer(require_token)
        .route("/openapi.json", get(document))
}

fn operations() -> Router {
    Router::new()
        .route("/exchanges", get(exchanges::list))
        .route("/exchanges/{id}", get(exchanges::show))
        .route("/exchanges/{id}/retry", post(exchanges::retry))
        .route("/exchanges/{id}/cancel", post(exchanges::cancel))
        .route("/exchanges/{id}/discard", post(exchanges::discard))
        .route("/work", get(work::list))
        .route("/work/{id}", get(work::show))
        .route("/work/{id}/release", post(work::release))
        .route("/work/{id}/refuse", post(work::refuse))
        .route("/work/{id}/revise", post(work::revise))
        .route("/work/{id}/scans", post(scans::add))
        .route(
            "/work/{id}/scans/{scan}",
            get(scans::download).delete(scans::delete),
        )
        .route("/overview", get(overview::show))
        .route("/operators", get(operators::list).post(operators::add))
        .route("/operators/{name}", delete(operators::remove))
        .route("/backup", post(backup::take))
        .route("/patients", post(patients::add))
        .route(
            "/patients/links",
            get(patients::get_links).post(patients::set_links),
        )
        .route(
            "/patients/import",
            post(patients::import_links).layer(DefaultBodyLimit::max(MAX_IMPORT_SIZE)),
        )
}
