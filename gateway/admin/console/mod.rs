//! The console: pages rendered on the server, over the same functions as the JSON API.

mod exchanges;
mod form;
mod guards;
mod overview;
mod render;
mod scans;
mod session;
mod sign_in;
mod throttle;
mod work;

use std::sync::Arc;

use axum::extract::DefaultBodyLimit;
use axum::routing::{MethodRouter, get, post};
use axum::{Extension, Router, middleware};
use http::header;

use self::throttle::Throttle;
use super::problem::Problem;

/// The largest form that can upload a scan, in bytes.
const MAX_SCAN_SIZE: usize = 512 * 1024 * 1024;

/// Builds the console's routes.
pub fn router() -> Router {
    let style_sheet = static_file("text/css", include_str!("console.css"));
    let icon = static_file("image/svg+xml", include_str!("icon.svg"));
    signed_in_routes()
        .route("/sign-in", get(sign_in::show).post(sign_in::sign_in))
        .route("/console.css", style_sheet)
        .route("/icon.svg", icon)
        .fallback(async || Problem::not_found("page"))
        .layer(middleware::from_fn(guards::guard))
        .layer(Extension(Arc::new(Throttle::default())))
}

/// Builds the routes that require a session.
fn signed_in_routes() -> Router {
    let add_scan = post(scans::add).layer(DefaultBodyLimit::max(MAX_SCAN_SIZE));
    admin_routes()
        .route("/", get(overview::show))
        .route("/work", get(work::list))
        .route("/work/{id}", get(work::show).post(work::decide))
        .route("/work/{id}/scans", add_scan)
        .route(
            "/work/{id}/scans/{scan}",
            get(scans::download).post(scans::delete),
        )
        .route("/sign-out", post(sign_in::sign_out))
        .route_layer(middleware::from_fn(session::require_session))
}

/// Builds the routes that also require the role admin.
fn admin_routes() -> Router {
    Router::new()
        .route("/exchanges", get(exchanges::list))
        .route(
            "/exchanges/{id}",
            get(exchanges::show).post(exchanges::intervene),
        )
        .route_layer(middleware::from_fn(session::require_admin))
}

fn static_file(media_type: &'static str, content: &'static str) -> MethodRouter {
    get(([(header::CONTENT_TYPE, media_type)], content))
}
