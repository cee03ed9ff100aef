//! The way of every SOAP request: authenticate, parse, authorise, serve, reply.

mod reply;
mod request;
pub mod routes;
mod site;
mod wsdl;

pub use crate::transport::raw_copy::RawCopy;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use chrono::Utc;
use deferred_store::Side;
use http::StatusCode;
pub use reply::{Reply, response, unavailable};
pub use request::Inbound;
use request::Origin;
pub use site::Soap;
use soap::{Addressing, Envelope, Fault, Outgoing};
use tracing::Instrument;

use self::routes::{Embedded, Route, Service};
use crate::actors::answer;
use crate::actors::answer::Answered;
use crate::actors::embedded;
use crate::actors::initiating::results;
use crate::actors::initiating::results::ResultsIds;
use crate::actors::match_patient;
use crate::actors::update;
use crate::audit::{Denial, Event, Outcome};
use crate::config::Caller;
use crate::state::Gateway;

/// `route` is `None` for a reply.
async fn receive(
    origin: Origin,
    side: Side,
    route: Option<&'static Route>,
    request: Request,
) -> Response {
    let (gateway, address) = (origin.gateway.clone(), origin.address);
    let with_documents = route.is_none_or(|route| route.service.takes_documents());
    let ((head, mut body), mut copy) = (request.into_parts(), None);
    if route.is_none() && gateway.store.database().is_shared() {
        let (kept, copied) = RawCopy::of(gateway.services.spool.clone(), &head.headers, body);
        (copy, body) = (Some(kept), copied);
    }
    let message = match (soap::Receiver {
        documents: if with_documents {
            xds::DOCUMENT_PATHS
        } else {
            &[]
        },
        ..gateway.receiver.clone()
    })
    .receive(&head.headers, body.into_data_stream())
    .await
    {
        Ok(message) if message.envelope.is_soap_1_1() => {
            return response(
                StatusCode::INTERNAL_SERVER_ERROR,
                Outgoing::upgrade_from_soap_1_1(),
                None,
            );
        }
        Ok(message) => message,
        Err(soap::Error::Busy(limit)) => {
            return reply::shed(
                &gateway,
                &origin.caller,
                format!("large messages are at their limit of {limit} bytes together"),
                None,
            );
        }
        Err(error) => {
            tracing::info!(from = %address, "a message could not be read: {error}");
            return reply::fault_here(&error.into(), None);
        }
    };
    let caller = origin.caller.clone();
    let results = refusable_results(route, &message.envelope);
    let addressing = match Addressing::read(&message.envelope) {
        Ok(addressing) => addressing,
        Err(fault) => {
            return reply::fault_here(&refuse(&gateway, &caller, results, fault).await, None);
        }
    };
    let relates_to = addressing.message_id.clone();
    let Some(route) = route else {
        return match results::take_reply(&gateway, side, origin.caller, addressing, message, copy)
            .await
        {
            Ok(()) => StatusCode::ACCEPTED.into_response(),
            Err(fault) => reply::fault_here(&fault, relates_to),
        };
    };
    match Inbound::admit(origin, route, addressing, message).await {
        Err(fault) => {
            reply::fault_here(&refuse(&gateway, &caller, results, fault).await, relates_to)
        }
        // If the requester hangs up, the calls made for it are dropped.
        Ok(inbound) if matches!(route.service, Service::Gateway(_)) => {
            match inbound.has_room().await {
                Ok(true) => serve(inbound).await,
                Ok(false) => {
                    let limit = gateway.config.limits.exchanges;
                    reply::shed(
                        &gateway,
                        &inbound.caller,
                        format!(
                            "this caller is at the limit of {limit} open exchanges (limits.exchanges)"
                        ),
                        relates_to,
                    )
                }
                Err(error) => reply::fault_here(&unavailable(error), relates_to),
            }
        }
        // Whatever changes something runs to its end.
        Ok(inbound) => gateway
            .services
            .tasks
            .spawn(serve(inbound).in_current_span())
            .await
            .unwrap_or_else(|error| reply::fault_here(&unavailable(error), relates_to)),
    }
}

