//! The reasons for refusing an assertion, and the WS-Security fault for each.

use chrono::{DateTime, Utc};
use soap::{Fault, SecurityFault};

/// Why a request's assertion is not accepted.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Rejection {
    #[error("the request needs a SAML 2 assertion in its WS-Security header")]
    Missing,
    #[error("the WS-Security header must hold exactly one assertion, directly and unencrypted")]
    NotAlone,
    #[error("the assertion is not signed")]
    Unsigned,
    #[error("the assertion must have one enveloped signature, over itself as a whole")]
    WrongScope,
    #[error("the assertion is signed with SHA-1, which is not enabled for this caller")]
    Sha1,
    #[error(
        "the assertion's signature uses an algorithm that is not supported; use RSA or ECDSA with SHA-256 or better"
    )]
    Algorithm,
    #[error(
        "the assertion was changed after it was signed, or is not from an issuer that this gateway trusts"
    )]
    BadSignature,
    #[error("the assertion has no valid {0}")]
    Lacks(&'static str),
    #[error("the assertion is not valid until {0}")]
    NotYetValid(DateTime<Utc>),
    #[error("the assertion expired at {0}")]
    Expired(DateTime<Utc>),
    #[error("the assertion's audience does not include {0}")]
    Audience(String),
    #[error("the assertion has a condition that this gateway cannot check")]
    Condition,
    #[error("the assertion's purpose of use is missing, or is not allowed for this caller")]
    Purpose,
    #[error("the assertion is not for the patient whom the request concerns")]
    Patient,
}

impl From<Rejection> for Fault {
    fn from(rejection: Rejection) -> Self {
        use Rejection::*;
        let code = match rejection {
            Missing | NotAlone => SecurityFault::InvalidSecurity,
            Sha1 | Algorithm => SecurityFault::UnsupportedAlgorithm,
            Unsigned | WrongScope | BadSignature => SecurityFault::FailedCheck,
            Lacks(_) | NotYetValid(_) | Expired(_) | Audience(_) | Condition => {
                SecurityFault::InvalidSecurityToken
            }
            Purpose | Patient => SecurityFault::FailedAuthentication,
        };
        Self::security(code, rejection)
    }
}
