//! The middleware around every request to the console.

use askama::Template;
use axum::Extension;
use axum::extract::Request;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::{HeaderName, HeaderValue, Method, StatusCode, header};

use super::render::{Frame, capitalize, render};
use crate::admin::accounts::Session;
use crate::admin::extract::CurrentGateway;
use crate::admin::problem::Problem;
use crate::state::Gateway;

/// The policy allows no scripts, since the console has none.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

/// The page that says why a request failed.
#[derive(Template)]
#[template(path = "problem.html")]
struct ProblemPage {
    frame: Frame,
    text: String,
}

/// Refuses forms from other sites, shows a [`Problem`] as a page, and adds the security headers.
pub async fn guard(Extension(gateway): CurrentGateway, request: Request, next: Next) -> Response {
    let response = if is_cross_site_form(&request) {
        let text = "this form was sent from another site";
        Problem::new(StatusCode::FORBIDDEN, text).into_response()
    } else {
        next.run(request).await
    };
    let mut response = show_problem_as_page(&gateway, response);
    add_security_headers(&mut response);
    response
}

/// Returns whether the browser says that another site sent a form.
///
/// Unlike the CSRF token, this also protects the sign-in form.
fn is_cross_site_form(request: &Request) -> bool {
    let Some(site) = request.headers().get("sec-fetch-site") else {
        return false;
    };
    site != "same-origin" && site != "none" && request.method() != Method::GET
}

/// Replaces a response that was made from a [`Problem`] with a page, and returns any other as it is.
fn show_problem_as_page(gateway: &Gateway, mut response: Response) -> Response {
    let Some(problem) = response.extensions_mut().remove::<Problem>() else {
        return response;
    };
    let frame = match response.extensions().get::<Session>() {
        Some(session) => Frame::signed_in(gateway, session, ""),
        None => Frame::signed_out(gateway),
    };
    let page = ProblemPage {
        frame,
        text: capitalize(&problem.text),
    };
    (problem.status, render(&page)).into_response()
}

fn add_security_headers(response: &mut Response) {
    let opener_policy = HeaderName::from_static("cross-origin-opener-policy");
    let headers = response.headers_mut();
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
        (opener_policy, "same-origin"),
    ] {
        headers.insert(name, HeaderValue::from_static(value));
    }
}
