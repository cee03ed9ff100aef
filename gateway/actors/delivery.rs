//! One attempt to deliver the first message of an exchange's outbox.

use std::sync::Arc;

use deferred_store::{Body, Error, Exchange, Message, Outcome, Payload, Refusal};
use soap::{Attachment, EndpointReference, Header, Outgoing, Packaging};
use url::Url;
use xds::{Answer, Kind, RegistryResponse, Results, Status, Transaction};

use crate::actors::answer::locate_errors;
use crate::audit::{self, Event};
use crate::config::Peer;
use crate::identity::patients;
use crate::server::inbound::routes::Service;
use crate::state::Gateway;
use crate::transport::addresses::{request_transaction, results_transaction};
use crate::transport::outbound::{Endpoint, Failure, as_attachments};

/// Where a message goes, once that is known to be allowed.
struct Recipient {
    peer: Arc<Peer>,
    url: Url,
    reference: EndpointReference,
}

/// Sends the message that is next, without results that have turned out to be another patient's.
pub async fn attempt(gateway: &Gateway, exchange: &Exchange) -> Result<Outcome, Error> {
    let mut changed = Vec::new();
    for (index, leg) in exchange.legs().iter().enumerate() {
        match gateway
            .patients
            .has_id_changed(exchange, leg, &leg.patient_ids())
            .await
        {
            Ok(true) => changed.push(index),
            Ok(false) => {}
            Err(cause) => return Ok(Outcome::Failed(cause.to_owned())),
        }
    }
    if changed.is_empty() {
        return Ok(deliver(gateway, exchange).await);
    }
    tracing::warn!(
        "the patient's id at a partner has changed, so that partner's results are left out"
    );
    let next_id = |exchange: &Exchange| exchange.outbox().next().map(|message| message.id.clone());
    let leave_out = move |exchange: &mut Exchange| {
        for leg in changed {
            exchange.patient_id_changed(leg);
        }
        exchange.clone()
    };
    let corrected = gateway.store.apply(exchange.id, leave_out).await?;
    // A late acknowledgement may have moved the outbox on.
    if next_id(&corrected) != next_id(exchange) {
        return Err(Refusal::Finished.into());
    }
    Ok(deliver(gateway, &corrected).await)
}

async fn deliver(gateway: &Gateway, exchange: &Exchange) -> Outcome {
    let Some((message, deferral)) = exchange.next_message() else {
        return Outcome::Undeliverable("the message was parked meanwhile".to_owned());
    };
    let to = match recipient(gateway, exchange, message) {
        Ok(to) => to,
        Err(cause) => return Outcome::Undeliverable(cause),
    };
    let relates_to = Some(exchange.requester.message_id.clone());
    let header = Header {
        message_id: message.id.clone(),
        ..Header::reply(to.reference.clone(), relates_to)
    };
    let payload = match &message.body {
        Body::Response(payload) | Body::Results(payload) => payload,
        Body::Fault(fault) => {
            let reply = Outgoing::fault(header, fault);
            return send(
                gateway,
                exchange,
                &to,
                None,
                audit::Outcome::success(),
                |e| notify(e, reply),
            )
            .await;
        }
        Body::Registry {
            action,
            mtom,
            response,
        } => {
            let packaging = if *mtom {
                Packaging::Mtom
            } else {
                Packaging::Plain
            };
            let reply = Outgoing::new(action, &header, packaging, |w, _| response.write(w));
            return send(
                gateway,
                exchange,
                &to,
                None,
                audit::Outcome::success(),
                |e| notify(e, reply),
            )
            .await;
        }
    };
    let Some(request) = &exchange.request else {
        return Outcome::Undeliverable("the exchange has no request".to_owned());
    };
    let mut results = match load(gateway, payload).await {
        Ok(results) => results,
        Err(error @ disk::Error::Damaged(_)) => return Outcome::Undeliverable(error.to_string()),
        Err(error) => return Outcome::Failed(error.to_string()),
    };
    let patients = patients::compare_stored(&gateway.config, exchange, &mut results);
    let answer = locate_errors(
        gateway,
        exchange,
        exchange.compose(results, payload.errors.clone(), deferral),
    );
    let content = audit::Outcome::of_results(&answer.results, request.documents()).naming(patients);

    let kind = request.kind();
    let asked = request_transaction(exchange.side, kind);
    let results = results_transaction(exchange.side, kind);
    if let Body::Results(_) = message.body {
        let call = |endpoint| {
            send_results(
                gateway,
                exchange,
                &to.peer,
                endpoint,
                &message.id,
                kind,
                answer,
            )
        };
        return send(gateway, exchange, &to, Some(results), content, call).await;
    }
    let write = |w: &mut _, parts: &mut _| answer.write(kind, None, w, parts);
    let reply = Outgoing::new(asked.reply_action, &header, asked.packaging, write);
    send(gateway, exchange, &to, Some(asked), content, |endpoint| {
        notify(endpoint, reply)
    })
    .await
}

