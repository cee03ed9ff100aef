//! Signing in and out.

use std::sync::Arc;

use askama::Template;
use axum::Extension;
use axum::response::{IntoResponse, Redirect, Response};
use http::{HeaderMap, StatusCode, header};

use super::form::Form;
use super::render::{Frame, render};
use super::session;
use super::throttle::Throttle;
use crate::admin::accounts;
use crate::admin::extract::{ClientAddress, CurrentGateway, CurrentUser};
use crate::admin::problem::Problem;
use crate::audit::{self, AdminUser, Denial};
use crate::state::Gateway;

/// A name that someone types is cut to this many characters. No account has a longer one.
const MAX_NAME_LENGTH: usize = 64;

/// The page with the sign-in form.
#[derive(Template)]
#[template(path = "sign-in.html")]
struct SignInPage {
    frame: Frame,
    /// The name of the attempt that failed.
    name: String,
    /// Why it failed.
    problem: Option<String>,
}

/// Shows the empty sign-in form.
pub async fn show(Extension(gateway): CurrentGateway) -> Response {
    render(&SignInPage {
        frame: Frame::signed_out(&gateway),
        name: String::new(),
        problem: None,
    })
}

/// Starts a session if the form has the right password, and there have not been too many attempts.
pub async fn sign_in(
    Extension(gateway): CurrentGateway,
    Extension(client): ClientAddress,
    Extension(throttle): Extension<Arc<Throttle>>,
    form: Form,
) -> Result<Response, Problem> {
    let name = accounts::normal(&form.get("name").unwrap_or_default());
    let user = AdminUser {
        name: name.chars().take(MAX_NAME_LENGTH).collect(),
        address: client.ip(),
    };
    if let Err(wait) = throttle.attempt(&user.name, user.address) {
        let seconds = wait.as_secs() + 1;
        let cause = format!("Too many attempts. Try again in {seconds} seconds.");
        return Ok(refuse(&gateway, user, StatusCode::TOO_MANY_REQUESTS, &cause).await);
    }
    // `Form::get` would trim the password.
    let password = form.all("password").collect();
    let Some(token) = accounts::sign_in(gateway.store.database(), &user.name, password).await?
    else {
        let cause = "The name or the password is wrong.";
        return Ok(refuse(&gateway, user, StatusCode::UNAUTHORIZED, cause).await);
    };
    throttle.succeeded(&user.name, user.address);
    user.signed_in(&gateway.auditor).await?;
    let headers = [(header::SET_COOKIE, session::cookie(&gateway, &token))];
    Ok((headers, Redirect::to("/")).into_response())
}

/// Audits a failed attempt, and shows the form again with its cause.
async fn refuse(gateway: &Gateway, user: AdminUser, status: StatusCode, cause: &str) -> Response {
    audit::denied(
        &gateway.auditor,
        Denial::User,
        &user.name,
        Some(user.address),
        cause,
    )
    .await;
    let page = SignInPage {
        frame: Frame::signed_out(gateway),
        name: user.name,
        problem: Some(cause.to_owned()),
    };
    (status, render(&page)).into_response()
}

/// Ends the session. The form is extracted only to check its CSRF token.
pub async fn sign_out(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    headers: HeaderMap,
    _form: Form,
) -> Result<Response, Problem> {
    let token = session::token(&gateway, &headers).unwrap_or_default();
    accounts::sign_out(gateway.store.database(), &token).await?;
    // The session has ended, so the request succeeds even if its record cannot be written.
    let _ = user.signed_out(&gateway.auditor).await;
    let headers = [(header::SET_COOKIE, session::expired_cookie(&gateway))];
    Ok((headers, Redirect::to("/sign-in")).into_response())
}
