//! Finds the assertion in a request, and reads or verifies the user whom it names.

use chrono::Utc;
use soap::Envelope;
use soap::ns::{SAML, WSSE};
use soap::xml::Element;
use xds::User;

use super::conditions;
use super::rejection::Rejection;
use super::signature::{self, Sha1Policy};
use crate::config::{Peer, Xua};

/// Returns the user whom the caller claims, without verifying anything. Staff are shown it as a claim.
pub fn claimed(envelope: &Envelope) -> Option<User> {
    find_assertion(envelope).ok().map(User::read)
}

/// Verifies the assertion's signature, conditions and purposes of use, and returns its user.
pub fn verify(xua: &Xua, envelope: &Envelope, caller: Option<&Peer>) -> Result<User, Rejection> {
    let assertion = find_assertion(envelope)?;
    let sha1 = match caller {
        Some(peer) if peer.sha1 => Sha1Policy::Allow,
        _ => Sha1Policy::Refuse,
    };
    signature::verify(assertion, &xua.trust, sha1)?;
    let expiry = conditions::check(xua, assertion, Utc::now())?;

    let mut user = User::read(assertion);
    user.valid_until = Some(expiry);
    if user.id.is_empty() || user.issuer.is_empty() {
        return Err(Rejection::Lacks("Issuer and Subject with a NameID"));
    }
    if let Some(peer) = caller
        && let Some(allowed) = &peer.purposes
    {
        check_purposes(&user, allowed)?;
    }
    Ok(user)
}

/// Checks that the user gives a purpose of use, and only allowed ones.
fn check_purposes(user: &User, allowed: &[String]) -> Result<(), Rejection> {
    let are_allowed = user
        .purposes
        .iter()
        .all(|purpose| allowed.contains(&purpose.code));
    if user.purposes.is_empty() || !are_allowed {
        return Err(Rejection::Purpose);
    }
    Ok(())
}

/// Returns the one assertion of a message, which must be a child of its Security header.
fn find_assertion(envelope: &Envelope) -> Result<Element<'_>, Rejection> {
    let security = envelope
        .headers(WSSE, "Security")
        .next()
        .ok_or(Rejection::Missing)?;
    let mut candidates = security
        .children()
        .filter(|&child| is_any_assertion(child) || child.descendants().any(is_any_assertion));
    let assertion = candidates.next().ok_or(Rejection::Missing)?;
    if candidates.next().is_some() || !assertion.is(SAML, "Assertion") {
        return Err(Rejection::NotAlone);
    }
    Ok(assertion)
}

/// Whether this is an Assertion or an EncryptedAssertion.
fn is_any_assertion(element: Element<'_>) -> bool {
    element.namespace() == SAML && element.name().ends_with("Assertion")
}
