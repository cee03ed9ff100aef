//! Sends an actor's answer: on the request's own connection, or through the courier to a ReplyTo or FaultTo.

use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use chrono::Utc;
use deferred_store::{Claim, Error, Exchange, UpdateOptions};
use futures_util::TryStreamExt;
use http::{HeaderValue, StatusCode, header};
use soap::xml::Writer;
use soap::{Attachments, EndpointReference, Fault, Header, Outgoing, Packaging};
use tracing::Instrument;
use xds::{Kind, Request};

use crate::actors::{Admitted, Answered, Reply, unavailable};
use crate::config::Caller;
use crate::state::Gateway;
use crate::transport::listen::watch_arrival;
use crate::transport::outbound::spool_documents;

/// Sends the reply or the fault to where the request asked for it (WS-Addressing Core, 3.4).
pub async fn respond(admitted: &Admitted, reply: Result<Reply, Fault>) -> Response {
    let addressing = &admitted.addressing;
    let to = match (&reply, &addressing.fault_to) {
        (Err(_), Some(fault_to)) => fault_to,
        _ => &addressing.reply_to,
    };
    if to.is_anonymous() {
        return respond_here(admitted, to, reply);
    }
    if to.is_none() && !matches!(reply, Ok(Reply::Accepted(_))) {
        return StatusCode::ACCEPTED.into_response();
    }
    match queue(admitted, to, reply).await {
        Ok(claim) => accepted(claim),
        Err(error) => fault_response(&unavailable(error), Some(admitted.message_id.clone())),
    }
}

/// HTTP 202. The claim goes with it, so that the courier's reply does not leave before it.
fn accepted(claim: Arc<Claim>) -> Response {
    (StatusCode::ACCEPTED, axum::Extension(claim)).into_response()
}

/// Responds on the request's own connection.
fn respond_here(
    admitted: &Admitted,
    to: &EndpointReference,
    reply: Result<Reply, Fault>,
) -> Response {
    let header = Header::reply(to.clone(), Some(admitted.message_id.clone()));
    match reply {
        Ok(Reply::Accepted(claim)) => accepted(claim),
        Ok(Reply::Answer(request, answered)) => {
            answer_here(admitted, &header, request.kind(), *answered)
        }
        Ok(Reply::Registry(response)) => {
            let message = reply_message(admitted, &header, |writer, _| response.write(writer));
            soap_response(StatusCode::OK, message)
        }
        Err(fault) => soap_response(fault.status(), Outgoing::fault(header, &fault)),
    }
}

fn answer_here(admitted: &Admitted, header: &Header, kind: Kind, answered: Answered) -> Response {
    let message = reply_message(admitted, header, |writer, parts| {
        answered.answer.write(kind, None, writer, parts)
    });
    let mut response = response_under_claim(StatusCode::OK, message, answered.claim.clone());
    if answered.needs_confirmation
        && let Some(claim) = answered.claim
    {
        confirm_when_sent(admitted.gateway(), &mut response, claim);
    }
    response
}

/// The reply of the request's transaction, with this body.
fn reply_message(
    admitted: &Admitted,
    header: &Header,
    body: impl FnOnce(&mut Writer, &mut Attachments),
) -> Outgoing {
    let transaction = admitted.transaction;
    Outgoing::new(
        transaction.reply_action,
        header,
        transaction.packaging,
        body,
    )
}

/// Closes the exchange's gap once the requester has the whole response (invariant 10). Until that
/// is known either way, the claim holds Deferred Results back.
fn confirm_when_sent(gateway: &Gateway, response: &mut Response, claim: Arc<Claim>) {
    let has_arrived = watch_arrival(response);
    let store = gateway.store.clone();
    let task = async move {
        if !has_arrived.await {
            tracing::warn!(
                "the response may not have arrived whole; the final message will say so"
            );
            return;
        }
        let confirm = |exchange: &mut Exchange| {
            exchange.confirm_response();
            Ok(())
        };
        // Once the claim has passed to another node, the final message may have gone with the gap.
        let confirmed = store
            .update(claim.id, UpdateOptions::default().under(&claim), confirm)
            .await;
        if let Err(Error::Store(error)) = confirmed {
            tracing::error!("a response that has arrived could not be confirmed: {error}");
        }
    };
    gateway.services.tasks.spawn(task.in_current_span());
}

