//! The forms that the console's pages send, and their protection against cross-site request forgery.

use axum::extract::{FromRequest, Request};
use bytes::Bytes;
use http::StatusCode;
use subtle::ConstantTimeEq;
use xds::Dtm;

use crate::admin::accounts::Session;
use crate::admin::problem::Problem;

/// The fields of a form, in which a name may repeat.
///
/// As an extractor within a session, it accepts a form only with that session's CSRF token.
#[derive(Default)]
pub struct Form {
    fields: Vec<(String, String)>,
}

impl Form {
    /// Adds a field.
    pub fn push(&mut self, name: String, value: String) {
        self.fields.push((name, value));
    }

    /// Returns every value of a field, exactly as it was sent.
    pub fn all(&self, name: &str) -> impl Iterator<Item = String> {
        self.fields
            .iter()
            .filter(move |(field, _)| field == name)
            .map(|(_, value)| value.clone())
    }

    /// Returns the first value of a field that is not blank, trimmed.
    pub fn get(&self, name: &str) -> Option<String> {
        self.all(name)
            .map(|value| value.trim().to_owned())
            .find(|value| !value.is_empty())
    }

    /// Parses a field as a date, unless it is blank.
    pub fn date(&self, name: &str) -> Result<Option<Dtm>, Problem> {
        let Some(text) = self.get(name) else {
            return Ok(None);
        };
        Dtm::try_from(text).map(Some).map_err(Problem::bad_request)
    }

    /// Refuses the form unless it holds the session's CSRF token.
    pub fn check_csrf(&self, session: &Session) -> Result<(), Problem> {
        let given = self.get("csrf").unwrap_or_default();
        let is_right = bool::from(given.as_bytes().ct_eq(session.csrf.as_bytes()));
        if !is_right {
            return Err(Problem::new(
                StatusCode::FORBIDDEN,
                "this form is not from your session; load its page again",
            ));
        }
        Ok(())
    }
}

impl FromRequest<()> for Form {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &()) -> Result<Self, Problem> {
        let session = request.extensions().get::<Session>().cloned();
        let body = Bytes::from_request(request, state).await?;
        let form = Self {
            fields: url::form_urlencoded::parse(&body).into_owned().collect(),
        };
        if let Some(session) = session {
            form.check_csrf(&session)?;
        }
        Ok(form)
    }
}
