//! One attempt to deliver the first message of an exchange's outbox.

use std::sync::Arc;

use deferred_store::{Body, Error, Exchange, Message, Outcome, Payload, Refusal};
use soap::{Attachment, EndpointReference, Header, Outgoing, Packaging};
use url::Url;
use xds::{Answer, Deferral, Kind, RegistryResponse, Results, Status, Transaction};

use super::errors::locate_errors;
use super::service::permission_to_read;
use crate::audit::{self, Event};
use crate::config::Peer;
use crate::identity::patients;
use crate::state::Gateway;
use crate::transport::addresses::{request_transaction, results_transaction};
use crate::transport::outbound::{Endpoint, Failure, as_attachments};

/// Sends the message that is next, without results that have turned out to be another patient's.
pub async fn attempt(gateway: &Gateway, exchange: &Exchange) -> Result<Outcome, Error> {
    let changed = match legs_whose_id_changed(gateway, exchange).await {
        Ok(changed) => changed,
        Err(cause) => return Ok(Outcome::Failed(cause.to_owned())),
    };
    if changed.is_empty() {
        return Ok(deliver(gateway, exchange).await);
    }
    tracing::warn!(
        "the patient's id at a partner has changed, so that partner's results are left out"
    );
    let leave_out = move |stored: &mut Exchange| {
        for leg in changed {
            stored.patient_id_changed(leg);
        }
        stored.clone()
    };
    let corrected = gateway.store.apply(exchange.id, leave_out).await?;
    // A late acknowledgement may have moved the outbox on.
    if first_message_id(&corrected) != first_message_id(exchange) {
        return Err(Refusal::Finished.into());
    }
    Ok(deliver(gateway, &corrected).await)
}

/// The indexes of the legs whose partner was asked under an id that is no longer the patient's.
async fn legs_whose_id_changed(
    gateway: &Gateway,
    exchange: &Exchange,
) -> Result<Vec<usize>, &'static str> {
    let mut changed = Vec::new();
    for (index, leg) in exchange.legs().iter().enumerate() {
        if gateway
            .patients
            .has_id_changed(exchange, leg, &leg.patient_ids())
            .await?
        {
            changed.push(index);
        }
    }
    Ok(changed)
}

fn first_message_id(exchange: &Exchange) -> Option<&str> {
    exchange.outbox().next().map(|message| message.id.as_str())
}

async fn deliver(gateway: &Gateway, exchange: &Exchange) -> Outcome {
    let Some((message, deferral)) = exchange.next_message() else {
        return Outcome::Undeliverable("the message was parked meanwhile".to_owned());
    };
    let delivery = match Delivery::new(gateway, exchange, message) {
        Ok(delivery) => delivery,
        Err(cause) => return Outcome::Undeliverable(cause),
    };
    match &message.body {
        Body::Response(payload) | Body::Results(payload) => {
            delivery.send_answer(payload, deferral).await
        }
        Body::Fault(fault) => {
            let reply = Outgoing::fault(delivery.reply_header(), fault);
            delivery
                .send_reply(reply, None, audit::Outcome::success())
                .await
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
            let header = delivery.reply_header();
            let reply = Outgoing::new(action, &header, packaging, |writer, _| {
                response.write(writer)
            });
            delivery
                .send_reply(reply, None, audit::Outcome::success())
                .await
        }
    }
}

/// A message, and the address to which it may go.
struct Delivery<'a> {
    gateway: &'a Gateway,
    exchange: &'a Exchange,
    message: &'a Message,
    peer: Arc<Peer>,
    url: Url,
    reference: EndpointReference,
}

impl<'a> Delivery<'a> {
    /// Checks the address again, since the configuration may have changed in the weeks since the request.
    fn new(
        gateway: &'a Gateway,
        exchange: &'a Exchange,
        message: &'a Message,
    ) -> Result<Self, String> {
        let caller = exchange.requester.caller.as_deref();
        let reference = exchange
            .destination(message)
            .ok_or("the requester named no address")?;
        let address = &reference.address;
        let Some((peer, url)) = gateway.config.recipient(exchange.side, caller, address) else {
            return Err(format!(
                "{address} is no longer among the requester's callbacks"
            ));
        };
        if caller.is_some()
            && let Some(kind) = exchange.kind()
            && !peer.allow.contains(&permission_to_read(kind))
        {
            return Err("the requester's `allow` no longer covers this request".to_owned());
        }
        Ok(Self {
            gateway,
            exchange,
            message,
            peer,
            url,
            reference,
        })
    }

    /// The header of a reply to the exchange's request.
    fn reply_header(&self) -> Header {
        let relates_to = Some(self.exchange.requester.message_id.clone());
        Header {
            message_id: self.message.id.clone(),
            ..Header::reply(self.reference.clone(), relates_to)
        }
    }

    /// Sends an asynchronous response, or Deferred Results. With a `deferral`, more will follow.
    async fn send_answer(&self, payload: &Payload, deferral: Option<Deferral>) -> Outcome {
        let exchange = self.exchange;
        let config = &self.gateway.config;
        let Some(request) = &exchange.request else {
            return Outcome::Undeliverable("the exchange has no request".to_owned());
        };
        let mut results = match load(self.gateway, payload).await {
            Ok(results) => results,
            Err(error @ disk::Error::Damaged(_)) => {
                return Outcome::Undeliverable(error.to_string());
            }
            Err(error) => return Outcome::Failed(error.to_string()),
        };
        let patients = patients::compare_stored(config, exchange, &mut results);
        let mut answer = exchange.compose(results, payload.errors.clone(), deferral);
        locate_errors(&mut answer, exchange, &config.home);
        let content =
            audit::Outcome::of_results(&answer.results, request.documents()).naming(patients);

        let kind = request.kind();
        if let Body::Results(_) = self.message.body {
            let transaction = results_transaction(exchange.side, kind);
            let call = |endpoint| self.call_with_results(endpoint, kind, answer);
            return self.send_audited(Some(transaction), content, call).await;
        }
        let transaction = request_transaction(exchange.side, kind);
        let write = |writer: &mut _, parts: &mut _| answer.write(kind, None, writer, parts);
        let reply = Outgoing::new(
            transaction.reply_action,
            &self.reply_header(),
            transaction.packaging,
            write,
        );
        self.send_reply(reply, Some(transaction), content).await
    }