/// Makes a reply durable, as the only message of an exchange of its own.
async fn queue(
    admitted: &Admitted,
    to: &EndpointReference,
    reply: Result<Reply, Fault>,
) -> Result<Arc<Claim>, Error> {
    let body = match reply {
        Ok(Reply::Accepted(claim)) => return Ok(claim),
        Ok(Reply::Answer(request, answered)) => {
            return queue_answer(admitted, to, request, answered).await;
        }
        Ok(Reply::Registry(response)) => deferred_store::Body::Registry {
            action: admitted.transaction.reply_action.to_owned(),
            mtom: admitted.transaction.packaging == Packaging::Mtom,
            response,
        },
        Err(fault) => deferred_store::Body::Fault(fault),
    };
    let store = &admitted.gateway().store;
    let now = Utc::now();
    let claim = Arc::new(store.begin(admitted.exchange(None, to)));
    store
        .apply(claim.id, move |exchange| exchange.reply(body, now))
        .await?;
    Ok(claim)
}

/// Queues the embedded registry's response to a query or a retrieve.
async fn queue_answer(
    admitted: &Admitted,
    to: &EndpointReference,
    request: Request,
    answered: Box<Answered>,
) -> Result<Arc<Claim>, Error> {
    let store = &admitted.gateway().store;
    let now = Utc::now();
    let results = spool_documents(answered.answer.results, "the repository").await;
    let stored = store.save(results).await?;
    let claim = Arc::new(store.begin(admitted.exchange(Some(request), to)));
    let options = UpdateOptions::saved([&stored]);
    let answer = move |exchange: &mut Exchange| exchange.answer(Vec::new(), Some(stored), now);
    store.update(claim.id, options, answer).await?;
    Ok(claim)
}

/// The HTTP response that carries a SOAP message.
pub fn soap_response(status: StatusCode, message: Outgoing) -> Response {
    response_under_claim(status, message, None)
}

/// Like [`soap_response`], and keeps the claim until the body has gone.
fn response_under_claim(
    status: StatusCode,
    message: Outgoing,
    claim: Option<Arc<Claim>>,
) -> Response {
    let size = message.size();
    let content_type = HeaderValue::from_str(&message.content_type);
    let body = message.stream().inspect_err(move |cause| {
        let _kept_until_sent = &claim;
        tracing::warn!("a response was broken off: {cause}");
    });
    let mut response = (status, Body::from_stream(body)).into_response();
    if let Ok(content_type) = content_type {
        response
            .headers_mut()
            .insert(header::CONTENT_TYPE, content_type);
    }
    if let Some(size) = size {
        response
            .headers_mut()
            .insert(header::CONTENT_LENGTH, size.into());
    }
    response
}

/// A fault on the request's own connection, whatever its FaultTo says.
pub fn fault_response(fault: &Fault, relates_to: Option<String>) -> Response {
    let header = Header::reply(EndpointReference::default(), relates_to);
    soap_response(fault.status(), Outgoing::fault(header, fault))
}

/// Refuses a request for now, at a limit, before any work is done for it.
pub fn shed(
    gateway: &Gateway,
    caller: &Caller,
    cause: &str,
    relates_to: Option<String>,
) -> Response {
    let who = caller.as_ref().map_or("unidentified", |peer| &peer.key);
    // A flood must not fill the log too.
    if gateway.services.metrics.count_shed(who).is_power_of_two() {
        tracing::warn!(caller = who, "refused for now: {cause}");
    }
    let fault = fault_response(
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
