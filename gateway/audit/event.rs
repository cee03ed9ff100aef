//! One side of one transaction, as the audit trail, the metrics and the log each see it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use deferred_store::{Exchange, Side};
use soap::xml::{Element, Fragment};
use url::Url;
use xds::rim::{Code, set};
use xds::{DocumentRequest, PatientId, PixQuery, Request, Transaction};

use super::auditor::Auditor;
use super::message::{Object, ObjectKind, Participant};
use super::outcome::Outcome;
use super::records::Facts;
use super::writer::Unwritable;
use crate::config::Peer;
use crate::telemetry::metrics::Direction;
use crate::transport::addresses::{REPLIES, path_of};

/// The name of the detail that gives the community of a query or a submission set.
const HOME_DETAIL: &str = "urn:ihe:iti:xca:2010:homeCommunityId";

/// One side of one transaction, from its start until it is recorded.
pub struct Event {
    pub(super) auditor: Arc<Auditor>,
    facts: Facts,
    /// What the metrics and the log call the other side.
    peer: String,
    started: Instant,
    /// Whether it is still to be recorded if it is dropped.
    is_unrecorded: bool,
}

/// Records an event that is abandoned. What has been sent stays sent when the requester hangs up,
/// or a shutdown cuts a call short.
impl Drop for Event {
    fn drop(&mut self) {
        if self.is_unrecorded {
            let lines = self.lines(&Outcome::failure("Abandoned before its outcome was known"));
            self.auditor.trail.append_without_waiting(lines);
        }
    }
}

// Beginning an event.
impl Event {
    /// Begins the event of answering the exchange's requester.
    pub fn served(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: &'static Transaction,
    ) -> Self {
        Self::served_at(auditor, exchange, Some(transaction), path_of(transaction))
    }

    /// Begins the event of answering the exchange's requester, which asked at `path`.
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
        let responder = gateway_at(url);
        let peer = caller.caller.as_deref().unwrap_or("unidentified");
        Self::new(auditor, exchange, transaction, requester, responder, peer)
    }

    /// Begins the event of sending the requester a message from the outbox, which holds `content`.
    pub fn delivery(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: Option<&'static Transaction>,
        content: Outcome,
    ) -> Self {
        let path = transaction.map_or("", |transaction| path_of(transaction));
        let mut event =
            Self::served_at(auditor, exchange, transaction, path).about(exchange.request.as_ref());
        let facts = &mut event.facts;
        for request in &facts.documents {
            let unique_id = &request.document;
            if let Some(patient) = exchange.patient_of(unique_id) {
                facts
                    .document_patients
                    .insert(unique_id.clone(), patient.to_owned());
            }
        }
        facts.delivered = Some(content);
        event
    }

    /// Begins the event of calling a partner on the exchange's behalf. [`Self::at`] says where.
    pub fn to_partner(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: &'static Transaction,
        partner: &Peer,
    ) -> Self {
        let reply_path = if partner.asynchronous { REPLIES } else { "" };
        Self::call(auditor, exchange, transaction, &partner.key, reply_path)
    }

    /// Begins the event of calling the backend or the PIX manager on the exchange's behalf.
    /// `name` is what the metrics call it.
    pub fn to_service(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: &'static Transaction,
        name: &str,
    ) -> Self {
        Self::call(auditor, exchange, transaction, name, "")
    }

    /// Begins the event of a call whose reply comes to `reply_path` on this gateway.
    fn call(
        auditor: &Arc<Auditor>,
        exchange: &Exchange,
        transaction: &'static Transaction,
        peer: &str,
        reply_path: &str,
    ) -> Self {
        let requester = gateway_at(auditor.addresses.url(Side::Responding, reply_path));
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
            let asserted = user.as_ref()?.patients.first()?;
            Some(PatientId::normalize(asserted))
        });
        let requester = Participant {
            is_requester: true,
            ..requester
        };
        let facts = Facts {
            transaction,
            requester,
            responder,
            user,
            patient,
            objects: Vec::new(),
            documents: Vec::new(),
            document_patients: HashMap::new(),
            delivered: None,
        };
        Self {
            auditor: auditor.clone(),
            facts,
            peer: peer.to_owned(),
            started: Instant::now(),
            is_unrecorded: true,
        }
    }
}

// Saying what it is about.
impl Event {
    /// Returns what the log calls the other side.
    pub fn peer(&self) -> &str {
        &self.peer
    }

    /// Returns the documents that the request names.
    pub fn documents(&self) -> &[DocumentRequest] {
        &self.facts.documents
    }

    /// Names the URL of the other side.
    pub fn at(mut self, url: &str) -> Self {
        let other = if self.facts.requester.is_us {
            &mut self.facts.responder
        } else {
            &mut self.facts.requester
        };
        other.id = url.to_owned();
        other.host = host(url);
        self
    }

