//! Reads a SOAP message, and takes it through admission to its actor.

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, StatusCode};
use soap::{Addressing, Message, Outgoing};
use tracing::Instrument;

use super::admit::{admit, refuse};
use super::respond::{fault_response, shed, soap_response};
use super::routes::Route;
use super::serve::serve;
use crate::actors::{self, Admitted, Origin, Service, unavailable};
use crate::transport::raw_copy::RawCopy;

/// Takes a request to one of the routes: read, admit, serve.
pub async fn receive_request(origin: Origin, route: &'static Route, request: Request) -> Response {
    let mut receiver = origin.gateway.receiver.clone();
    if !route.service.takes_documents() {
        receiver.documents = &[];
    }
    let (head, body) = request.into_parts();
    let message = match read_message(&origin, &receiver, &head.headers, body).await {
        Ok(message) => message,
        Err(refusal) => return *refusal,
    };

    let results = route.results_ids(&message.envelope);
    let addressing = match Addressing::read(&message.envelope) {
        Ok(addressing) => addressing,
        Err(fault) => return fault_response(&refuse(&origin, results, fault).await, None),
    };
    let relates_to = addressing.message_id.clone();
    let admitted = match admit(&origin, route, addressing, message).await {
        Ok(admitted) => admitted,
        Err(fault) => return fault_response(&refuse(&origin, results, fault).await, relates_to),
    };

    match route.service {
        Service::Gateway(_) => serve_if_room(admitted, route).await,
        _ => serve_to_the_end(admitted, route).await,
    }
}

/// Takes the reply to an asynchronous call of ours.
pub async fn receive_reply(origin: Origin, request: Request) -> Response {
    let gateway = &origin.gateway;
    let (head, mut body) = request.into_parts();
    // The call may be waiting at another node.
    let mut copy = None;
    if gateway.store.database().is_shared() {
        let (kept, read_through) = RawCopy::of(gateway.services.spool.clone(), &head.headers, body);
        copy = Some(kept);
        body = read_through;
    }
    let message = match read_message(&origin, &gateway.receiver, &head.headers, body).await {
        Ok(message) => message,
        Err(refusal) => return *refusal,
    };
    let addressing = match Addressing::read(&message.envelope) {
        Ok(addressing) => addressing,
        Err(fault) => return fault_response(&fault, None),
    };
    let relates_to = addressing.message_id.clone();
    match actors::take_reply(&origin, addressing, message, copy).await {
        Ok(()) => StatusCode::ACCEPTED.into_response(),
        Err(fault) => fault_response(&fault, relates_to),
    }
}

/// Reads a SOAP 1.2 envelope within the limits, or returns the response that refuses it.
async fn read_message(
    origin: &Origin,
    receiver: &soap::Receiver,
    headers: &HeaderMap,
    body: Body,
) -> Result<Message, Box<Response>> {
    let refusal = match receiver.receive(headers, body.into_data_stream()).await {
        Ok(message) if message.envelope.is_soap_1_1() => soap_response(
            StatusCode::INTERNAL_SERVER_ERROR,
            Outgoing::upgrade_from_soap_1_1(),
        ),
        Ok(message) => return Ok(message),
        Err(soap::Error::Busy(limit)) => {
            let cause = format!("large messages are at their limit of {limit} bytes together");
            shed(&origin.gateway, &origin.caller, &cause, None)
        }
        Err(error) => {
            tracing::info!(from = %origin.address, "a message could not be read: {error}");
            fault_response(&error.into(), None)
        }
    };
    Err(Box::new(refusal))
}

/// Serves a query or a retrieve, unless its caller has too many open exchanges. If the requester
/// hangs up, the calls that are made for it are dropped.
async fn serve_if_room(admitted: Admitted, route: &'static Route) -> Response {
    let origin = &admitted.origin;
    let gateway = &origin.gateway;
    let may_stay_open =
        admitted.deferred_endpoint.is_some() || !admitted.addressing.reply_to.is_anonymous();
    if may_stay_open {
        let limit = gateway.config.limits.exchanges.get();
        let relates_to = Some(admitted.message_id.clone());
        match gateway
            .store
            .has_room(origin.side, origin.caller_key(), limit)
            .await
        {
            Ok(true) => {}
            Ok(false) => {
                let cause = format!(
                    "this caller is at the limit of {limit} open exchanges (limits.exchanges)"
                );
                return shed(gateway, &origin.caller, &cause, relates_to);
            }
            Err(error) => return fault_response(&unavailable(error), relates_to),
        }
    }
    serve(admitted, route).await
}

/// Serves a request in a task of its own, so that a change is completed even if the requester hangs up.
async fn serve_to_the_end(admitted: Admitted, route: &'static Route) -> Response {
    let tasks = admitted.gateway().services.tasks.clone();
    let relates_to = Some(admitted.message_id.clone());
    match tasks.spawn(serve(admitted, route).in_current_span()).await {
        Ok(response) => response,
        Err(error) => fault_response(&unavailable(error), relates_to),
    }
}