    /// Sends Deferred Results, and returns their acknowledgement.
    async fn call_with_results(
        &self,
        endpoint: Endpoint,
        kind: Kind,
        answer: Answer<Attachment>,
    ) -> Result<RegistryResponse, Failure> {
        let side = self.exchange.side;
        let callback = self.exchange.requester.callback.as_ref();
        let to = callback.map_or(endpoint.url.as_str(), |callback| &callback.endpoint);
        let request_id = callback.map(|callback| callback.request_id.as_str());
        let header = Header {
            message_id: self.message.id.clone(),
            ..Header::request(to)
        };
        let awaited = self
            .gateway
            .expect_reply(&self.peer, &self.message.id, side)
            .await?;
        let write = |writer: &mut _, parts: &mut _| answer.write(kind, request_id, writer, parts);
        let reply = endpoint
            .call(results_transaction(side, kind), header, awaited, write)
            .await;
        read_acknowledgement(reply)
    }

    /// Sends a reply, which needs no acknowledgement.
    async fn send_reply(
        &self,
        reply: Outgoing,
        transaction: Option<&'static Transaction>,
        content: audit::Outcome,
    ) -> Outcome {
        let call = |endpoint: Endpoint| async move {
            endpoint.notify(reply).await?;
            Ok(RegistryResponse::success())
        };
        self.send_audited(transaction, content, call).await
    }

    /// Makes the `call` that delivers the message, and audits its `content`.
    async fn send_audited<F>(
        &self,
        transaction: Option<&'static Transaction>,
        content: audit::Outcome,
        call: impl FnOnce(Endpoint) -> F,
    ) -> Outcome
    where
        F: Future<Output = Result<RegistryResponse, Failure>>,
    {
        let event = Event::delivery(
            &self.gateway.auditor,
            self.exchange,
            transaction,
            content.clone(),
        );
        let audited = |sent: &Sent| match sent {
            Sent::Answered(acknowledgement) if acknowledgement.is_success() => content,
            _ => content.remarking("Sent, but not acknowledged"),
        };
        let destination = self
            .gateway
            .destinations
            .peer(&self.peer, &self.url, self.exchange);
        match destination
            .send(event, |endpoint| Sent::after(call(endpoint)), audited)
            .await
        {
            Ok(Sent::Answered(acknowledgement)) => outcome_of_acknowledgement(acknowledgement),
            Ok(Sent::Unanswered(failure)) | Err(failure) => outcome_of_failure(failure),
        }
    }
}

/// A message that may have arrived. To the audit trail that is a disclosure, whatever came back.
enum Sent {
    Answered(RegistryResponse),
    Unanswered(Failure),
}

impl Sent {
    /// Awaits a call, and fails only if its message has surely not arrived.
    async fn after(
        call: impl Future<Output = Result<RegistryResponse, Failure>>,
    ) -> Result<Self, Failure> {
        match call.await {
            Ok(acknowledgement) => Ok(Self::Answered(acknowledgement)),
            Err(failure) if failure.surely_not_delivered() => Err(failure),
            Err(failure) => Ok(Self::Unanswered(failure)),
        }
    }
}

/// Loads a message's results, and checks that its documents are undamaged.
async fn load(gateway: &Gateway, payload: &Payload) -> Result<Results<Attachment>, disk::Error> {
    let Some(stored) = &payload.results else {
        return Ok(Results::default());
    };
    let results = gateway.store.load(stored).await?;
    for document in &results.documents {
        if let Err(error) = document.content.verify().await {
            return Err(disk::Error::Damaged(error.to_string()));
        }
    }
    Ok(as_attachments(results))
}

/// What the reply to a message of Deferred Results means for that message.
pub fn outcome_of_reply(reply: Result<Arc<soap::Message>, Failure>) -> Outcome {
    match read_acknowledgement(reply) {
        Ok(acknowledgement) => outcome_of_acknowledgement(acknowledgement),
        Err(failure) => outcome_of_failure(failure),
    }
}

fn read_acknowledgement(
    reply: Result<Arc<soap::Message>, Failure>,
) -> Result<RegistryResponse, Failure> {
    Ok(RegistryResponse::read(reply?.envelope.body()?)?)
}

/// A Success that lists an error counts as a Failure: results that may not have been kept must not be deleted.
fn outcome_of_acknowledgement(acknowledgement: RegistryResponse) -> Outcome {
    if acknowledgement.status == Status::Success {
        Outcome::Acknowledged(RegistryResponse::new(acknowledgement.errors))
    } else {
        Outcome::Acknowledged(acknowledgement)
    }
}

/// A refusal parks the message, and after any other failure it is tried again (invariant 11).
fn outcome_of_failure(failure: Failure) -> Outcome {
    if let Failure::Unaudited(cause) = failure {
        return Outcome::Failed(cause);
    }
    if failure.is_refusal() {
        return Outcome::Undeliverable(format!("the requester {failure}"));
    }
    tracing::info!(
        "a delivery failed: the requester {}",
        failure.without_fault_text()
    );
    Outcome::Failed(format!("the requester {failure}"))
}