/// The ids of a message, if it came to a route for Deferred Results.
fn refusable_results(route: Option<&Route>, envelope: &Envelope) -> Option<ResultsIds> {
    route
        .filter(|route| route.transaction.is_deferred_results())
        .and_then(|_| ResultsIds::read(envelope))
}

/// Returns the fault that refuses a message for good, once any results in it are recorded as missing.
async fn refuse(
    gateway: &Gateway,
    caller: &Caller,
    results: Option<ResultsIds>,
    fault: Fault,
) -> Fault {
    let Some(results) = results else { return fault };
    let caller = caller.as_ref().map(|peer| peer.key.as_str());
    Box::pin(results.record_refusal(gateway, caller))
        .await
        .err()
        .unwrap_or(fault)
}

async fn serve(inbound: Inbound) -> Response {
    let (gateway, route) = (&inbound.gateway, inbound.route);
    let only_reads = matches!(
        route.service,
        Service::Gateway(_) | Service::Embedded(Embedded::Read(_))
    );
    // What cannot be audited is not done.
    if let Err(error) = if only_reads {
        gateway.auditor.trail.not_failing().await
    } else {
        gateway.auditor.trail.ready().await
    } {
        return reply::fault_here(&unavailable(error), Some(inbound.message_id.clone()));
    }
    let event = Event::served_at(
        &gateway.auditor,
        &inbound.exchange(None, &inbound.addressing.reply_to),
        Some(route.transaction),
        route.path,
    );
    let outcome = dispatch(&inbound).await;
    let event = inbound
        .body()
        .ok()
        .into_iter()
        .filter(|_| !only_reads)
        .fold(event, Event::about_change);
    match &outcome {
        // These are audited where their outcome is known.
        Ok(Reply::Accepted(_)) => event.dismiss(),
        Ok(Reply::Registry(_)) if route.transaction.is_deferred_results() => event.dismiss(),
        Ok(Reply::Answer(request, answered)) => {
            let mut audited = Outcome::of_results(&answered.answer.results, request.documents())
                .naming(answered.patients.clone());
            if !inbound.addressing.reply_to.is_anonymous() {
                audited = audited.remarking(answer::QUEUED);
            }
            if let Err(error) = event.about(request).record_first(&audited).await {
                withdraw_response(gateway, answered).await;
                return reply::fault_here(&unavailable(error), Some(inbound.message_id.clone()));
            }
        }
        // A change that has been made is reported truthfully, even if its record must wait in memory.
        Ok(Reply::Registry(response)) => {
            let audited = Outcome::of_response(response, event.documents());
            event.record(&audited).await;
        }
        Err(fault) => {
            event
                .record(&Outcome::failure(format!("{:?} fault", fault.code)))
                .await
        }
    }
    reply::send(&inbound, outcome).await
}

/// Abandons the exchange of a response that will not be sent (invariant 10).
async fn withdraw_response(gateway: &Gateway, answered: &Answered) {
    let Some(claim) = &answered.claim else { return };
    // If this fails, the exchange goes on with the gap of a response that was never confirmed.
    let _ = gateway
        .store
        .apply(claim.id, |exchange| exchange.withdraw_response(Utc::now()))
        .await;
}

async fn dispatch(inbound: &Inbound) -> Result<Reply, Fault> {
    if let Err(fault) = inbound.check_action() {
        let results = refusable_results(Some(inbound.route), &inbound.message.envelope);
        return Err(refuse(&inbound.gateway, &inbound.caller, results, fault).await);
    }
    if let Some(rejection) = Box::pin(match_patient::check_patient(inbound)).await? {
        return Err(inbound.deny(Denial::User, rejection.into()).await);
    }
    // Boxed, or every request would carry room for the largest.
    match inbound.route.service {
        Service::Gateway(kind) => Box::pin(answer::serve(inbound, kind)).await,
        Service::DeferredResults(kind) => Box::pin(results::serve(inbound, kind))
            .await
            .map(Reply::Registry),
        Service::RestrictedUpdate => Box::pin(update::serve(inbound)).await.map(Reply::Registry),
        Service::Embedded(service) => Box::pin(embedded::serve(inbound, service)).await,
    }
}
