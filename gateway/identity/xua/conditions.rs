//! Checks when and for whom an assertion is valid (SAML Core, 2.5.1).

use chrono::{DateTime, Utc};
use soap::ns::SAML;
use soap::xml::Element;
use xds::Dtm;

use super::rejection::Rejection;
use crate::config::Xua;

const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";

/// Checks the assertion's conditions and subject confirmations. Returns when it expires.
pub fn check(
    xua: &Xua,
    assertion: Element<'_>,
    now: DateTime<Utc>,
) -> Result<DateTime<Utc>, Rejection> {
    let conditions = assertion
        .child(SAML, "Conditions")
        .ok_or(Rejection::Lacks("Conditions"))?;
    let conditions_end =
        read_time(conditions, "NotOnOrAfter")?.ok_or(Rejection::Lacks("NotOnOrAfter"))?;
    let end = confirmed_until(assertion, conditions_end)?;
    if let Some(start) = read_time(conditions, "NotBefore")?
        && start > now + xua.clock_skew
    {
        return Err(Rejection::NotYetValid(start));
    }
    if end <= now - xua.clock_skew {
        return Err(Rejection::Expired(end));
    }
    if !is_restricted_to(conditions, &xua.audience) {
        return Err(Rejection::Audience(xua.audience.clone()));
    }
    if !conditions.children().all(is_understood) {
        return Err(Rejection::Condition);
    }
    Ok(end)
}

/// Returns when the last bearer confirmation ends, or `conditions_end` if that is sooner.
///
/// One confirmation that holds is enough (SAML Core, 2.4.1).
fn confirmed_until(
    assertion: Element<'_>,
    conditions_end: DateTime<Utc>,
) -> Result<DateTime<Utc>, Rejection> {
    let mut ends = Vec::new();
    for subject in assertion.children_named(SAML, "Subject") {
        for confirmation in subject.children_named(SAML, "SubjectConfirmation") {
            // The other methods need a proof that we do not check.
            if confirmation.token("Method").as_deref() != Some(BEARER) {
                continue;
            }
            let own_end = match confirmation.child(SAML, "SubjectConfirmationData") {
                Some(data) => read_time(data, "NotOnOrAfter")?,
                None => None,
            };
            ends.push(own_end.unwrap_or(conditions_end));
        }
    }
    let Some(latest) = ends.into_iter().max() else {
        return Err(Rejection::Lacks("SubjectConfirmation of the bearer method"));
    };
    Ok(latest.min(conditions_end))
}

/// Reads the time in an attribute, which may be absent but not malformed.
fn read_time(
    element: Element<'_>,
    attribute: &'static str,
) -> Result<Option<DateTime<Utc>>, Rejection> {
    let Some(text) = element.token(attribute) else {
        return Ok(None);
    };
    let time = Dtm::parse_leniently(&text).ok_or(Rejection::Lacks(attribute))?;
    Ok(Some(time.start()))
}

/// Whether there is an AudienceRestriction, and each one includes this audience.
fn is_restricted_to(conditions: Element<'_>, audience: &str) -> bool {
    let mut is_restricted = false;
    for restriction in conditions.children_named(SAML, "AudienceRestriction") {
        let mut audiences = restriction.children_named(SAML, "Audience");
        if !audiences.any(|named| named.trimmed_text() == audience) {
            return false;
        }
        is_restricted = true;
    }
    is_restricted
}

/// Whether a condition is one that is checked here, or one that needs no check.
fn is_understood(condition: Element<'_>) -> bool {
    match condition.name() {
        "AudienceRestriction" => true,
        // These two may be ignored (3.40.4.1.3).
        "OneTimeUse" | "ProxyRestriction" => true,
        // A delegation only informs.
        _ => condition.children().any(|child| child.name() == "Delegate"),
    }
}
