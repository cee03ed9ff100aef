//! The calls that the Initiating Gateway makes for a leg: to our backend, or to a partner.

use deferred_store::{Exchange, Leg, Next, Side};
use futures_util::future::join_all;
use url::Url;
use xds::ErrorCode::{XDSRegistryError, XDSUnknownPatientId};
use xds::{
    AskedPatient, Kind, PatientId, PatientsFound, RegistryError, Request, Response, Results,
};

use super::consolidate::consolidate;
use crate::actors::backend::{self, Streaming};
use crate::actors::errors::incomplete;
use crate::actors::plan::{LegContext, LegOutcome, Outage};
use crate::audit::{Event, Outcome};
use crate::config::{Partner, PatientIds};
use crate::identity::patients;
use crate::state::Gateway;
use crate::transport::addresses::{QUERY_RESULTS, RETRIEVE_RESULTS, request_transaction};
use crate::transport::outbound::{Endpoint, Failure, as_attachments, spool_documents};

/// A partner answers us as a Responding Gateway, and calls back on our listener for partners.
const PARTNER_SIDE: Side = Side::Responding;

/// Asks our own community. That it does not know the patient is no error, since others may.
pub async fn ask_backend(context: LegContext, request: Request) -> Result<LegOutcome, Outage> {
    let mut fetched = backend::ask(
        &context.gateway,
        &context.exchange,
        request,
        context.streaming,
    )
    .await;
    fetched
        .results
        .errors
        .retain(|error| !error.has_code(XDSUnknownPatientId));
    Ok(LegOutcome {
        patients: fetched.patients,
        ..LegOutcome::new(fetched.results, Next::Finished)
    })
}

/// Asks a partner under each id by which it knows the patient. Ours never goes in place of one.
pub async fn ask_partner(
    context: &LegContext,
    partner: &Partner,
    url: &Url,
    request: Request,
) -> LegOutcome {
    let gateway = &context.gateway;
    let ids = match gateway.patients.ids_at(&context.exchange, partner).await {
        // The partner does not know this patient.
        Ok(Some(ids)) if ids.is_empty() => return not_asked(context.leg(), partner),
        Ok(Some(ids)) => ids,
        // The request names no patient.
        Ok(None) => Vec::new(),
        Err(cause) => return failed(context.leg(), cause),
    };
    let asked = patients::asked_for(&gateway.config, &context.exchange, partner, &ids);
    let mut call = PartnerCall {
        context,
        partner,
        url,
        asked: &asked,
        is_only_call: true,
    };
    if partner.patient_ids == PatientIds::Same || ids.is_empty() {
        return call.make(request).await;
    }
    let mut outcome = if let [id] = &ids[..] {
        call.make(with_patient_id(&request, id)).await
    } else {
        call.is_only_call = false;
        let calls = ids
            .iter()
            .map(|id| call.make(with_patient_id(&request, id)));
        join_outcomes(join_all(calls).await)
    };
    outcome.patient_ids = ids;
    outcome
}

/// Leaves a leg's results out if the patient's id at its partner changed while the legs were being asked.
pub async fn leave_out_if_id_changed(
    gateway: &Gateway,
    exchange: &Exchange,
    leg: &Leg,
    outcome: &mut LegOutcome,
) {
    let cause = match gateway
        .patients
        .has_id_changed(exchange, leg, &outcome.patient_ids)
        .await
    {
        Ok(false) => return,
        Ok(true) => "they were asked for under an id that is no longer this patient's",
        Err(cause) => cause,
    };
    let context = format!(
        "results from {} are left out, because {cause}; ask again",
        leg.name
    );
    let error = RegistryError::new(XDSRegistryError, context).at(&leg.community);
    outcome.results = Results::failed([error]);
    outcome.patients = PatientsFound::default();
}

/// The outcome of a leg whose partner has no id for the patient.
fn not_asked(leg: &Leg, partner: &Partner) -> LegOutcome {
    let cause = format!(
        "{} was not asked, because no id of this patient there is known",
        leg.name
    );
    let warning = RegistryError::new(XDSRegistryError, cause)
        .at(&partner.id)
        .warning();
    LegOutcome {
        not_asked: Some(warning),
        ..LegOutcome::new(Results::default(), Next::Finished)
    }
}

fn failed(leg: &Leg, cause: impl std::fmt::Display) -> LegOutcome {
    LegOutcome::new(Results::default(), Next::Failed(leg.unavailable(cause)))
}

fn with_patient_id(request: &Request, id: &PatientId) -> Request {
    let mut request = request.clone();
    if let Request::Query(query) = &mut request {
        query.set_patient_id(Some(&id.to_string()));
    }
    request
}

