//! Decides whether a request may be made: its headers, its caller, its addresses and its user.

use soap::xml::Element;
use soap::{Addressing, Assertions, EndpointReference, Envelope, Fault, Message, SecurityFault};
use xds::DEFERRED_RESPONSE_ENDPOINT;

use super::routes::{ROUTES, Route};
use crate::actors::{Admitted, Origin, ResultsIds, Service};
use crate::audit::Denial;
use crate::identity::xua;

/// Checks a request before any work is done for it. A fault from here goes back on its own connection.
pub async fn admit(
    origin: &Origin,
    route: &Route,
    addressing: Addressing,
    message: Message,
) -> Result<Admitted, Fault> {
    message
        .envelope
        .check_understood(route.service.understood_headers())?;
    let deferred_endpoint = deferred_endpoint(route, &message.envelope)?;
    let Some(message_id) = addressing.message_id.clone() else {
        return Err(Fault::header_required("MessageID"));
    };
    let mut admitted = Admitted {
        origin: origin.clone(),
        service: route.service,
        transaction: route.transaction,
        message,
        message_id,
        addressing,
        deferred_endpoint,
        assertions: None,
        user: None,
    };
    if let Err(fault) = check_permission(&admitted) {
        return Err(origin.deny(Denial::Restricted, fault).await);
    }
    if let Err(fault) = check_addresses(&admitted) {
        return Err(origin.deny(Denial::Restricted, fault).await);
    }
    if let Err(fault) = authenticate_user(&mut admitted) {
        return Err(origin.deny(Denial::User, fault).await);
    }
    Ok(admitted)
}

/// Returns the fault that refuses a message for good, once any Deferred Results in it are recorded as missing.
pub async fn refuse(origin: &Origin, results: Option<ResultsIds>, fault: Fault) -> Fault {
    let Some(results) = results else {
        return fault;
    };
    match Box::pin(results.record_refusal(origin)).await {
        Ok(()) => fault,
        Err(try_again) => try_again,
    }
}

/// The address in the DeferredResponseEndpoint header. Only a gateway's query or retrieve heeds it.
fn deferred_endpoint(route: &Route, envelope: &Envelope) -> Result<Option<String>, Fault> {
    if !matches!(route.service, Service::Gateway(_)) {
        return Ok(None);
    }
    let (namespace, name) = DEFERRED_RESPONSE_ENDPOINT;
    let mut addresses = envelope.headers(namespace, name).map(Element::trimmed_text);
    let first = addresses.next();
    if addresses.next().is_some() {
        return Err(Fault::sender(
            "there is more than one DeferredResponseEndpoint",
        ));
    }
    Ok(first)
}

/// Fails if the caller is known, and its `allow` does not cover the service.
fn check_permission(admitted: &Admitted) -> Result<(), Fault> {
    if let Some(peer) = &admitted.origin.caller
        && let Some(permission) = admitted.service.permission()
        && !peer.allow.contains(&permission)
    {
        let word = format!("{permission:?}").to_lowercase();
        let reason = format!("\"{word}\" is not in the `allow` of {}", peer.name);
        return Err(Fault::security(SecurityFault::FailedAuthentication, reason));
    }
    Ok(())
}

/// Checks each address that the caller would have us send patient data to.
fn check_addresses(admitted: &Admitted) -> Result<(), Fault> {
    let origin = &admitted.origin;
    check_reference(origin, "ReplyTo", &admitted.addressing.reply_to)?;
    if let Some(fault_to) = &admitted.addressing.fault_to
        && !fault_to.is_none()
    {
        check_reference(origin, "FaultTo", fault_to)?;
    }
    if let Some(address) = &admitted.deferred_endpoint {
        check_callback(origin, address)
            .map_err(|problem| Fault::sender(format!("DeferredResponseEndpoint {problem}")))?;
    }
    Ok(())
}

fn check_reference(
    origin: &Origin,
    header: &'static str,
    reference: &EndpointReference,
) -> Result<(), Fault> {
    if reference.is_anonymous() {
        return Ok(());
    }
    check_callback(origin, &reference.address)
        .map_err(|problem| Fault::invalid_header(header, "InvalidAddress", &problem))
}

/// Fails unless the caller's `callbacks` cover this address.
fn check_callback(origin: &Origin, address: &str) -> Result<(), String> {
    let config = &origin.gateway.config;
    if config
        .recipient(origin.side, origin.caller_key(), address)
        .is_some()
    {
        return Ok(());
    }
    // Its query is nobody's business in a log.
    let without_query = address.split('?').next().unwrap_or_default();
    Err(format!(
        "names {without_query:.200}, which is not among this caller's callbacks"
    ))
}

/// Reads the user's assertion, and verifies it if `[xua]` is configured.
fn authenticate_user(admitted: &mut Admitted) -> Result<(), Fault> {
    // Results need no assertion: they are tied to their request and their caller.
    if matches!(admitted.service, Service::DeferredResults(_)) {
        return Ok(());
    }
    let envelope = &admitted.message.envelope;
    let origin = &admitted.origin;
    admitted.assertions = Assertions::read(envelope)?;
    admitted.user = match &origin.gateway.config.xua {
        Some(settings) => Some(xua::verify(settings, envelope, origin.caller.as_deref())?),
        None => xua::claimed(envelope),
    };
    Ok(())
}

/// Fails unless the request's Action is that of its route, and says where it should have gone.
///
/// It is checked after [`admit`], so that this fault is audited as a transaction and can go to a FaultTo.
pub fn check_action(admitted: &Admitted) -> Result<(), Fault> {
    let Some(action) = admitted.addressing.action.as_deref() else {
        return Err(Fault::header_required("Action"));
    };
    let expected = admitted.transaction.action;
    if action == expected {
        return Ok(());
    }
    let side = admitted.origin.side;
    let elsewhere = ROUTES
        .iter()
        .find(|route| route.side == side && route.transaction.action == action);
    let hint = match elsewhere {
        Some(route) => format!("send it to {}", route.path),
        None if action == "urn:ihe:iti:2008:UpdateDocumentSet" => {
            format!(
                "it is from a 2008 draft; send {} to /iti57",
                xds::transaction::ITI_57.action
            )
        }
        None => format!("this route takes {expected}"),
    };
    Err(Fault::action_not_supported(action, &hint))
}
