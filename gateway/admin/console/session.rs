//! Signing in and out, and what every other page and form requires.

use std::net::SocketAddr;
use std::sync::Arc;

use askama::Template;
use axum::Extension;
use axum::extract::{FromRequest, Request};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use bytes::Bytes;
use http::{HeaderMap, StatusCode, header};
use subtle::ConstantTimeEq;

use super::throttle::Throttle;
use super::{Frame, render};
use crate::admin::accounts::{self, Role, Session};
use crate::admin::{Problem, Who, With};
use crate::audit::{self, AdminUser, Denial};
use crate::state::Gateway;

pub type SignedIn = Extension<Session>;

/// Browsers share cookies between the ports of a host, so each gateway has its own name.
fn cookie_name(gateway: &Gateway) -> String {
    format!("xca-{}", gateway.config.home.oid())
}

fn set_cookie(gateway: &Gateway, value: &str, lifetime: &str) -> [(header::HeaderName, String); 1] {
    let secure = if gateway.config.admin_tls().is_some() {
        "; Secure"
    } else {
        ""
    };
    [(
        header::SET_COOKIE,
        format!(
            "{}={value}; Path=/; HttpOnly; SameSite=Strict{secure}{lifetime}",
            cookie_name(gateway)
        ),
    )]
}

fn token(gateway: &Gateway, headers: &HeaderMap) -> Option<String> {
    let mut cookies = headers
        .get_all(header::COOKIE)
        .iter()
        .filter_map(|line| line.to_str().ok())
        .flat_map(|line| line.split(';'));
    cookies.find_map(|cookie| {
        Some(
            cookie
                .trim()
                .split_once('=')
                .filter(|(name, _)| *name == cookie_name(gateway))?
                .1
                .to_owned(),
        )
    })
}

pub async fn require(
    Extension(gateway): With,
    Extension(from): Extension<SocketAddr>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let token = token(&gateway, request.headers()).unwrap_or_default();
    let Some(session) = accounts::session(gateway.store.database(), &token).await? else {
        return Ok(Redirect::to("/sign-in").into_response());
    };
    request.extensions_mut().insert(AdminUser {
        name: session.operator.name.clone(),
        address: from.ip(),
    });
    request.extensions_mut().insert(session.clone());
    Ok((Extension(session), next.run(request).await).into_response())
}

pub async fn require_admin(
    Extension(gateway): With,
    Extension(session): SignedIn,
    Extension(who): Who,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    const CAUSE: &str = "this page is for the role admin";
    if session.operator.role != Role::Admin {
        audit::denied(
            &gateway.auditor,
            Denial::Restricted,
            &who.name,
            Some(who.address),
            CAUSE,
        )
        .await;
        return Err(Problem::new(StatusCode::FORBIDDEN, CAUSE));
    }
    Ok(next.run(request).await)
}

/// The fields of a form, in which a name may repeat.
#[derive(Default)]
pub struct Fields(pub Vec<(String, String)>);

impl Fields {
    pub fn all(&self, name: &str) -> impl Iterator<Item = String> {
        self.0
            .iter()
            .filter(move |(field, _)| field == name)
            .map(|(_, value)| value.clone())
    }

    /// Unless it was left blank.
    pub fn get(&self, name: &str) -> Option<String> {
        self.all(name)
            .map(|value| value.trim().to_owned())
            .find(|value| !value.is_empty())
    }

    pub fn check_csrf(&self, session: &Session) -> Result<(), Problem> {
        match bool::from(
            self.get("csrf")
                .unwrap_or_default()
                .as_bytes()
                .ct_eq(session.csrf.as_bytes()),
        ) {
            true => Ok(()),
            false => Err(Problem::new(
                StatusCode::FORBIDDEN,
                "this form is not from your session; load its page again",
            )),
        }
    }
}

/// Within a session, a form is taken only with that session's CSRF token.
impl FromRequest<()> for Fields {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &()) -> Result<Self, Problem> {
        let session = request.extensions().get::<Session>().cloned();
        let body = Bytes::from_request(request, state)
            .await
            .map_err(|rejection| Problem::new(rejection.status(), rejection.body_text()))?;
        let fields = Self(url::form_urlencoded::parse(&body).into_owned().collect());
        session
            .map_or(Ok(()), |session| fields.check_csrf(&session))
            .map(|()| fields)
    }
}

#[derive(Template)]
#[template(path = "sign-in.html")]
struct SignIn {
    frame: Frame,
    name: String,
    problem: Option<String>,
}

pub async fn form(Extension(gateway): With) -> Response {
    render(&SignIn {
        frame: Frame::new(&gateway, None, ""),
        name: String::new(),
        problem: None,
    })
}

pub async fn sign_in(
    Extension(gateway): With,
    Extension(from): Extension<SocketAddr>,
    Extension(throttle): Extension<Arc<Throttle>>,
    fields: Fields,
) -> Result<Response, Problem> {
    let who = AdminUser {
        name: accounts::normal(&fields.get("name").unwrap_or_default())
            .chars()
            .take(64)
            .collect(),
        address: from.ip(),
    };
    let (status, problem) = match throttle.attempt(&who.name, who.address) {
        Err(wait) => (
            StatusCode::TOO_MANY_REQUESTS,
            format!(
                "Too many attempts. Try again in {} seconds.",
                wait.as_secs() + 1
            ),
        ),
        Ok(()) => {
            match accounts::sign_in(
                gateway.store.database(),
                &who.name,
                fields.all("password").collect(),
            )
            .await?
            {
                None => (
                    StatusCode::UNAUTHORIZED,
                    "The name or the password is wrong.".to_owned(),
                ),
                Some(token) => {
                    throttle.succeeded(&who.name, who.address);
                    who.signed_in(&gateway.auditor).await?;
                    return Ok(
                        (set_cookie(&gateway, &token, ""), Redirect::to("/")).into_response()
                    );
                }
            }
        }
    };
    audit::denied(
        &gateway.auditor,
        Denial::User,
        &who.name,
        Some(who.address),
        &problem,
    )
    .await;
    Ok((
        status,
        render(&SignIn {
            frame: Frame::new(&gateway, None, ""),
            name: who.name,
            problem: Some(problem),
        }),
    )
        .into_response())
}

pub async fn sign_out(
    Extension(gateway): With,
    Extension(who): Who,
    headers: HeaderMap,
    _: Fields,
) -> Result<Response, Problem> {
    accounts::sign_out(
        gateway.store.database(),
        &token(&gateway, &headers).unwrap_or_default(),
    )
    .await?;
    let _ = who.signed_out(&gateway.auditor).await;
    Ok((
        set_cookie(&gateway, "", "; Max-Age=0"),
        Redirect::to("/sign-in"),
    )
        .into_response())
}