    /// Names a query and its patient, or the documents of a retrieve.
    pub fn about<'a>(mut self, request: impl Into<Option<&'a Request>>) -> Self {
        let Some(request) = request.into() else {
            return self;
        };
        if let Some(query) = request.query() {
            if let Ok(Some(id)) = query.patient_id() {
                self.facts.patient = Some(PatientId::normalize(&id));
            }
            let xml = Fragment::build(|w| query.write(w));
            self.add_query(&query.query_id, &xml, query.home.as_ref());
        }
        self.about_documents(request.documents())
    }

    /// Names these documents in place of any that were named before.
    pub fn about_documents(mut self, documents: &[DocumentRequest]) -> Self {
        self.facts.documents = documents.to_vec();
        self
    }

    /// Names a PIX query and its patient.
    pub fn about_pix(mut self, query: &PixQuery) -> Self {
        self.facts.patient = Some(query.patient.normalized());
        self.add_query("PIXV3 query", &query.parameters(), None);
        self
    }

    /// Names the submission set and its patient, or the objects or documents that are to be removed.
    pub fn about_change(mut self, body: Element<'_>) -> Self {
        if let Some(patient) = external_identifier(body, set::PATIENT_ID) {
            self.facts.patient = Some(patient);
        }
        if let Some(unique_id) = external_identifier(body, set::UNIQUE_ID) {
            let home = body.descendants().find_map(|object| object.token("home"));
            self.facts.objects.push(submission_set(&unique_id, home));
        }
        for id in xds::read_remove_objects(body).unwrap_or_default() {
            self.facts.objects.push(object_reference(&id));
        }
        let removed = DocumentRequest::read_all(body, xds::ns::RMD, "RemoveDocumentsRequest");
        self.about_documents(&removed.unwrap_or_default())
    }

    /// Leaves the exchange's user out of the records.
    pub fn without_user(mut self) -> Self {
        self.facts.user = None;
        self
    }

    fn add_query(&mut self, id: &str, xml: &Fragment, home: Option<&xds::HomeCommunityId>) {
        let Some(id_type) = self.facts.event_type() else {
            return;
        };
        let mut query = Object::new(id, ObjectKind::QUERY, id_type)
            .detail("QueryEncoding", Some("UTF-8"))
            .detail(HOME_DETAIL, home);
        query.query = Some(xml.text());
        self.facts.objects.push(query);
    }
}

// Recording it.
impl Event {
    /// Ends the event without a record, because it is recorded elsewhere.
    pub fn dismiss(mut self) {
        self.is_unrecorded = false;
    }

    /// Records what is about to be sent. If that fails nothing may be sent, and nothing is recorded.
    pub async fn announce(mut self) -> Result<Self, Unwritable> {
        let lines = self.auditor.lines(&self.facts.records_before_sending());
        if let Err(error) = self.auditor.trail.append_before(lines).await {
            self.is_unrecorded = false;
            return Err(error);
        }
        Ok(self)
    }

    /// Records how an announced call went. Nobody waits for this record.
    pub fn conclude(mut self, outcome: &Outcome) {
        self.finish(outcome);
        if self.facts.is_our_query() && outcome.is_plain_success() {
            return;
        }
        self.auditor.trail.append_lazily(self.lines(outcome));
    }

    /// Records an answer that may be given, or results that may be taken, only if this succeeds.
    /// Otherwise the trail gets a record of the refusal, once it can be written.
    pub async fn record_first(mut self, outcome: &Outcome) -> Result<(), Unwritable> {
        // From here on the record is with the writer, even if the requester hangs up.
        self.is_unrecorded = false;
        let written = self.auditor.trail.append_before(self.lines(outcome)).await;
        if written.is_ok() {
            self.finish(outcome);
        } else {
            let refusal = Outcome::failure("Refused, because the audit trail could not be written");
            self.record(&refusal).await;
        }
        written
    }

    /// Records what has been done. If the trail fails, the record waits in memory.
    pub async fn record(mut self, outcome: &Outcome) {
        self.finish(outcome);
        let _ = self.auditor.trail.append(self.lines(outcome)).await;
    }

    /// Marks the event as recorded, and logs and counts it.
    fn finish(&mut self, outcome: &Outcome) {
        self.is_unrecorded = false;
        let Some(transaction) = self.facts.transaction else {
            return;
        };
        // A reply to a ReplyTo is not counted again when it is delivered.
        if self.facts.delivered.is_some() && !transaction.is_deferred_results() {
            return;
        }
        let elapsed = self.started.elapsed();
        let direction = if self.facts.requester.is_us {
            Direction::Asked
        } else {
            Direction::Answered
        };
        let label = outcome.label();
        tracing::info!(
            transaction = transaction.label(),
            peer = self.peer,
            outcome = label,
            ms = elapsed.as_millis() as u64,
            "{}",
            direction.verb()
        );
        let problem = outcome.problem();
        let metrics = &self.auditor.metrics;
        metrics.observe(direction, &self.peer, transaction, &label, elapsed, problem);
    }

    /// Returns the lines of the trail that record this outcome.
    fn lines(&self, outcome: &Outcome) -> Vec<String> {
        self.auditor.lines(&self.facts.records(outcome))
    }
}

/// Describes this gateway as the participant at one of its URLs.
fn gateway_at(url: String) -> Participant {
    Participant {
        host: host(&url),
        id: url,
        is_us: true,
        ..Participant::default()
    }
}

fn host(url: &str) -> Option<String> {
    Url::parse(url).ok()?.host_str().map(str::to_owned)
}

/// Returns the value of the first ExternalIdentifier of this scheme.
fn external_identifier(body: Element<'_>, scheme: &str) -> Option<String> {
    body.descendants()
        .find(|element| element.token("identificationScheme").as_deref() == Some(scheme))?
        .token("value")
}

fn submission_set(unique_id: &str, home: Option<String>) -> Object {
    let id_type = Code::new(
        set::NODE,
        "submission set classificationNode",
        "IHE XDS Metadata",
    );
    Object::new(unique_id, ObjectKind::JOB, id_type).detail(HOME_DETAIL, home)
}

fn object_reference(id: &str) -> Object {
    let id_type = Code::new(
        "urn:ihe:iti:2017:ObjectRef",
        "registry object reference",
        "IHE XDS Metadata",
    );
    Object::new(id, ObjectKind::REPORT, id_type)
}