/// Checks the address again, since the configuration may have changed in the weeks since the request.
fn recipient(
    gateway: &Gateway,
    exchange: &Exchange,
    message: &Message,
) -> Result<Recipient, String> {
    let caller = exchange.requester.caller.as_deref();
    let reference = exchange
        .destination(message)
        .ok_or("the requester named no address")?;
    let Some((peer, url)) = gateway
        .config
        .recipient(exchange.side, caller, &reference.address)
    else {
        return Err(format!(
            "{} is no longer among the requester's callbacks",
            reference.address
        ));
    };
    let needed = exchange
        .kind()
        .and_then(|kind| Service::Gateway(kind).permission());
    if caller.is_some() && needed.is_some_and(|permission| !peer.allow.contains(&permission)) {
        return Err("the requester's `allow` no longer covers this request".to_owned());
    }
    Ok(Recipient {
        peer,
        url,
        reference,
    })
}

async fn load(gateway: &Gateway, payload: &Payload) -> Result<Results<Attachment>, disk::Error> {
    let results = match &payload.results {
        Some(stored) => gateway.store.load(stored).await?,
        None => Results::default(),
    };
    for document in &results.documents {
        document
            .content
            .verify()
            .await
            .map_err(|error| disk::Error::Damaged(error.to_string()))?;
    }
    Ok(as_attachments(results))
}

/// Makes the `call` that delivers a message which holds `content`, and audits it.
async fn send<F: Future<Output = Result<RegistryResponse, Failure>>>(
    gateway: &Gateway,
    exchange: &Exchange,
    to: &Recipient,
    transaction: Option<&'static Transaction>,
    content: audit::Outcome,
    call: impl FnOnce(Endpoint) -> F,
) -> Outcome {
    let event = Event::delivery(&gateway.auditor, exchange, transaction, content.clone());
    // Once it may have arrived it is a disclosure, whatever came back.
    let call = |endpoint| {
        let call = call(endpoint);
        async {
            match call.await {
                Err(failure) if failure.surely_not_delivered() => Err(failure),
                reply => Ok(reply),
            }
        }
    };
    let audited = |reply: &Result<RegistryResponse, Failure>| match reply {
        Ok(acknowledgement) if acknowledgement.is_success() => content,
        _ => content.remarking("Sent, but not acknowledged"),
    };
    let destination = gateway.destinations.peer(&to.peer, &to.url, exchange);
    outcome(destination.send(event, call, audited).await.flatten())
}

/// Sends a reply, which needs no acknowledgement.
async fn notify(endpoint: Endpoint, reply: Outgoing) -> Result<RegistryResponse, Failure> {
    endpoint
        .notify(reply)
        .await
        .map(|()| RegistryResponse::success())
}

/// Sends Deferred Results, and returns their acknowledgement.
async fn send_results(
    gateway: &Gateway,
    exchange: &Exchange,
    peer: &Peer,
    endpoint: Endpoint,
    message_id: &str,
    kind: Kind,
    answer: Answer<Attachment>,
) -> Result<RegistryResponse, Failure> {
    let callback = exchange.requester.callback.as_ref();
    let to = callback.map_or(endpoint.url.as_str(), |callback| &callback.endpoint);
    let request_id = callback.map(|callback| callback.request_id.as_str());
    let header = Header {
        message_id: message_id.to_owned(),
        ..Header::request(to)
    };
    let awaited = gateway
        .expect_reply(peer, message_id, exchange.side)
        .await?;
    let transaction = results_transaction(exchange.side, kind);
    let write = |w: &mut _, parts: &mut _| answer.write(kind, request_id, w, parts);
    read_acknowledgement(endpoint.call(transaction, header, awaited, write).await)
}

/// What the reply to a results message means for it.
pub fn acknowledged(reply: Result<Arc<soap::Message>, Failure>) -> Outcome {
    outcome(read_acknowledgement(reply))
}

fn read_acknowledgement(
    reply: Result<Arc<soap::Message>, Failure>,
) -> Result<RegistryResponse, Failure> {
    Ok(RegistryResponse::read(reply?.envelope.body()?)?)
}

/// What the end of an attempt means for its message (invariant 11).
fn outcome(result: Result<RegistryResponse, Failure>) -> Outcome {
    match result {
        // Results that their receiver may not have kept must not be deleted.
        Ok(response) if response.status == Status::Success => {
            Outcome::Acknowledged(RegistryResponse::new(response.errors))
        }
        Ok(response) => Outcome::Acknowledged(response),
        Err(Failure::Unaudited(cause)) => Outcome::Failed(cause),
        Err(failure) if failure.is_refusal() => {
            Outcome::Undeliverable(format!("the requester {failure}"))
        }
        Err(failure) => {
            tracing::info!("a delivery failed: the requester {}", failure.discreet());
            Outcome::Failed(format!("the requester {failure}"))
        }
    }
}
