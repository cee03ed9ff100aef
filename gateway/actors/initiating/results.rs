//! Takes a partner's Deferred Results, and queues them for the consumer (3.38.4.2.3, 3.39.4.3.3).

use chrono::Utc;
use deferred_store::{Error, Exchange, Leg, Next, Progress, Refusal, Stored, UpdateOptions};
use soap::Fault;
use tracing::Instrument;
use url::Url;
use xds::{
    ErrorCode, HomeCommunityId, Kind, PatientId, RegistryError, RegistryResponse, Request, Response,
};

use super::acknowledgement::wait_for_consumer;
use super::consolidate::consolidate;
use super::refused::ResultsIds;
use crate::actors::errors::unavailable;
use crate::actors::request::Admitted;
use crate::audit::{Denial, Event, Outcome};
use crate::config::{Partner, PatientIds};
use crate::identity::patients;
use crate::state::Gateway;
use crate::telemetry::trace;
use crate::transport::outbound::spool_documents;

/// Why results are not taken (invariant 4).
enum NotTaken {
    /// Gets a Failure acknowledgement, which tells the sender to give up.
    Refused(String),
    /// A Receiver fault tells it to try again.
    Fault(Fault),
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

/// Takes one message of Deferred Results, and returns its acknowledgement.
pub async fn take_results(admitted: &Admitted, kind: Kind) -> Result<RegistryResponse, Fault> {
    match take(admitted, kind).await {
        Ok(acknowledgement) => Ok(acknowledgement),
        Err(NotTaken::Refused(cause)) => refuse(admitted, cause).await,
        Err(NotTaken::Fault(fault)) => Err(fault),
    }
}

/// Finds the exchange that the results belong to, stores them, and waits a moment for the consumer.
async fn take(admitted: &Admitted, kind: Kind) -> Result<RegistryResponse, NotTaken> {
    let gateway = admitted.gateway();
    let response = Response::read(kind, admitted.body()?).map_err(|malformed| {
        NotTaken::Refused(format!("the results are not valid: {malformed}"))
    })?;
    let request_id = response
        .head
        .request_id
        .clone()
        .ok_or(Refusal::NoRequestId)?;
    let found = gateway.store.find(&request_id).await.map_err(unavailable)?;
    let exchange = found.ok_or(Refusal::Unknown)?;

    let our_message_id = make_durable(admitted, kind, &exchange, &request_id, response)
        .instrument(trace::span(exchange.id))
        .await?;
    Ok(wait_for_consumer(gateway, exchange.id, &our_message_id).await)
}

/// Records that results are refused for good, and returns the acknowledgement that says so.
async fn refuse(admitted: &Admitted, cause: String) -> Result<RegistryResponse, Fault> {
    if let Some(ids) = ResultsIds::read(&admitted.message.envelope) {
        ids.record_refusal(&admitted.origin).await?;
    }
    let reason = Fault::sender(format!("Deferred Results: {cause}"));
    admitted.origin.deny(Denial::Restricted, reason).await;
    let error = RegistryError::new(ErrorCode::XDSRegistryError, cause);
    Ok(RegistryResponse::new([
        error.at(&admitted.gateway().config.home)
    ]))
}

/// Puts the results in the exchange's outbox. Returns the MessageID under which they go on.
async fn make_durable(
    admitted: &Admitted,
    kind: Kind,
    exchange: &Exchange,
    request_id: &str,
    response: Response<'_>,
) -> Result<String, NotTaken> {
    let arrival = Arrival::expected(admitted, kind, exchange, request_id, &response)?;
    let event = arrival.event();
    // A message that broke off is not taken in part: its sender will send it again.
    admitted
        .message
        .read_to_end()
        .await
        .map_err(|error| match error {
            soap::Error::Unterminated => Fault::receiver(error),
            _ => Fault::from(error),
        })?;
    if arrival.is_repeat {
        event.dismiss();
        return arrival.commit(None).await;
    }
    let saved = arrival.save(response, event).await?;
    arrival.commit(Some(saved)).await
}

/// A message of Deferred Results that an exchange expects from this sender.
struct Arrival<'a> {
    admitted: &'a Admitted,
    kind: Kind,
    exchange: &'a Exchange,
    request: &'a Request,
    leg: &'a Leg,
    partner: &'a Partner,
    /// The community that sent it, if callers are identified.
    sender: Option<HomeCommunityId>,
    /// What the leg remembers this message by.
    receipt: String,
    /// Whether the same message has been taken before.
    is_repeat: bool,
}

/// Results that are in the store, but not yet in an exchange.
struct Saved {
    stored: Stored,
    progress: Progress,
    /// Whether the patient has no id at the partner any more.
    is_unlinked: bool,
}

