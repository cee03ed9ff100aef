//! The check of the API's bearer token.

use std::sync::Arc;

use axum::extract::{Extension, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, StatusCode, header};
use subtle::ConstantTimeEq;

use crate::admin::extract::{ClientAddress, CurrentGateway};
use crate::admin::problem::Problem;
use crate::audit::{self, AdminUser, Denial};

/// The name that the audit trail gives to whoever shows the token.
pub const TOKEN_HOLDER: &str = "admin.token";

/// Passes a request on if it shows the token, and otherwise audits and refuses it.
///
/// A token in the current configuration takes the place of the one that the gateway started with.
pub async fn require_token(
    State(initial_token): State<Arc<String>>,
    Extension(gateway): CurrentGateway,
    Extension(client): ClientAddress,
    mut request: Request,
    next: Next,
) -> Response {
    let token = gateway
        .config
        .admin_token
        .as_ref()
        .unwrap_or(&initial_token);
    if !shows_token(request.headers(), token) {
        audit::denied(
            &gateway.auditor,
            Denial::User,
            "unidentified",
            Some(client.ip()),
            "the admin API's token is missing or wrong",
        )
        .await;
        return unauthorized();
    }
    request.extensions_mut().insert(AdminUser {
        name: TOKEN_HOLDER.to_owned(),
        address: client.ip(),
    });
    let response = next.run(request).await;
    ([(header::CACHE_CONTROL, "no-store")], response).into_response()
}

fn shows_token(headers: &HeaderMap, token: &str) -> bool {
    bearer_token(headers).is_some_and(|given| given.as_bytes().ct_eq(token.as_bytes()).into())
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let authorization = headers.get(header::AUTHORIZATION)?.to_str().ok()?;
    let (scheme, token) = authorization.split_once(' ')?;
    if !scheme.eq_ignore_ascii_case("bearer") {
        return None;
    }
    Some(token.trim())
}

fn unauthorized() -> Response {
    let problem = Problem::new(
        StatusCode::UNAUTHORIZED,
        "send `Authorization: Bearer` and the token from admin.token in the data directory",
    );
    ([(header::WWW_AUTHENTICATE, "Bearer")], problem).into_response()
}
