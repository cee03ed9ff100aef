//! The extractors of the API's and the console's handlers. Those that can fail do so with a [`Problem`].

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{Extension, FromRequest, FromRequestParts, Path, Query, Request};
use bytes::Bytes;
use deferred_store::ExchangeId;
use http::Uri;
use http::request::Parts;
use serde::de::DeserializeOwned;
use utoipa::IntoParams;

use super::problem::Problem;
use crate::audit::AdminUser;
use crate::state::Gateway;

/// The gateway, with the configuration that it had when the request arrived.
pub type CurrentGateway = Extension<Arc<Gateway>>;

/// The user who has signed in to the console, or shown the API's token.
pub type CurrentUser = Extension<AdminUser>;

/// The address that the request came from.
pub type ClientAddress = Extension<SocketAddr>;

/// A body that holds a JSON object, whatever its `Content-Type` says.
pub struct JsonBody<T>(pub T);

impl<T: DeserializeOwned> FromRequest<()> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &()) -> Result<Self, Problem> {
        let bytes = Bytes::from_request(request, state).await?;
        let text = crate::text::decode(&bytes).map_err(Problem::bad_request)?;
        // serde would take a list as the fields in order, and so `[]` as "release all".
        if !text.trim_start().starts_with('{') {
            return Err(Problem::bad_request(
                "the body must be a JSON object, such as {}",
            ));
        }
        match serde_json::from_str(&text) {
            Ok(body) => Ok(Self(body)),
            Err(error) => Err(Problem::bad_request(format!(
                "the body is not the JSON that this route takes: {error}"
            ))),
        }
    }
}

/// The parameters of the query string.
///
/// A parameter without a value counts as absent, since a form also sends the fields that were left blank.
pub struct QueryParameters<T>(pub T);

impl<T: DeserializeOwned> FromRequestParts<()> for QueryParameters<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _state: &()) -> Result<Self, Problem> {
        let query = parts.uri.query().unwrap_or_default();
        let given: Vec<_> = query.split('&').filter(|pair| has_value(pair)).collect();
        let uri: Uri = format!("/?{}", given.join("&"))
            .parse()
            .map_err(Problem::bad_request)?;
        match Query::try_from_uri(&uri) {
            Ok(Query(parameters)) => Ok(Self(parameters)),
            Err(rejection) => Err(Problem::bad_request(rejection.body_text())),
        }
    }
}

fn has_value(pair: &str) -> bool {
    pair.split_once('=')
        .is_some_and(|(_, value)| !value.is_empty())
}

/// The `{id}` of a route, which names an exchange or its work item.
#[derive(IntoParams)]
#[into_params(names("id"), parameter_in = Path)]
pub struct IdPath(#[param(value_type = uuid::Uuid)] pub ExchangeId);

impl FromRequestParts<()> for IdPath {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &()) -> Result<Self, Problem> {
        let Path(id) = Path::from_request_parts(parts, state)
            .await
            .map_err(|_| Problem::not_found("id"))?;
        Ok(Self(id))
    }
}

/// The `{id}` and `{scan}` of a route, which name one scan of a work item.
#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
pub struct ScanPath {
    /// The work item's id.
    #[param(value_type = uuid::Uuid)]
    pub id: ExchangeId,
    /// The scan's row or its uniqueId.
    pub scan: String,
}

impl FromRequestParts<()> for ScanPath {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &()) -> Result<Self, Problem> {
        let Path((id, scan)) = Path::from_request_parts(parts, state)
            .await
            .map_err(|_| Problem::not_found("id"))?;
        Ok(Self { id, scan })
    }
}
