//! Why a call brought no usable answer.

use std::time::Duration;

use deferred_store::Side;
use http::StatusCode;
use soap::{Fault, FaultCode};

/// Each reads as a sentence after the other side's name, and names no address.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    /// The request has surely not arrived.
    #[error("could not be reached: {0}")]
    Unreachable(String),
    /// Nor has it here, since no request is read before the handshake has succeeded.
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

    /// The other side is down, whatever it is asked. One that answers badly may answer the next request well.
    pub fn is_outage(&self) -> bool {
        match self {
            Self::Unreachable(_) | Self::Tls(_) | Self::TimedOut(_) | Self::BrokeOff(_) => true,
            Self::NotSoap { status, cause, .. } => {
                status.is_server_error() || matches!(cause, soap::Error::Idle(_))
            }
            _ => false,
        }
    }

    /// The other side has said that the message is at fault, so sending it again will not help.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::Fault(fault) if fault.code == FaultCode::Sender)
    }

    /// For the requester on this side. A partner is not told what our backend said.
    pub fn told_on(&self, side: Side) -> String {
        if side == Side::Initiating {
            self.to_string()
        } else {
            self.discreet()
        }
    }

    /// Without the words of a fault, which may hold patient data or internal addresses.
    pub fn discreet(&self) -> String {
        match self {
            Self::Fault(fault) => format!("answered with a SOAP fault ({:?})", fault.code),
            other => crate::text::one_line(&other.to_string()),
        }
    }

    /// While `connecting`, nothing has been sent.
    pub fn of_transport(error: &(dyn std::error::Error + 'static), connecting: bool) -> Self {
        let causes: Vec<_> = std::iter::successors(Some(error), |cause| cause.source()).collect();
        let innermost = causes.last().map(ToString::to_string).unwrap_or_default();
        match crate::transport::tls::explain(error) {
            // Under TLS 1.3 a refusal of our certificate comes only after our side of the handshake.
            Some(cause) if connecting || crate::transport::tls::refuses_our_certificate(error) => {
                Self::Tls(cause)
            }
            Some(cause) => Self::BrokeOff(cause),
            None if connecting => Self::Unreachable(innermost),
            None => Self::BrokeOff(innermost),
        }
    }
}
