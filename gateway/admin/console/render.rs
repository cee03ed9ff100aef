//! What the console's pages share: the frame around them, and the functions that templates call.

use askama::Template;
use axum::response::{Html, IntoResponse, Response};
use deferred_store::Timestamp;
use http::StatusCode;

use crate::admin::accounts::{Role, Session};
use crate::state::Gateway;

/// The data of `frame.html`, which surrounds every page.
pub struct Frame {
    pub community: String,
    /// The name of the operator, which is empty before signing in.
    pub operator: String,
    pub is_admin: bool,
    /// The token that every form must send back.
    pub csrf: String,
    /// The link that the navigation marks: `overview`, `exchanges` or `work`, or empty for none.
    pub section: &'static str,
}

impl Frame {
    /// Returns the frame for an operator, with the navigation marking `section`.
    pub fn signed_in(gateway: &Gateway, session: &Session, section: &'static str) -> Self {
        Self {
            community: gateway.config.name.clone(),
            operator: session.operator.name.clone(),
            is_admin: session.operator.role == Role::Admin,
            csrf: session.csrf.clone(),
            section,
        }
    }

    /// Returns the frame for someone without a session, which has no navigation.
    pub fn signed_out(gateway: &Gateway) -> Self {
        Self {
            community: gateway.config.name.clone(),
            operator: String::new(),
            is_admin: false,
            csrf: String::new(),
            section: "",
        }
    }
}

/// Renders a page as an HTML response.
pub fn render(page: &impl Template) -> Response {
    match page.render() {
        Ok(html) => Html(html).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

/// Puts the first letter in upper case, so that a message can stand as a sentence.
pub fn capitalize(text: &str) -> String {
    let mut chars = text.chars();
    match chars.next() {
        Some(first) => format!("{}{}", first.to_uppercase(), chars.as_str()),
        None => String::new(),
    }
}

/// Formats a time to the minute, such as `2027-01-31 10:05`.
pub fn date_time(time: &Timestamp) -> String {
    time.format("%Y-%m-%d %H:%M").to_string()
}
