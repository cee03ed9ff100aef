//! Replies: on the request's own connection, or through the courier to a ReplyTo or FaultTo.

use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use chrono::Utc;
use deferred_store::{Alongside, Claim, Exchange};
use futures_util::TryStreamExt;
use http::{HeaderValue, StatusCode, header};
use soap::{EndpointReference, Fault, Header, Outgoing, Packaging};
use tracing::Instrument;
use xds::{RegistryResponse, Request};

use super::Inbound;
use crate::actors::answer::Answered;
use crate::config::Caller;
use crate::state::Gateway;
use crate::transport::outbound::spool_documents;

pub enum Reply {
    /// The response to this query or retrieve.
    Answer(Request, Box<Answered>),
    Registry(RegistryResponse),
    /// The request is durable, and the courier will answer it.
    Accepted(Arc<Claim>),
}

/// A Receiver fault tells the sender to try again, and tells it nothing about us.
pub fn unavailable(cause: impl std::fmt::Display) -> Fault {
    tracing::error!("a request was refused: {cause}");
    Fault::receiver("the gateway cannot store or read its records just now; try again later")
}

pub fn response(status: StatusCode, message: Outgoing, claim: Option<Arc<Claim>>) -> Response {
    let (size, content_type) = (message.size(), HeaderValue::from_str(&message.content_type));
    let body = message.stream().inspect_err(move |cause| {
        let _held_until_sent = &claim;
        tracing::warn!("a response was broken off: {cause}");
    });
    let mut response = (status, Body::from_stream(body)).into_response();
    response
        .headers_mut()
        .extend(content_type.map(|value| (header::CONTENT_TYPE, value)));
    response
        .headers_mut()
        .extend(size.map(|size| (header::CONTENT_LENGTH, size.into())));
    response
}

pub(super) fn fault_here(fault: &Fault, relates_to: Option<String>) -> Response {
    response(
        fault.status(),
        Outgoing::fault(
            Header::reply(EndpointReference::default(), relates_to),
            fault,
        ),
        None,
    )
}

/// Refuses a request for now, before any work is done for it.
pub(super) fn shed(
    gateway: &Gateway,
    caller: &Caller,
    cause: String,
    relates_to: Option<String>,
) -> Response {
    let who = caller.as_ref().map_or("unidentified", |peer| &peer.key);
    // A flood must not fill the log too.
    if gateway.services.metrics.count_shed(who).is_power_of_two() {
        tracing::warn!(caller = who, "refused for now: {cause}");
    }
    let fault = fault_here(
        &Fault::receiver(format!("{cause}; try again later")),
        relates_to,
    );
    (
        StatusCode::SERVICE_UNAVAILABLE,
        [(header::RETRY_AFTER, "2")],
        fault,
    )
        .into_response()
}

pub(super) async fn send(inbound: &Inbound, outcome: Result<Reply, Fault>) -> Response {
    let (addressing, transaction) = (&inbound.addressing, inbound.route.transaction);
    // WS-Addressing Core, 3.4.
    let to = addressing
        .fault_to
        .as_ref()
        .filter(|_| outcome.is_err())
        .unwrap_or(&addressing.reply_to);
    let header = Header::reply(to.clone(), Some(inbound.message_id.clone()));
    let reply = |body: &dyn Fn(&mut _, &mut _), claim| {
        response(
            StatusCode::OK,
            Outgoing::new(
                transaction.reply_action,
                &header,
                transaction.packaging,
                body,
            ),
            claim,
        )
    };
    let queued = match outcome {
        Ok(Reply::Accepted(claim)) => Ok(claim),
        _ if to.is_none() => return StatusCode::ACCEPTED.into_response(),
        outcome if !to.is_anonymous() => queue(inbound, to, outcome).await,
        Ok(Reply::Answer(request, answered)) => {
            let Answered {
                answer,
                claim,
                needs_confirmation,
                ..
            } = *answered;
            let mut response = reply(
                &|w, parts| answer.write(request.kind(), None, w, parts),
                claim.clone(),
            );
            if let Some(claim) = claim.filter(|_| needs_confirmation) {
                confirm_when_sent(&inbound.gateway, &mut response, claim);
            }
            return response;
        }
        Ok(Reply::Registry(response)) => return reply(&|w, _| response.write(w), None),
        Err(fault) => {
            return response(
                fault.status(),
                Outgoing::fault(header.clone(), &fault),
                None,
            );
        }
    };
    match queued {
        // The claim goes with the response, so that the reply does not leave before the 202.
        Ok(claim) => (StatusCode::ACCEPTED, axum::Extension(claim)).into_response(),
        Err(error) => fault_here(&unavailable(error), header.relates_to),
    }
}

/// Closes the exchange's gap once the requester has the whole response (invariant 10). Until that
/// is known either way, the claim holds Deferred Results back.
fn confirm_when_sent(gateway: &Gateway, response: &mut Response, claim: Arc<Claim>) {
    let arrival = crate::transport::listen::watch_arrival(response);
    let store = gateway.store.clone();
    let confirm = async move {
        if !arrival.await {
            return tracing::warn!(
                "the response may not have arrived whole; the final message will say so"
            );
        }
        let confirm = |exchange: &mut Exchange| {
            exchange.confirm_response();
            Ok(())
        };
        // Once the claim has passed to another node, the final message may have gone with the gap.
        let confirmed = store
            .update(claim.id, Alongside::default().under(&claim), confirm)
            .await;
        if let Err(deferred_store::Error::Store(error)) = confirmed {
            tracing::error!("a response that has arrived could not be confirmed: {error}");
        }
    };
    gateway.services.tasks.spawn(confirm.in_current_span());
}

/// Makes a reply durable, as the only message of an exchange of its own.
async fn queue(
    inbound: &Inbound,
    to: &EndpointReference,
    outcome: Result<Reply, Fault>,
) -> Result<Arc<Claim>, deferred_store::Error> {
    let (store, transaction, now) = (
        &inbound.gateway.store,
        inbound.route.transaction,
        Utc::now(),
    );
    let body = match outcome {
        Ok(Reply::Accepted(claim)) => return Ok(claim),
        Ok(Reply::Answer(request, answered)) => {
            let stored = store
                .save(spool_documents(answered.answer.results, "the repository").await)
                .await?;
            let claim = Arc::new(store.begin(inbound.exchange(Some(request), to)));
            store
                .update(claim.id, Alongside::saved([&stored]), move |exchange| {
                    exchange.answer(Vec::new(), Some(stored), now)
                })
                .await?;
            return Ok(claim);
        }
        Ok(Reply::Registry(response)) => {
            let (action, mtom) = (
                transaction.reply_action.to_owned(),
                transaction.packaging == Packaging::Mtom,
            );
            deferred_store::Body::Registry {
                action,
                mtom,
                response,
            }
        }
        Err(fault) => deferred_store::Body::Fault(fault),
    };
    let claim = Arc::new(store.begin(inbound.exchange(None, to)));
    store
        .apply(claim.id, move |exchange| exchange.reply(body, now))
        .await?;
    Ok(claim)
}
