//! What comes back after a request of ours: a partner's Deferred Results, and asynchronous replies.

use std::sync::Arc;

use chrono::Utc;
use deferred_store::{Alongside, Error, Exchange, ExchangeId, Leg, Next, Refusal, Side, State};
use soap::{Addressing, Envelope, Fault, Message};
use tokio::time::{Instant, timeout_at};
use tracing::Instrument;
use xds::{Answer, ErrorCode, Kind, PatientId, RegistryError, RegistryResponse, Response, Status};

use crate::audit::{Denial, Event, Outcome};
use crate::config::{Caller, Partner, PatientIds};
use crate::identity::patients;
use crate::server::inbound::{Inbound, RawCopy, unavailable};
use crate::state::Gateway;
use crate::transport::outbound::{check_reply, spool_documents};

/// 3.38.4.2.3 and 3.39.4.3.3.
pub async fn serve(inbound: &Inbound, kind: Kind) -> Result<RegistryResponse, Fault> {
    let gateway = &inbound.gateway;
    let accepted = async {
        let response = Response::read(kind, inbound.body()?)
            .map_err(|malformed| format!("the results are not valid: {malformed}"))?;
        let request_id = response
            .head
            .request_id
            .clone()
            .ok_or(Refusal::NoRequestId)?;
        let exchange = gateway
            .store
            .find(&request_id)
            .await
            .map_err(unavailable)?
            .ok_or(Refusal::Unknown)?;
        let ours = accept(inbound, kind, &exchange, request_id, response)
            .instrument(crate::telemetry::trace::span(exchange.id))
            .await?;
        Ok((exchange.id, ours))
    };
    match accepted.await {
        Ok((id, ours)) => Ok(acknowledgement(gateway, id, &ours).await),
        Err(NotTaken::Fault(fault)) => Err(fault),
        Err(NotTaken::Refused(cause)) => {
            if let Some(ids) = ResultsIds::read(&inbound.message.envelope) {
                ids.record_refusal(gateway, inbound.caller_key()).await?;
            }
            inbound
                .deny(
                    Denial::Restricted,
                    Fault::sender(format!("Deferred Results: {cause}")),
                )
                .await;
            Ok(RegistryResponse::new([RegistryError::new(
                ErrorCode::XDSRegistryError,
                cause,
            )
            .at(&gateway.config.home)]))
        }
    }
}

/// What can be read of Deferred Results even if they are refused.
pub struct ResultsIds {
    request_id: String,
    message_id: String,
}

impl ResultsIds {
    pub fn read(envelope: &Envelope) -> Option<Self> {
        let message_id = envelope
            .headers(soap::ns::WSA, "MessageID")
            .next()
            .map(|id| id.trimmed_text());
        Some(Self {
            request_id: Response::request_id_in(envelope.body().ok()?)?,
            message_id: message_id.unwrap_or_default(),
        })
    }

    /// Gives the exchange a gap if the refused results were meant for it, since their sender will give them up.
    pub async fn record_refusal(
        self,
        gateway: &Gateway,
        caller: Option<&str>,
    ) -> Result<(), Fault> {
        let Self {
            request_id,
            message_id,
        } = self;
        let Some(exchange) = gateway.store.find(&request_id).await.map_err(unavailable)? else {
            return Ok(());
        };
        let sender = gateway.config.partner(caller).map(|partner| &partner.id);
        let is_stray =
            exchange.admit(Kind::Query, &request_id, sender, "") == Err(Refusal::Unknown);
        if is_stray || exchange.state() == State::Done {
            return Ok(());
        }
        let record =
            move |exchange: &mut Exchange| exchange.results_refused(&request_id, &message_id);
        match gateway.store.apply(exchange.id, record).await {
            Err(Error::Store(error)) => Err(unavailable(error)),
            Ok(()) | Err(Error::Refused(_)) => Ok(()),
        }
    }
}

/// A Failure acknowledgement tells the sender to give up, and a Receiver fault to try again (invariant 4).
enum NotTaken {
    Refused(String),
    Fault(Fault),
}

impl From<String> for NotTaken {
    fn from(cause: String) -> Self {
        Self::Refused(cause)
    }
}

impl From<Refusal> for NotTaken {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal.to_string())
    }
}

