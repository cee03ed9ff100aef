//! One side of one transaction, as the audit trail, the metrics and the log each see it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use deferred_store::{Exchange, Side};
use soap::xml::{Element, Fragment};
use url::Url;
use xds::rim::{Code, set};
use xds::{DocumentRequest, PatientId, PixQuery, Request, Transaction};

use super::message::{Message, Object, Participant};
use super::{Auditor, Outcome, Unwritable};
use crate::config::Peer;
use crate::transport::addresses::{REPLIES, path_of};

const HOME: &str = "urn:ihe:iti:xca:2010:homeCommunityId";

/// One side of one transaction, from its start until it is recorded.
pub struct Event {
    /// Absent for an acknowledgement or a fault that goes to a ReplyTo.
    pub(super) transaction: Option<&'static Transaction>,
    pub(super) requester: Participant,
    pub(super) responder: Participant,
    /// What the metrics call the other side.
    peer: String,
    pub(super) user: Option<xds::User>,
    /// Whom the request concerns.
    pub(super) patient: Option<String>,
    pub(super) objects: Vec<Object>,
    pub(super) documents: Vec<DocumentRequest>,
    /// The patients of those documents whose entries were looked up, by uniqueId.
    pub(super) document_patients: HashMap<String, String>,
    /// What the message holds, if this is a delivery by the courier.
    pub(super) content: Option<Outcome>,
    started: Instant,
    pub(super) auditor: Arc<Auditor>,
    /// Whether it is still to be recorded if it is dropped.
    is_unrecorded: bool,
}

/// What has been sent stays sent when the requester hangs up, or a shutdown cuts a call short.
impl Drop for Event {
    fn drop(&mut self) {
        if self.is_unrecorded {
            let records = self.records(&Outcome::failure("Abandoned before its outcome was known"));
            self.auditor.trail.appender()(self.lines(&records));
        }
    }
}

fn host(url: &str) -> Option<String> {
    Url::parse(url).ok()?.host_str().map(str::to_owned)
}

impl Event {
    /// We answer the exchange's requester.
    pub fn served(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: &'static Transaction,
    ) -> Self {
        Self::served_at(auditor, exchange, Some(transaction), path_of(transaction))
    }

    /// We answer the exchange's requester, which asked at `path`.
    pub fn served_at(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: Option<&'static Transaction>,
        path: &str,
    ) -> Self {
        let url = auditor.addresses.url(exchange.side, path);
        let caller = &exchange.requester;
        let requester = Participant {
            id: caller.reply_to.clone().unwrap_or_default().address,
            name: caller.caller.clone(),
            host: caller.address.map(|ip| ip.to_string()),
            ..Participant::default()
        };
        let responder = Participant {
            host: host(&url),
            id: url,
            is_us: true,
            ..Participant::default()
        };
        let peer = caller.caller.as_deref().unwrap_or("unidentified");
        Self::new(auditor, exchange, transaction, requester, responder, peer)
    }

    /// We send the exchange's requester a message from its outbox, which holds `content`.
    pub fn delivery(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: Option<&'static Transaction>,
        content: Outcome,
    ) -> Self {
        let path = transaction.map_or("", |transaction| path_of(transaction));
        let mut event =
            Self::served_at(auditor, exchange, transaction, path).about(exchange.request.as_ref());
        for item in &event.documents {
            if let Some(patient) = exchange.patient_of(&item.document) {
                event
                    .document_patients
                    .insert(item.document.clone(), patient.to_owned());
            }
        }
        event.content = Some(content);
        event
    }

    /// We ask a partner on the exchange's behalf. [`Self::at`] says where.
    pub fn to_partner(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: &'static Transaction,
        partner: &Peer,
    ) -> Self {
        let reply_path = if partner.asynchronous { REPLIES } else { "" };
        Self::asked(auditor, exchange, transaction, &partner.key, reply_path)
    }

