//! The one place where an admin request's error becomes a response.

use axum::Json;
use axum::response::{IntoResponse, Response};
use deferred_store::Refusal;
use http::StatusCode;

use crate::actors::responding::work;

#[derive(Clone)]
pub struct Problem {
    pub status: StatusCode,
    pub text: String,
}

impl Problem {
    pub fn new(status: StatusCode, text: impl ToString) -> Self {
        Self {
            status,
            text: text.to_string(),
        }
    }

    pub fn bad_request(text: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, text)
    }

    pub fn not_found(what: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, format!("there is no such {what}"))
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        // The console finds it again, and makes a page of it.
        (
            self.status,
            axum::Extension(self.clone()),
            Json(serde_json::json!({ "error": self.text })),
        )
            .into_response()
    }
}

impl From<disk::Error> for Problem {
    fn from(error: disk::Error) -> Self {
        tracing::error!("{error}");
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
    }
}

impl From<deferred_store::Error> for Problem {
    fn from(error: deferred_store::Error) -> Self {
        match error {
            deferred_store::Error::Store(error) => error.into(),
            deferred_store::Error::Refused(Refusal::Unknown) => Self::not_found("exchange"),
            deferred_store::Error::Refused(refusal) => Self::new(StatusCode::CONFLICT, refusal),
        }
    }
}

impl From<work::Error> for Problem {
    fn from(error: work::Error) -> Self {
        match error {
            work::Error::Gone | work::Error::Scan(work::scan::Refusal::Unknown) => {
                Self::new(StatusCode::NOT_FOUND, error)
            }
            work::Error::UnknownDocument(_)
            | work::Error::AmbiguousDocument(_)
            | work::Error::UnavailableDocument(_)
            | work::Error::OthersChanged
            | work::Error::NothingTicked
            | work::Error::Scan(_) => Self::bad_request(error),
            work::Error::Backend(_) => Self::new(StatusCode::BAD_GATEWAY, error),
            work::Error::Store(error) => error.into(),
            work::Error::Audit(error) => error.into(),
        }
    }
}

impl From<crate::audit::Unwritable> for Problem {
    fn from(error: crate::audit::Unwritable) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
    }
}