impl From<Fault> for NotTaken {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

/// Makes the results durable. Returns the MessageID under which they go on.
async fn accept(
    inbound: &Inbound,
    kind: Kind,
    exchange: &Exchange,
    request_id: String,
    response: Response<'_>,
) -> Result<String, NotTaken> {
    let (gateway, config, store) = (
        &inbound.gateway,
        &inbound.gateway.config,
        &inbound.gateway.store,
    );
    let sender = config
        .partner(inbound.caller_key())
        .map(|partner| partner.id.clone());
    let leg = exchange
        .legs()
        .iter()
        .find(|leg| leg.id == request_id)
        .ok_or(Refusal::Unknown)?;
    let receipt = leg.receipt_name(&inbound.message_id, &response.fingerprint());
    let (_, repeat) = exchange.admit(kind, &request_id, sender.as_ref(), &receipt)?;
    let partner = config
        .partner(Some(leg.community.as_str()))
        .ok_or(Refusal::Unknown)?;
    let request = exchange.request.as_ref().ok_or(Refusal::Unknown)?;
    let url = if kind == Kind::Query {
        &partner.query
    } else {
        &partner.retrieve
    };
    let event = Event::to_partner(
        &gateway.auditor,
        exchange,
        inbound.route.transaction,
        &partner.peer,
    )
    .at(url.as_ref().map_or("", url::Url::as_str))
    .about(request)
    .about_documents(&leg.documents);
    // A message that broke off is not taken in part: its sender will send it again.
    if let Some(error) = inbound.message.hold().await {
        return Err(if error == soap::Error::Unterminated {
            Fault::receiver(error)
        } else {
            error.into()
        }
        .into());
    }
    let mut is_unlinked = false;
    let (stored, progress) = if repeat {
        event.dismiss();
        (None, Next::Finished.into())
    } else {
        let ids = asked_as(gateway, exchange, leg, partner).await?;
        is_unlinked = ids.as_ref().is_some_and(Vec::is_empty);
        let ids = ids.unwrap_or_default();
        let asked = patients::asked_for(config, exchange, partner, &ids);
        let (Answer { results, deferral }, patients) = crate::actors::initiating::consolidate(
            config,
            partner,
            leg,
            request,
            &asked,
            response,
            &inbound.message,
        );
        let results = spool_documents(results, &leg.name).await;
        let outcome = Outcome::of_results(&results, &leg.documents).naming(patients);
        event.record_first(&outcome).await.map_err(unavailable)?;
        let progress = leg.progress(&results, deferral.into()).asked_as(&ids);
        (
            Some(store.save(results).await.map_err(unavailable)?),
            progress,
        )
    };
    let alongside = Alongside::saved(&stored);
    let message_id = inbound.message_id.clone();
    let receive = move |exchange: &mut Exchange| {
        let (index, _) = exchange.admit(kind, &request_id, sender.as_ref(), &receipt)?;
        let ours = exchange.receive(index, &receipt, stored, progress, Utc::now())?;
        if !repeat {
            exchange.results_taken(index, &message_id);
        }
        if is_unlinked {
            exchange.patient_id_changed(index);
        }
        Ok(ours)
    };
    store
        .update(exchange.id, alongside, receive)
        .await
        .map_err(|error| match error {
            Error::Refused(refusal) => refusal.into(),
            Error::Store(error) => unavailable(error).into(),
        })
}

/// The ids under which a leg's partner was asked, if they were looked up and can be known.
///
/// A leg lacks them if its results overtake the response, or if it was stored in format 2. The
/// patient's present ids then stand in, and there may be none any more.
async fn asked_as(
    gateway: &Gateway,
    exchange: &Exchange,
    leg: &Leg,
    partner: &Partner,
) -> Result<Option<Vec<PatientId>>, Fault> {
    let recorded = leg.patient_ids();
    if !recorded.is_empty() {
        return Ok(Some(recorded));
    }
    match partner.patient_ids {
        PatientIds::Same => Ok(None),
        PatientIds::Table => gateway
            .patients
            .ids_at(exchange, partner)
            .await
            .map_err(unavailable),
        PatientIds::Pix => Ok(gateway
            .patients
            .ids_at(exchange, partner)
            .await
            .ok()
            .flatten()),
    }
}

/// The consumer's acknowledgement if it comes in time; otherwise Success, since we hold the results (invariant 4).
async fn acknowledgement(gateway: &Gateway, id: ExchangeId, ours: &str) -> RegistryResponse {
    let deadline = Instant::now() + gateway.config.deferred.ack_wait;
    loop {
        let changed = gateway.store.changed(id);
        let Ok(Some(exchange)) = gateway.store.get(id).await else {
            return RegistryResponse::success();
        };
        let latest = exchange.acknowledgement(ours);
        if !latest.pending || timeout_at(deadline, changed).await.is_err() {
            return passed_on(&exchange, latest.response);
        }
    }
}

/// A consumer's acknowledgement, made consistent, and without its id and endpoint (invariant 2).
fn passed_on(
    exchange: &Exchange,
    RegistryResponse {
        status, mut errors, ..
    }: RegistryResponse,
) -> RegistryResponse {
    if status != Status::Success && !errors.iter().any(RegistryError::is_error) {
        errors.push(RegistryError::new(
            ErrorCode::XDSRegistryError,
            "the consumer refused the results, and gave no reason",
        ));
    }
    for (error, callback) in errors
        .iter_mut()
        .zip(exchange.requester.callback.iter().cycle())
    {
        crate::actors::backend::conceal(error, callback.endpoint.parse().ok().as_ref());
        for text in [&mut error.context, &mut error.text]
            .into_iter()
            .chain(&mut error.location)
        {
            *text = text.replace(&callback.request_id, "(the consumer's id)");
        }
    }
    RegistryResponse::new(errors)
}

/// Takes a WS-Addressing reply. It must relate to a message that we sent to this very caller.
pub async fn take_reply(
    gateway: &Gateway,
    side: Side,
    caller: Caller,
    addressing: Addressing,
    message: Message,
    copy: Option<RawCopy>,
) -> Result<(), Fault> {
    message.envelope.check_understood(&[])?;
    let is_acknowledgement = addressing
        .action
        .as_ref()
        .is_some_and(|action| action.ends_with("Acknowledgement"));
    let relates_to = addressing
        .relates_to
        .ok_or_else(|| Fault::header_required("RelatesTo"))?;
    let (caller, message) = (
        caller.as_ref().map(|peer| peer.key.as_str()),
        Arc::new(message),
    );
    let mut waiting = gateway
        .replies
        .deliver(&relates_to, side, caller, message.clone());
    // Its documents are read from this connection, which must therefore stay open for them.
    if let Some(error) = message.hold().await {
        return Err(error.into());
    }
    if let Some(copy) = copy.filter(|_| waiting != Some(true)) {
        waiting = gateway
            .store
            .relay_reply(&relates_to, side, caller, copy.finish().await?)
            .await
            .map_err(unavailable)?
            .or(waiting);
    }
    if waiting == Some(true) {
        return Ok(());
    }
    let is_caller = |key: Option<&str>| caller.is_none() || caller == key;
    let exchange = gateway.store.find(&relates_to).await.map_err(unavailable)?;
    let leg = exchange
        .iter()
        .flat_map(Exchange::legs)
        .find(|leg| leg.id == relates_to);
    match (&exchange, leg) {
        // An acknowledgement that comes after its time-out, or after a restart, still counts.
        (Some(exchange), None)
            if exchange.side == side && is_caller(exchange.requester.caller.as_deref()) =>
        {
            let (outcome, backoff) = (
                crate::actors::delivery::acknowledged(
                    check_reply(&message, &relates_to).map(|()| message.clone()),
                ),
                gateway.backoff(),
            );
            let record = move |exchange: &mut Exchange| {
                exchange.attempted(&relates_to, outcome, backoff, Utc::now())
            };
            gateway
                .store
                .apply(exchange.id, record)
                .await
                .map_err(unavailable)
        }
        // A repeat. Refusing it would park the results behind it at its sender.
        (_, Some(leg)) if side == Side::Responding && is_caller(Some(leg.community.as_str())) => {
            Ok(())
        }
        // So is an acknowledgement of a message that has left the outbox.
        _ if waiting.is_some() || is_acknowledgement => Ok(()),
        _ => Err(Fault::sender(
            "RelatesTo names no message that this gateway sent to you",
        )),
    }
}
