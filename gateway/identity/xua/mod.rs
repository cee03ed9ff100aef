//! Cross-Enterprise User Assertion: the X-Service Provider (ITI TF-2 3.40.4.1.3).

pub mod signature;

use chrono::{DateTime, Utc};
use soap::ns::{SAML, WSSE};
use soap::xml::Element;
use soap::{Envelope, Fault, SecurityFault};
use xds::User;

use crate::config::{Peer, Xua};

const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";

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

/// The one assertion of a message.
fn assertion(envelope: &Envelope) -> Result<Element<'_>, Rejection> {
    let is_assertion = |element: &Element<'_>| {
        element.namespace() == SAML && element.name().ends_with("Assertion")
    };
    let security = envelope
        .headers(WSSE, "Security")
        .next()
        .ok_or(Rejection::Missing)?;
    let mut holders = security
        .children()
        .filter(|child| is_assertion(child) || child.descendants().any(|e| is_assertion(&e)));
    match (holders.next(), holders.next()) {
        (Some(assertion), None) if assertion.is(SAML, "Assertion") => Ok(assertion),
        (None, _) => Err(Rejection::Missing),
        _ => Err(Rejection::NotAlone),
    }
}

/// What the caller claims, where nothing is verified. Staff are shown it as such.
pub fn claimed(envelope: &Envelope) -> Option<User> {
    assertion(envelope).ok().map(User::read)
}

pub fn verify(xua: &Xua, envelope: &Envelope, caller: Option<&Peer>) -> Result<User, Rejection> {
    let assertion = assertion(envelope)?;
    signature::verify(assertion, &xua.trust, caller.is_some_and(|peer| peer.sha1))?;
    let user = User {
        valid_until: Some(check_conditions(xua, assertion, Utc::now())?),
        ..User::read(assertion)
    };
    if user.id.is_empty() || user.issuer.is_empty() {
        return Err(Rejection::Lacks("Issuer and Subject with a NameID"));
    }
    match caller.and_then(|peer| peer.purposes.as_ref()) {
        Some(allowed)
            if user.purposes.is_empty()
                || !user
                    .purposes
                    .iter()
                    .all(|purpose| allowed.contains(&purpose.code)) =>
        {
            Err(Rejection::Purpose)
        }
        _ => Ok(user),
    }
}

/// SAML Core, 2.5.1. Returns when the assertion expires.
fn check_conditions(
    xua: &Xua,
    assertion: Element<'_>,
    now: DateTime<Utc>,
) -> Result<DateTime<Utc>, Rejection> {
    let conditions = assertion
        .child(SAML, "Conditions")
        .ok_or(Rejection::Lacks("Conditions"))?;
    let time = |element: Element<'_>, name| {
        let parse = |text: String| {
            xds::Dtm::parse_leniently(&text)
                .map(|time| time.start())
                .ok_or(Rejection::Lacks(name))
        };
        element.token(name).map(parse).transpose()
    };
    let mut end = time(conditions, "NotOnOrAfter")?.ok_or(Rejection::Lacks("NotOnOrAfter"))?;
    let confirmations = assertion
        .children_named(SAML, "Subject")
        .flat_map(|subject| subject.children_named(SAML, "SubjectConfirmation"))
        // The other methods need a proof that we do not check.
        .filter(|confirmation| confirmation.token("Method").as_deref() == Some(BEARER));
    let ends = confirmations.map(|c| {
        c.child(SAML, "SubjectConfirmationData")
            .map_or(Ok(None), |data| time(data, "NotOnOrAfter"))
    });
    // One confirmation that holds is enough (SAML Core, 2.4.1).
    end = ends
        .collect::<Result<Vec<_>, _>>()?
        .into_iter()
        .map(|own| own.unwrap_or(end))
        .max()
        .ok_or(Rejection::Lacks("SubjectConfirmation of the bearer method"))?
        .min(end);
    if let Some(start) =
        time(conditions, "NotBefore")?.filter(|&start| start > now + xua.clock_skew)
    {
        return Err(Rejection::NotYetValid(start));
    }
    if end <= now - xua.clock_skew {
        return Err(Rejection::Expired(end));
    }
    let mut restrictions = conditions
        .children_named(SAML, "AudienceRestriction")
        .peekable();
    let names_us = |restriction: Element<'_>| {
        restriction
            .children_named(SAML, "Audience")
            .any(|audience| audience.trimmed_text() == xua.audience)
    };
    if restrictions.peek().is_none() || !restrictions.all(names_us) {
        return Err(Rejection::Audience(xua.audience.clone()));
    }
    // These two may be ignored (3.40.4.1.3), and a delegation only informs.
    let harmless = |c: Element<'_>| {
        matches!(
            c.name(),
            "AudienceRestriction" | "OneTimeUse" | "ProxyRestriction"
        ) || c.children().any(|e| e.name() == "Delegate")
    };
    if conditions.children().all(harmless) {
        Ok(end)
    } else {
        Err(Rejection::Condition)
    }
}
