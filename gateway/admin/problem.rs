//! The one place where an admin request's error becomes a response.

use axum::extract::multipart::MultipartError;
use axum::extract::rejection::BytesRejection;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use deferred_store::Refusal;
use http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use crate::actors::responding::work;
use crate::audit::Unwritable;

/// Why a request failed. The API sends it as JSON, and the console shows it as a page.
#[derive(Clone)]
pub struct Problem {
    pub status: StatusCode,
    /// The message for the user, without a capital or a full stop.
    pub text: String,
}

/// The body of a response to a request that failed.
#[derive(Serialize, ToSchema)]
#[schema(as = Error)]
pub struct ErrorBody {
    /// What went wrong.
    error: String,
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

    pub fn conflict(text: impl ToString) -> Self {
        Self::new(StatusCode::CONFLICT, text)
    }

    /// Returns a 404 that says "there is no such `what`".
    pub fn not_found(what: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, format!("there is no such {what}"))
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let body = ErrorBody {
            error: self.text.clone(),
        };
        // The console finds the problem again in the extension, and makes a page of it.
        (self.status, Extension(self), Json(body)).into_response()
    }
}

impl From<BytesRejection> for Problem {
    fn from(rejection: BytesRejection) -> Self {
        Self::new(rejection.status(), rejection.body_text())
    }
}

impl From<MultipartError> for Problem {
    fn from(error: MultipartError) -> Self {
        Self::new(error.status(), error.body_text())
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
            deferred_store::Error::Refused(refusal) => Self::conflict(refusal),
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

impl From<Unwritable> for Problem {
    fn from(error: Unwritable) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
    }
}
