//! Why a call brought no usable answer.

use std::time::Duration;

use deferred_store::Side;
use http::StatusCode;
use soap::{Fault, FaultCode};

use crate::text::one_line;
use crate::transport::tls;

/// Why a call brought no usable answer.
///
/// Each text is a sentence when it follows the other side's name, and names no address.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    /// No connection was made, so the request has surely not arrived.
    #[error("could not be reached: {0}")]
    Unreachable(String),
    /// The handshake failed. No request is read before it has succeeded, so ours has not arrived.
    #[error("could not be reached over TLS: {0}")]
    Tls(String),
    #[error("was not called, because the store of this gateway failed")]
    Store(#[source] disk::Error),
    #[error("was not called, because the audit trail of this gateway cannot be written")]
    Unaudited(String),
    #[error("was not called, because it has the limit of {0} calls under way (limits.calls)")]
    Crowded(usize),
    #[error(
        "was not called, because {failures} requests in a row have failed; it will be tried again shortly. Last time it {last}"
    )]
    Paused { failures: u32, last: String },
    #[error("did not answer within the time-out of {0:?}")]
    TimedOut(Duration),
    #[error("broke the connection off: {0}")]
    BrokeOff(String),
    #[error("answered HTTP {0}")]
    Status(StatusCode),
    #[error("answered HTTP {status} ({media_type}) with nothing usable: {cause}")]
    NotSoap {
        status: StatusCode,
        media_type: String,
        cause: soap::Error,
    },
    #[error("answered with a SOAP fault ({code:?}): {0}", code = .0.code)]
    Fault(Fault),
    #[error("answered with headers that cannot be processed: {0}")]
    Headers(Fault),
    #[error("answered another request: its RelatesTo is not our MessageID")]
    Unrelated,
    #[error("answered with a malformed message: {0}")]
    Malformed(#[from] xds::Malformed),
    #[error("answered with a malformed envelope: {0}")]
    Envelope(#[from] soap::Error),
}

impl Failure {
    /// Whether it is certain that the other side has not received the request.
    pub fn surely_not_delivered(&self) -> bool {
        matches!(
            self,
            Self::Unreachable(_)
                | Self::Tls(_)
                | Self::Store(_)
                | Self::Unaudited(_)
                | Self::Crowded(_)
                | Self::Paused { .. }
        )
    }

    /// Whether the other side is down, whatever it is asked.
    ///
    /// One that answers badly may answer the next request well.
    pub fn is_outage(&self) -> bool {
        match self {
            Self::Unreachable(_) | Self::Tls(_) | Self::TimedOut(_) | Self::BrokeOff(_) => true,
            Self::NotSoap { status, cause, .. } => {
                status.is_server_error() || matches!(cause, soap::Error::Idle(_))
            }
            _ => false,
        }
    }

    /// Whether the other side has said that the message is at fault, so that sending it again will not help.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::Fault(fault) if fault.code == FaultCode::Sender)
    }

    /// The text for a requester on this side. A partner is not told what our backend said.
    pub fn text_for_requester(&self, side: Side) -> String {
        match side {
            Side::Initiating => self.to_string(),
            Side::Responding => self.without_fault_text(),
        }
    }

    /// The text on one line, and without the words of a fault, which may hold patient data or internal addresses.
    pub fn without_fault_text(&self) -> String {
        match self {
            Self::Fault(fault) => format!("answered with a SOAP fault ({:?})", fault.code),
            other => one_line(&other.to_string()),
        }
    }

    /// No connection came about in time, by our own time-out or the HTTP client's.
    pub fn connection_timed_out() -> Self {
        Self::Unreachable("the connection timed out".to_owned())
    }

    /// Classifies an error of the HTTP client.
    pub fn of_transport(error: &reqwest::Error) -> Self {
        // While connecting, nothing has been sent.
        let connecting = error.is_connect();
        match tls::explain(error) {
            // Under TLS 1.3 a refusal of our certificate comes only after our side of the handshake.
            Some(cause) if connecting || tls::refuses_our_certificate(error) => Self::Tls(cause),
            Some(cause) => Self::BrokeOff(cause),
            None if connecting && error.is_timeout() => Self::connection_timed_out(),
            None if connecting => Self::Unreachable(innermost_cause(error)),
            None => Self::BrokeOff(innermost_cause(error)),
        }
    }
}

/// The text of an error's innermost cause, which is the one that says what happened.
fn innermost_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(cause) = error.source() {
        error = cause;
    }
    error.to_string()
}