    /// We ask the backend or the PIX manager on the exchange's behalf. `name` is what the metrics call it.
    pub fn to_service(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: &'static Transaction,
        name: &str,
    ) -> Self {
        Self::asked(auditor, exchange, transaction, name, "")
    }

    fn asked(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: &'static Transaction,
        peer: &str,
        reply_path: &str,
    ) -> Self {
        let us = auditor.addresses.url(Side::Responding, reply_path);
        let requester = Participant {
            host: host(&us),
            id: us,
            is_us: true,
            ..Participant::default()
        };
        let responder = Participant {
            name: Some(peer.to_owned()),
            ..Participant::default()
        };
        Self::new(
            auditor,
            exchange,
            Some(transaction),
            requester,
            responder,
            peer,
        )
    }

    /// Names the URL of the other side.
    pub fn at(mut self, url: &str) -> Self {
        let other = if self.requester.is_us {
            &mut self.responder
        } else {
            &mut self.requester
        };
        other.id = url.to_owned();
        other.host = host(url);
        self
    }

    fn new(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: Option<&'static Transaction>,
        requester: Participant,
        responder: Participant,
        peer: &str,
    ) -> Self {
        let user = exchange.subject.user.clone().filter(xds::User::is_verified);
        let patient = exchange.subject.patient.clone().or_else(|| {
            user.as_ref()?
                .patients
                .first()
                .map(|id| PatientId::normalize(id))
        });
        let requester = Participant {
            is_requester: true,
            ..requester
        };
        Self {
            transaction,
            requester,
            responder,
            peer: peer.to_owned(),
            user,
            patient,
            objects: Vec::new(),
            documents: Vec::new(),
            document_patients: HashMap::new(),
            content: None,
            started: Instant::now(),
            auditor: auditor.clone(),
            is_unrecorded: true,
        }
    }

    /// The EventTypeCode.
    pub(super) fn kind(&self) -> Option<Code> {
        self.transaction
            .map(|transaction| Code::new(transaction.number, transaction.name, "IHE Transactions"))
    }

    /// What the log calls the other side.
    pub fn peer(&self) -> &str {
        &self.peer
    }

    fn add_query(&mut self, id: &str, xml: &Fragment, home: Option<&xds::HomeCommunityId>) {
        let Some(kind) = self.kind() else { return };
        let query = Object {
            query: Some(xml.text()),
            ..Object::new(id, (2, 24), kind)
        };
        self.objects.push(
            query
                .detail("QueryEncoding", Some("UTF-8"))
                .detail(HOME, home),
        );
    }