/// The outcome of a leg that made several calls, none of which could defer.
fn join_outcomes(outcomes: Vec<LegOutcome>) -> LegOutcome {
    let mut all = LegOutcome::new(Results::default(), Next::Finished);
    for mut outcome in outcomes {
        if let Next::Failed(error) = outcome.next {
            outcome.results.errors.push(error);
        }
        all.results.merge(outcome.results);
        all.patients.kept.extend(outcome.patients.kept);
    }
    all
}

/// One ITI-38 or ITI-39 call to a partner.
#[derive(Clone, Copy)]
struct PartnerCall<'a> {
    context: &'a LegContext,
    partner: &'a Partner,
    url: &'a Url,
    /// Whose objects the partner may return.
    asked: &'a AskedPatient,
    /// A leg has one id for results to name, so it can defer only if it makes one call.
    is_only_call: bool,
}

impl PartnerCall<'_> {
    /// Makes the call, and audits it.
    async fn make(self, request: Request) -> LegOutcome {
        let LegContext {
            gateway, exchange, ..
        } = self.context;
        let leg = self.context.leg();
        let peer = &self.partner.peer;
        let transaction = request_transaction(PARTNER_SIDE, request.kind());
        let event =
            Event::to_partner(&gateway.auditor, exchange, transaction, peer).about(&request);
        let audited = |outcome: &LegOutcome| {
            Outcome::of_results(&outcome.results, &leg.documents).naming(outcome.patients.clone())
        };
        let destination = gateway.destinations.peer(peer, self.url, exchange);
        match destination
            .send(event, |endpoint| self.send(endpoint, request), audited)
            .await
        {
            Ok(outcome) => outcome,
            Err(failure) => failed(leg, failure),
        }
    }

    /// Sends the request, and waits for its response.
    async fn send(self, endpoint: Endpoint, mut request: Request) -> Result<LegOutcome, Failure> {
        let LegContext {
            gateway, exchange, ..
        } = self.context;
        let header = self.header(&endpoint, request.kind());
        // The consumer's id never leaves (invariant 2).
        if let Request::Query(query) = &mut request {
            query.id = if self.may_defer() {
                Some(self.context.leg().id.clone())
            } else {
                None
            };
        }
        let awaited = gateway
            .expect_reply(&self.partner.peer, &header.message_id, PARTNER_SIDE)
            .await?;
        let transaction = request_transaction(PARTNER_SIDE, request.kind());
        let call = endpoint.call(transaction, header, awaited, |writer, _| {
            request.write(writer)
        });
        let reply = gateway
            .circuit_breakers
            .call(&endpoint.url, exchange.id, call)
            .await?;
        self.read_response(&request, &reply).await
    }

    /// Whether the call is Deferred-Capable. Under TLS, a partner that we cannot identify could not call back.
    fn may_defer(self) -> bool {
        let can_call_back =
            self.context.gateway.tls.is_none() || self.partner.peer.identity.is_some();
        self.context.exchange.requester.callback.is_some() && can_call_back && self.is_only_call
    }

    /// The header, with our MessageID and our endpoint in place of the consumer's (invariant 2).
    fn header(self, endpoint: &Endpoint, kind: Kind) -> soap::Header {
        let mut header = endpoint.header(self.context.exchange.assertions.as_ref());
        if self.is_only_call {
            header.message_id = self.context.leg().id.clone();
        }
        if self.may_defer() {
            let path = match kind {
                Kind::Query => QUERY_RESULTS,
                Kind::Retrieve => RETRIEVE_RESULTS,
            };
            let url = self.context.gateway.addresses.url(PARTNER_SIDE, path);
            header.blocks.push(xds::deferred_response_endpoint(&url));
        }
        header
    }

    async fn read_response(
        self,
        request: &Request,
        reply: &soap::Message,
    ) -> Result<LegOutcome, Failure> {
        let config = &self.context.gateway.config;
        let leg = self.context.leg();
        let response = Response::read(request.kind(), reply.envelope.body()?)?;
        let (mut answer, patients) = consolidate(
            config,
            self.partner,
            leg,
            request,
            self.asked,
            response,
            reply,
        );
        // If a document broke off after we had deferred, the final results would look complete.
        if self.context.streaming == Streaming::Forbidden || answer.deferral.is_some() {
            answer.results = as_attachments(spool_documents(answer.results, &leg.name).await);
        }
        if answer.deferral.is_some() && !self.may_defer() {
            answer.deferral = None;
            answer
                .results
                .errors
                .push(incomplete(&leg.name, &self.partner.id));
        }
        Ok(LegOutcome {
            patients,
            ..LegOutcome::new(answer.results, answer.deferral.into())
        })
    }
}
