//! The console: pages rendered on the server, over the same functions as the JSON API.

mod exchanges;
mod overview;
mod session;
mod throttle;
mod work;

use std::sync::Arc;

use askama::Template;
use axum::extract::{DefaultBodyLimit, Request};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use deferred_store::Timestamp;
use http::{HeaderName, HeaderValue, StatusCode, header};

use crate::admin::accounts::{Role, Session};
use crate::admin::{Problem, With};
use crate::state::Gateway;

/// There are no scripts at all.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";
const LARGEST_SCAN: usize = 512 * 1024 * 1024;

pub fn router() -> Router {
    let for_admins = Router::new()
        .route("/exchanges", get(exchanges::list))
        .route(
            "/exchanges/{id}",
            get(exchanges::show).post(exchanges::steer),
        )
        .route_layer(middleware::from_fn(session::require_admin));
    Router::new()
        .merge(for_admins)
        .route("/", get(overview::show))
        .route("/work", get(work::list))
        .route("/work/{id}", get(work::show).post(work::decide))
        .route(
            "/work/{id}/scans",
            post(work::scan).layer(DefaultBodyLimit::max(LARGEST_SCAN)),
        )
        .route(
            "/work/{id}/scans/{scan}",
            get(crate::admin::work::open_scan).post(work::delete_scan),
        )
        .route("/sign-out", post(session::sign_out))
        .route_layer(middleware::from_fn(session::require))
        .route("/sign-in", get(session::form).post(session::sign_in))
        .route(
            "/console.css",
            get((
                [(header::CONTENT_TYPE, "text/css")],
                include_str!("console.css"),
            )),
        )
        .route(
            "/icon.svg",
            get((
                [(header::CONTENT_TYPE, "image/svg+xml")],
                include_str!("icon.svg"),
            )),
        )
        .fallback(async || Problem::not_found("page"))
        .layer(middleware::from_fn(dress))
        .layer(Extension(Arc::new(throttle::Throttle::default())))
}

/// Turns a problem into a page, and gives every response its guards.
async fn dress(Extension(gateway): With, request: Request, next: Next) -> Response {
    // A browser says so when another site made the request. This also covers the sign-in form.
    let foreign = request
        .headers()
        .get("sec-fetch-site")
        .is_some_and(|site| site != "same-origin" && site != "none");
    let mut response = match foreign && request.method() != http::Method::GET {
        true => Problem::new(
            StatusCode::FORBIDDEN,
            "this form was sent from another site",
        )
        .into_response(),
        false => next.run(request).await,
    };
    if let Some(problem) = response.extensions_mut().remove::<Problem>() {
        let frame = Frame::new(&gateway, response.extensions().get::<Session>(), "");
        response = (
            problem.status,
            render(&ProblemPage {
                frame,
                text: sentence(&problem.text),
            }),
        )
            .into_response();
    }
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
        (
            HeaderName::from_static("cross-origin-opener-policy"),
            "same-origin",
        ),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

/// What every page has around it.
struct Frame {
    community: String,
    /// Empty before signing in.
    operator: String,
    is_admin: bool,
    csrf: String,
    section: &'static str,
}

impl Frame {
    fn new(gateway: &Gateway, session: Option<&Session>, section: &'static str) -> Self {
        Self {
            community: gateway.config.name.clone(),
            operator: session
                .map(|session| session.operator.name.clone())
                .unwrap_or_default(),
            is_admin: session.is_some_and(|session| session.operator.role == Role::Admin),
            csrf: session
                .map(|session| session.csrf.clone())
                .unwrap_or_default(),
            section,
        }
    }
}

#[derive(Template)]
#[template(path = "problem.html")]
struct ProblemPage {
    frame: Frame,
    text: String,
}

fn render(page: &impl Template) -> Response {
    page.render().map_or_else(
        |_| StatusCode::INTERNAL_SERVER_ERROR.into_response(),
        |html| Html(html).into_response(),
    )
}

fn sentence(text: &str) -> String {
    let mut chars = text.chars();
    chars
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(chars)
        .collect()
}

fn minute(time: &Timestamp) -> String {
    time.format("%Y-%m-%d %H:%M").to_string()
}

/// A variant's name, as a word on a page or a class in the style sheet.
fn word(variant: &impl serde::Serialize) -> String {
    crate::text::word(variant)
}