    pub fn about<'a>(mut self, request: impl Into<Option<&'a Request>>) -> Self {
        let Some(request) = request.into() else {
            return self;
        };
        if let Some(query) = request.query() {
            let patient = query
                .patient_id()
                .ok()
                .flatten()
                .map(|id| PatientId::normalize(&id));
            self.patient = patient.or(self.patient.take());
            self.add_query(
                &query.query_id,
                &Fragment::build(|w| query.write(w)),
                query.home.as_ref(),
            );
        }
        self.about_documents(request.documents())
    }

    pub fn about_documents(mut self, documents: &[DocumentRequest]) -> Self {
        self.documents = documents.to_vec();
        self
    }

    pub fn without_user(mut self) -> Self {
        self.user = None;
        self
    }

    /// For one that is recorded elsewhere.
    pub fn dismiss(mut self) {
        self.is_unrecorded = false;
    }

    pub fn documents(&self) -> &[DocumentRequest] {
        &self.documents
    }

    pub fn about_pix(mut self, query: &PixQuery) -> Self {
        self.patient = Some(query.patient.normalized());
        self.add_query("PIXV3 query", &query.parameters(), None);
        self
    }

    /// Names the submission set and its patient, or the objects that are to be removed.
    pub fn about_change(mut self, body: Element<'_>) -> Self {
        let value = |scheme| {
            body.descendants()
                .find(|e| e.token("identificationScheme").as_deref() == Some(scheme))?
                .token("value")
        };
        let home = body.descendants().find_map(|object| object.token("home"));
        let set = |id: String| {
            Object::new(
                &id,
                (2, 20),
                Code::new(
                    set::NODE,
                    "submission set classificationNode",
                    "IHE XDS Metadata",
                ),
            )
        };
        self.patient = value(set::PATIENT_ID).or(self.patient.take());
        self.objects
            .extend(value(set::UNIQUE_ID).map(|id| set(id).detail(HOME, home)));
        let removed = |id: &String| {
            Object::new(
                id,
                (2, 3),
                Code::new(
                    "urn:ihe:iti:2017:ObjectRef",
                    "registry object reference",
                    "IHE XDS Metadata",
                ),
            )
        };
        self.objects
            .extend(xds::read_remove_objects(body).iter().flatten().map(removed));
        self.about_documents(
            &DocumentRequest::read_all(body, xds::ns::RMD, "RemoveDocumentsRequest")
                .unwrap_or_default(),
        )
    }

    /// Records what is about to be sent. If that fails nothing may be sent, and nothing is recorded.
    pub async fn announce(mut self) -> Result<Self, Unwritable> {
        let written = self
            .auditor
            .trail
            .append_before(self.lines(&self.records_before_sending()))
            .await;
        if written.is_err() {
            self.is_unrecorded = false;
        }
        written.map(|()| self)
    }

    /// Records how a call went that was announced. Nobody waits for this record.
    pub fn conclude(mut self, outcome: &Outcome) {
        self.finish(outcome);
        if !(self.is_query_call() && outcome.is_plain_success()) {
            self.auditor.trail.note(self.lines(&self.records(outcome)));
        }
    }

    /// Records an answer that is given, or results that are taken, only if this succeeds.
    /// Otherwise the trail gets a record of the refusal, once it can be written.
    pub async fn record_first(mut self, outcome: &Outcome) -> Result<(), Unwritable> {
        // From here on the record is with the writer, even if the requester hangs up.
        self.is_unrecorded = false;
        let written = self
            .auditor
            .trail
            .append_before(self.lines(&self.records(outcome)))
            .await;
        if written.is_ok() {
            self.finish(outcome);
        } else {
            self.record(&Outcome::failure(
                "Refused, because the audit trail could not be written",
            ))
            .await;
        }
        written
    }

    /// Records what has been done. If the trail fails, the record waits in memory.
    pub async fn record(mut self, outcome: &Outcome) {
        self.finish(outcome);
        let _ = self
            .auditor
            .trail
            .append(self.lines(&self.records(outcome)))
            .await;
    }

    /// Logs and counts it. A reply to a ReplyTo is not counted again when it is delivered.
    fn finish(&mut self, outcome: &Outcome) {
        self.is_unrecorded = false;
        let is_counted = |transaction: &&Transaction| {
            self.content.is_none() || transaction.is_deferred_results()
        };
        let Some(transaction) = self.transaction.filter(is_counted) else {
            return;
        };
        let elapsed = self.started.elapsed();
        let we_ask = self.requester.is_us;
        let word = if outcome.is_failure_to_answer {
            "fault".to_owned()
        } else {
            format!("{:?}", outcome.status)
        };
        tracing::info!(
            transaction = transaction.label(),
            peer = self.peer,
            outcome = word,
            ms = elapsed.as_millis() as u64,
            "{}",
            if we_ask { "asked" } else { "answered" }
        );
        let problem = outcome
            .is_failure_to_answer
            .then_some(outcome.description.as_str());
        self.auditor
            .metrics
            .observe(we_ask, &self.peer, transaction, &word, elapsed, problem);
    }

    fn lines(&self, records: &[Message]) -> Vec<String> {
        records
            .iter()
            .map(|record| record.write(&self.auditor.home))
            .collect()
    }
}
