//! The JSON API's routes, and what its handlers share.

use std::sync::Arc;

use axum::Router;
use axum::extract::{
    DefaultBodyLimit, Extension, FromRequest, FromRequestParts, Path, Query, Request, State,
};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use bytes::Bytes;
use deferred_store::ExchangeId;
use futures_util::TryStreamExt;
use http::request::Parts;
use http::{StatusCode, header};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::error::Problem;
use super::{Who, With, exchanges, operators, overview, patients, work};
use crate::audit::Action;
use crate::audit::{self, AdminUser, Denial};
use std::net::SocketAddr;

pub fn router(token: String) -> Router {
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
        .route("/work/{id}/scans", post(work::scan))
        .route(
            "/work/{id}/scans/{scan}",
            get(work::open_scan).delete(work::delete_scan),
        )
        .route("/overview", get(overview::show))
        .route("/operators", get(operators::list).post(operators::add))
        .route("/operators/{name}", delete(operators::remove))
        .route("/backup", post(backup))
        .route("/patients", post(patients::add))
        .route("/patients/links", get(patients::links).post(patients::link))
        .route(
            "/patients/import",
            post(patients::import).layer(DefaultBodyLimit::max(256 * 1024 * 1024)),
        )
        .fallback(async || Problem::not_found("route"))
        .layer(middleware::from_fn_with_state(
            Arc::new(token),
            authenticate,
        ))
        .route(
            "/openapi.json",
            get((
                [(header::CONTENT_TYPE, "application/json")],
                include_str!("openapi.json"),
            )),
        )
}

async fn backup(
    Extension(gateway): With,
    Extension(who): Who,
) -> Result<impl IntoResponse, Problem> {
    who.acted(
        &gateway.auditor,
        Action::Read,
        "Took a backup of all records",
        None,
    )
    .await?;
    let archive = crate::admin::backup::take(&gateway)
        .await?
        .inspect_err(|error| tracing::error!("a backup broke off: {error}"));
    Ok((
        [(header::CONTENT_TYPE, "application/x-tar")],
        axum::body::Body::from_stream(archive),
    ))
}

async fn authenticate(
    State(token): State<Arc<String>>,
    Extension(gateway): With,
    Extension(from): Extension<SocketAddr>,
    mut request: Request,
    next: Next,
) -> Response {
    let token = gateway.config.admin_token.as_ref().unwrap_or(&token);
    let credentials = request
        .headers()
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    if credentials.is_some_and(|(scheme, given)| {
        scheme.eq_ignore_ascii_case("bearer")
            && bool::from(given.trim().as_bytes().ct_eq(token.as_bytes()))
    }) {
        request.extensions_mut().insert(AdminUser {
            name: super::TOKEN_HOLDER.to_owned(),
            address: from.ip(),
        });
        return (
            [(header::CACHE_CONTROL, "no-store")],
            next.run(request).await,
        )
            .into_response();
    }
    audit::denied(
        &gateway.auditor,
        Denial::User,
        "unidentified",
        Some(from.ip()),
        "the admin API's token is missing or wrong",
    )
    .await;
    let problem = Problem::new(
        StatusCode::UNAUTHORIZED,
        "send `Authorization: Bearer` and the token from admin.token in the data directory",
    );
    ([(header::WWW_AUTHENTICATE, "Bearer")], problem).into_response()
}

#[derive(Serialize, Deserialize)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` of the next page.
    pub next: Option<ExchangeId>,
}

pub fn page_size(limit: Option<usize>) -> usize {
    limit.unwrap_or(100).clamp(1, 1000)
}

/// A JSON body, whatever media type it came under.
pub struct Body<T>(pub T);

impl<T: DeserializeOwned> FromRequest<()> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &()) -> Result<Self, Problem> {
        let bytes = Bytes::from_request(request, state)
            .await
            .map_err(|rejection| Problem::new(rejection.status(), rejection.body_text()))?;
        let text = crate::text::decode(&bytes).map_err(Problem::bad_request)?;
        // serde would take a list as the fields in order, and so `[]` as "release all".
        if !text.trim_start().starts_with('{') {
            return Err(Problem::bad_request(
                "the body must be a JSON object, such as {}",
            ));
        }
        serde_json::from_str(&text).map(Self).map_err(|error| {
            Problem::bad_request(format!(
                "the body is not the JSON that this route takes: {error}"
            ))
        })
    }
}

/// The parameters after the `?`.
pub struct Parameters<T>(pub T);

impl<T: DeserializeOwned> FromRequestParts<()> for Parameters<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, (): &()) -> Result<Self, Problem> {
        // A form sends the fields that were left blank too.
        let given: Vec<_> = parts
            .uri
            .query()
            .unwrap_or_default()
            .split('&')
            .filter(|pair| {
                pair.split_once('=')
                    .is_some_and(|(_, value)| !value.is_empty())
            })
            .collect();
        let uri = format!("/?{}", given.join("&"))
            .parse()
            .map_err(Problem::bad_request)?;
        Query::try_from_uri(&uri)
            .map(|Query(parameters)| Self(parameters))
            .map_err(|rejection| Problem::bad_request(rejection.body_text()))
    }
}

/// The `{id}` in a route.
pub struct Id(pub ExchangeId);

impl FromRequestParts<()> for Id {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &()) -> Result<Self, Problem> {
        Path::from_request_parts(parts, state)
            .await
            .map(|Path(id)| Self(id))
            .map_err(|_| Problem::not_found("id"))
    }
}
