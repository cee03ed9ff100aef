//! The JSON API's routes, and what its handlers share.

use std::sync::Arc;

use axum::extract::{Extension, FromRequest, FromRequestParts, Path, Query, Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use bytes::Bytes;
use deferred_store::ExchangeId;
use http::request::Parts;
use http::{StatusCode, header};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::error::Problem;
use super::{With, exchanges, work};

pub fn router(token: String) -> Router {
    Router::new()
        .route("/exchanges", get(exchanges::list))
        .route("/exchanges/{id}", get(exchanges::show))
        .route("/exchanges/{id}/retry", post(exchanges::retry))
        .route("/exchanges/{id}/cancel", post(exchanges::cancel))
        .route("/work", get(work::list))
        .route("/work/{id}", get(work::show))
        .route("/work/{id}/release", post(work::release))
        .route("/work/{id}/refuse", post(work::refuse))
        .route("/work/{id}/revise", post(work::revise))
        .route("/patients", post(add_patients))
        .fallback(async || Problem::not_found("route"))
        .layer(middleware::from_fn_with_state(Arc::new(token), authenticate))
}

async fn authenticate(State(token): State<Arc<String>>, request: Request, next: Next) -> Response {
    let credentials =
        request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    if credentials.is_some_and(|(scheme, given)| {
        scheme.eq_ignore_ascii_case("bearer") && bool::from(given.trim().as_bytes().ct_eq(token.as_bytes()))
    }) {
        return ([(header::CACHE_CONTROL, "no-store")], next.run(request).await).into_response();
    }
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
            return Err(Problem::bad_request("the body must be a JSON object, such as {}"));
        }
        serde_json::from_str(&text).map(Self).map_err(|error| {
            Problem::bad_request(format!("the body is not the JSON that this route takes: {error}"))
        })
    }
}

/// The parameters after the `?`.
pub struct Parameters<T>(pub T);

impl<T: DeserializeOwned> FromRequestParts<()> for Parameters<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, (): &()) -> Result<Self, Problem> {
        Query::try_from_uri(&parts.uri)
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Patients {
    ids: Vec<String>,
}

async fn add_patients(
    Extension(gateway): With,
    Body(Patients { ids }): Body<Patients>,
) -> Result<Json<serde_json::Value>, Problem> {
    let (registry, _) = gateway.embedded().ok_or_else(|| {
        Problem::new(StatusCode::CONFLICT, "only the embedded registry keeps a list of patients")
    })?;
    if let Some(bad) = ids.iter().find(|id| !registry::is_patient_id(id)) {
        return Err(Problem::bad_request(format!(
            "{bad:?} is not a patient id; write it like 123^^^&2.999.1.2&ISO"
        )));
    }
    Ok(Json(serde_json::json!({ "added": registry.add_patients(ids).await? })))
}
