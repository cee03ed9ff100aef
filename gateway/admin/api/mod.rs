//! The JSON API: its router here, and a file of handlers for each subject.
//!
//! The doc comments of the handlers, and of the types that they take and return, are published in the
//! OpenAPI document.

mod authentication;
mod backup;
mod exchanges;
mod openapi;
mod operators;
mod overview;
pub mod patients;
mod scans;
mod work;

use std::sync::Arc;

use axum::extract::DefaultBodyLimit;
use axum::routing::get;
use axum::{Json, Router, middleware};
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouterExt};
use utoipa_axum::routes;

use super::problem::Problem;

/// The largest CSV file of links that can be imported, in bytes.
const MAX_IMPORT_SIZE: usize = 256 * 1024 * 1024;

/// Builds the API's routes. All but the OpenAPI document require the bearer token.
pub fn router(token: String) -> Router {
    let require_token =
        middleware::from_fn_with_state(Arc::new(token), authentication::require_token);
    let (routes, description) = operations().split_for_parts();
    routes
        .fallback(async || Problem::not_found("route"))
        .layer(require_token)
        .route("/openapi.json", get(Json(openapi::complete(description))))
}

/// Lists the operations. Each handler's `#[utoipa::path]` gives both its route and its description,
/// so no route is served without being documented.
fn operations() -> OpenApiRouter {
    OpenApiRouter::default()
        .routes(routes!(overview::show))
        .routes(routes!(exchanges::list))
        .routes(routes!(exchanges::show))
        .routes(routes!(exchanges::retry))
        .routes(routes!(exchanges::cancel))
        .routes(routes!(exchanges::discard))
        .routes(routes!(work::list))
        .routes(routes!(work::show))
        .routes(routes!(work::release))
        .routes(routes!(work::refuse))
        .routes(routes!(work::revise))
        .routes(routes!(scans::add))
        .routes(routes!(scans::download, scans::delete))
        .routes(routes!(operators::list, operators::add))
        .routes(routes!(operators::remove))
        .routes(routes!(patients::add))
        .routes(routes!(patients::get_links, patients::set_links))
        .routes(routes!(patients::import_links).layer(DefaultBodyLimit::max(MAX_IMPORT_SIZE)))
        .routes(routes!(backup::take))
}
