//! The session cookie, and the middleware that requires a session or a role.

use axum::Extension;
use axum::extract::Request;
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use http::{HeaderMap, StatusCode, header};

use crate::admin::accounts::{self, Role, Session};
use crate::admin::extract::{ClientAddress, CurrentGateway, CurrentUser};
use crate::admin::problem::Problem;
use crate::audit::{self, AdminUser, Denial};
use crate::state::Gateway;

/// The session of the operator who sent the request.
pub type CurrentSession = Extension<Session>;

/// Returns this gateway's own name for the cookie, since browsers share cookies between the ports of a host.
fn cookie_name(gateway: &Gateway) -> String {
    format!("xca-{}", gateway.config.home.oid())
}

/// Returns the `Set-Cookie` value that gives the browser a session's token.
pub fn cookie(gateway: &Gateway, token: &str) -> String {
    let name = cookie_name(gateway);
    let mut cookie = format!("{name}={token}; Path=/; HttpOnly; SameSite=Strict");
    if gateway.config.admin_tls().is_some() {
        cookie.push_str("; Secure");
    }
    cookie
}

/// Returns the `Set-Cookie` value that makes the browser forget its token.
pub fn expired_cookie(gateway: &Gateway) -> String {
    format!("{}; Max-Age=0", cookie(gateway, ""))
}

/// Returns the session token among a request's cookies.
pub fn token(gateway: &Gateway, headers: &HeaderMap) -> Option<String> {
    let our_name = cookie_name(gateway);
    for line in headers.get_all(header::COOKIE) {
        let Ok(line) = line.to_str() else {
            continue;
        };
        for cookie in line.split(';') {
            if let Some((name, value)) = cookie.trim().split_once('=')
                && name == our_name
            {
                return Some(value.to_owned());
            }
        }
    }
    None
}

/// Passes a request on with its user and session, or else redirects it to the sign-in page.
pub async fn require_session(
    Extension(gateway): CurrentGateway,
    Extension(client): ClientAddress,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let token = token(&gateway, request.headers()).unwrap_or_default();
    let Some(session) = accounts::session(gateway.store.database(), &token).await? else {
        return Ok(Redirect::to("/sign-in").into_response());
    };
    request.extensions_mut().insert(AdminUser {
        name: session.operator.name.clone(),
        address: client.ip(),
    });
    request.extensions_mut().insert(session.clone());
    let mut response = next.run(request).await;
    // If the response is a problem, its page needs the session for the navigation.
    response.extensions_mut().insert(session);
    Ok(response)
}

/// Passes a request on if its operator has the role admin, and otherwise audits and refuses it.
pub async fn require_admin(
    Extension(gateway): CurrentGateway,
    Extension(session): CurrentSession,
    Extension(user): CurrentUser,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    const CAUSE: &str = "this page is for the role admin";
    if session.operator.role != Role::Admin {
        audit::denied(
            &gateway.auditor,
            Denial::Restricted,
            &user.name,
            Some(user.address),
            CAUSE,
        )
        .await;
        return Err(Problem::new(StatusCode::FORBIDDEN, CAUSE));
    }
    Ok(next.run(request).await)
}