impl<'a> Arrival<'a> {
    /// Fails unless the exchange has a leg that may get these results (invariant 5).
    fn expected(
        admitted: &'a Admitted,
        kind: Kind,
        exchange: &'a Exchange,
        request_id: &str,
        response: &Response<'_>,
    ) -> Result<Self, Refusal> {
        let config = &admitted.gateway().config;
        let sender = config
            .partner(admitted.origin.caller_key())
            .map(|partner| partner.id.clone());
        let leg = exchange
            .legs()
            .iter()
            .find(|leg| leg.id == request_id)
            .ok_or(Refusal::Unknown)?;
        let receipt = leg.receipt_name(&admitted.message_id, &response.fingerprint());
        let admission = exchange.admit_results(kind, request_id, sender.as_ref(), &receipt)?;
        let partner = config
            .partner(Some(leg.community.as_str()))
            .ok_or(Refusal::Unknown)?;
        let request = exchange.request.as_ref().ok_or(Refusal::Unknown)?;
        Ok(Self {
            admitted,
            kind,
            exchange,
            request,
            leg,
            partner,
            sender,
            receipt,
            is_repeat: admission.is_repeat,
        })
    }

    fn gateway(&self) -> &'a Gateway {
        self.admitted.gateway()
    }

    /// The audit event, in which we are still the one who asked.
    fn event(&self) -> Event {
        let url = match self.kind {
            Kind::Query => &self.partner.query,
            Kind::Retrieve => &self.partner.retrieve,
        };
        Event::to_partner(
            &self.gateway().auditor,
            self.exchange,
            self.admitted.transaction,
            &self.partner.peer,
        )
        .at(url.as_ref().map_or("", Url::as_str))
        .about(self.request)
        .about_documents(&self.leg.documents)
    }

    /// Checks the results, audits them, and saves them with their documents.
    async fn save(&self, response: Response<'_>, event: Event) -> Result<Saved, Fault> {
        let gateway = self.gateway();
        let ids = self.ids_asked_under().await?;
        let is_unlinked = ids.as_ref().is_some_and(Vec::is_empty);
        let ids = ids.unwrap_or_default();
        let asked = patients::asked_for(&gateway.config, self.exchange, self.partner, &ids);
        let (answer, patients) = consolidate(
            &gateway.config,
            self.partner,
            self.leg,
            self.request,
            &asked,
            response,
            &self.admitted.message,
        );
        let results = spool_documents(answer.results, &self.leg.name).await;

        let outcome = Outcome::of_results(&results, &self.leg.documents).naming(patients);
        event.record_first(&outcome).await.map_err(unavailable)?;
        let progress = self
            .leg
            .progress(&results, answer.deferral.into())
            .asked_as(&ids);
        let stored = gateway.store.save(results).await.map_err(unavailable)?;
        Ok(Saved {
            stored,
            progress,
            is_unlinked,
        })
    }

    /// The ids under which the partner was asked, if they were looked up and can be known.
    ///
    /// A leg lacks them if its results overtake the response, or if it was stored in format 2. The
    /// patient's present ids then stand in, and there may be none any more.
    async fn ids_asked_under(&self) -> Result<Option<Vec<PatientId>>, Fault> {
        let recorded = self.leg.patient_ids();
        if !recorded.is_empty() {
            return Ok(Some(recorded));
        }
        if self.partner.patient_ids == PatientIds::Same {
            return Ok(None);
        }
        match self
            .gateway()
            .patients
            .ids_at(self.exchange, self.partner)
            .await
        {
            Ok(ids) => Ok(ids),
            Err(_) if self.partner.patient_ids == PatientIds::Pix => Ok(None),
            Err(cause) => Err(unavailable(cause)),
        }
    }

    /// Changes the exchange, which may have moved on since it was read. A repeat has nothing `saved`.
    async fn commit(self, saved: Option<Saved>) -> Result<String, NotTaken> {
        let store = &self.gateway().store;
        let id = self.exchange.id;
        let request_id = self.leg.id.clone();
        let message_id = self.admitted.message_id.clone();
        let Self {
            kind,
            sender,
            receipt,
            ..
        } = self;
        let options = UpdateOptions::saved(saved.as_ref().map(|saved| &saved.stored));
        let receive = move |exchange: &mut Exchange| {
            let leg = exchange
                .admit_results(kind, &request_id, sender.as_ref(), &receipt)?
                .leg;
            let Some(saved) = saved else {
                // A repeat changes no leg, so its progress is not looked at.
                return exchange.receive(leg, &receipt, None, Next::Finished.into(), Utc::now());
            };
            let ours = exchange.receive(
                leg,
                &receipt,
                Some(saved.stored),
                saved.progress,
                Utc::now(),
            )?;
            // If this message was refused before, that gap closes.
            exchange.results_taken(leg, &message_id);
            if saved.is_unlinked {
                exchange.patient_id_changed(leg);
            }
            Ok(ours)
        };
        store
            .update(id, options, receive)
            .await
            .map_err(|error| match error {
                Error::Refused(refusal) => refusal.into(),
                Error::Store(error) => unavailable(error).into(),
            })
    }
}
