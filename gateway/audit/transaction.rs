//! One side of one transaction, as the audit trail, the metrics and the log each see it.

use std::time::Instant;

use deferred_store::{Exchange, Side};
use soap::xml::{Element, Fragment};
use url::Url;
use xds::rim::{Code, set};
use xds::{
    DocumentRequest, PixQuery, RegistryError, RegistryResponse, Request, Results, Status, Transaction,
};

use super::Unwritable;
use super::message::{Message, Object, Participant, dicom};
use crate::gateway::Gateway;
use crate::inbound::routes::path_of;
use crate::outbound::Failure;

const HOME: &str = "urn:ihe:iti:xca:2010:homeCommunityId";

pub struct Event {
    transaction: &'static Transaction,
    requester: Participant,
    responder: Participant,
    /// What the metrics call the other side.
    peer: String,
    user: Option<xds::User>,
    patient: Option<String>,
    objects: Vec<Object>,
    documents: Vec<DocumentRequest>,
    started: Instant,
    /// How to record it if it is dropped unrecorded.
    last_resort: Option<LastResort>,
}

type LastResort = Box<dyn FnOnce(Vec<Message>) + Send + Sync>;

/// What has been sent stays sent when the requester hangs up, or a shutdown cuts a call short.
impl Drop for Event {
    fn drop(&mut self) {
        if let Some(write) = self.last_resort.take() {
            write(self.messages(&Outcome::failure("Abandoned before its outcome was known")));
        }
    }
}

/// How it went.
pub struct Outcome {
    status: Status,
    /// Error codes, or a cause without patient data.
    description: String,
    /// For each requested document whether it came, if it came or failed.
    fates: Vec<Option<bool>>,
    /// No usable answer came at all.
    is_failure_to_answer: bool,
}

impl Outcome {
    fn new(status: Status, errors: &[RegistryError], fates: Vec<Option<bool>>) -> Self {
        let codes: std::collections::BTreeSet<_> =
            errors.iter().filter(|e| e.is_error()).map(|e| format!("{:.60}", e.code)).collect();
        Self { status, description: Vec::from_iter(codes).join(" "), fates, is_failure_to_answer: false }
    }

    pub fn of_results<C>(results: &Results<C>, requested: &[DocumentRequest]) -> Self {
        let came: std::collections::HashSet<_> =
            results.documents.iter().map(|document| &document.id).collect();
        let fates = requested
            .iter()
            .zip(results.settles(requested))
            .map(|(item, settled)| settled.then(|| came.contains(item)));
        Self::new(results.status(), &results.errors, fates.collect())
    }

    pub fn of_response(response: &RegistryResponse, requested: &[DocumentRequest]) -> Self {
        let failed = Results::<()>::failed(response.errors.clone()).settles(requested);
        Self::new(response.status, &response.errors, failed.into_iter().map(|failed| Some(!failed)).collect())
    }

    pub fn failure(cause: impl ToString) -> Self {
        Self {
            status: Status::Failure,
            description: cause.to_string(),
            fates: Vec::new(),
            is_failure_to_answer: true,
        }
    }

    pub fn success() -> Self {
        Self::new(Status::Success, &[], Vec::new())
    }
}

fn host(url: &str) -> Option<String> {
    Url::parse(url).ok()?.host_str().map(str::to_owned)
}

impl Event {
    /// We answer the exchange's requester.
    pub fn served(gateway: &Gateway, exchange: &Exchange, transaction: &'static Transaction) -> Self {
        Self::served_at(gateway, exchange, transaction, path_of(exchange.side, transaction))
    }

    pub fn served_at(
        gateway: &Gateway,
        exchange: &Exchange,
        transaction: &'static Transaction,
        path: &str,
    ) -> Self {
        let (url, caller) = (gateway.url(exchange.side, path), &exchange.requester);
        let id = caller.reply_to.clone().unwrap_or_default().address;
        let requester = Participant {
            id,
            name: caller.caller.clone(),
            host: caller.address.map(|ip| ip.to_string()),
            ..Participant::default()
        };
        let responder = Participant { host: host(&url), id: url, is_us: true, ..Participant::default() };
        Self::new(
            gateway,
            exchange,
            transaction,
            requester,
            responder,
            caller.caller.as_deref().unwrap_or("unidentified"),
        )
    }

    /// We ask `peer`, at `url`, on the exchange's behalf.
    pub fn asked(
        gateway: &Gateway,
        exchange: &Exchange,
        transaction: &'static Transaction,
        peer: &str,
        url: &str,
    ) -> Self {
        let asynchronous =
            gateway.config.partner(Some(peer)).is_some_and(|partner| partner.peer.asynchronous);
        let us =
            gateway.url(Side::Responding, if asynchronous { crate::inbound::routes::REPLIES } else { "" });
        let requester = Participant { host: host(&us), id: us, is_us: true, ..Participant::default() };
        let responder = Participant {
            id: url.to_owned(),
            name: Some(peer.to_owned()),
            host: host(url),
            ..Participant::default()
        };
        Self::new(gateway, exchange, transaction, requester, responder, peer)
    }

    fn new(
        gateway: &Gateway,
        exchange: &Exchange,
        transaction: &'static Transaction,
        requester: Participant,
        responder: Participant,
        peer: &str,
    ) -> Self {
        let user = exchange.subject.user.clone().filter(xds::User::is_verified);
        let patient = exchange.subject.patient.clone().or_else(|| user.as_ref()?.patients.first().cloned());
        let requester = Participant { is_requester: true, ..requester };
        let (append, home) = (gateway.trail.appender(), gateway.config.home.clone());
        let last_resort =
            move |messages: Vec<Message>| append(messages.iter().map(|m| m.write(&home)).collect());
        Self {
            transaction,
            requester,
            responder,
            peer: peer.to_owned(),
            user,
            patient,
            objects: Vec::new(),
            documents: Vec::new(),
            started: Instant::now(),
            last_resort: Some(Box::new(last_resort)),
        }
    }

    fn kind(&self) -> Code {
        Code::new(self.transaction.number, self.transaction.name, "IHE Transactions")
    }

    fn query(&self, id: &str, xml: &Fragment) -> Object {
        Object { query: Some(xml.text()), ..Object::new(id, (2, 24), self.kind()) }
            .detail("QueryEncoding", Some("UTF-8"))
    }

    pub fn about<'a>(mut self, request: impl Into<Option<&'a Request>>) -> Self {
        let Some(request) = request.into() else { return self };
        if let Some(query) = request.query() {
            self.patient = query.patient_id().ok().flatten().or(self.patient.take());
            self.objects.push(
                self.query(&query.query_id, &Fragment::build(|w| query.write(w)))
                    .detail(HOME, query.home.as_ref()),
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
        self.last_resort = None;
    }

    pub fn documents(&self) -> &[DocumentRequest] {
        &self.documents
    }

    pub fn about_pix(mut self, query: &PixQuery) -> Self {
        self.patient = Some(query.patient.to_string());
        self.objects.push(self.query("PIXV3 query", &query.parameters()));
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
                Code::new(set::NODE, "submission set classificationNode", "IHE XDS Metadata"),
            )
        };
        self.patient = value(set::PATIENT_ID).or(self.patient.take());
        self.objects.extend(value(set::UNIQUE_ID).map(|id| set(id).detail(HOME, home)));
        let removed = |id: &String| {
            Object::new(
                id,
                (2, 3),
                Code::new("urn:ihe:iti:2017:ObjectRef", "registry object reference", "IHE XDS Metadata"),
            )
        };
        self.objects.extend(xds::read_remove_objects(body).iter().flatten().map(removed));
        self.about_documents(
            &DocumentRequest::read_all(body, xds::ns::RMD, "RemoveDocumentsRequest").unwrap_or_default(),
        )
    }

    /// For a call that has been made. If the trail fails it keeps the record, and the request's own is refused.
    pub fn note(mut self, gateway: &Gateway, outcome: Outcome) {
        gateway.trail.note(self.finish(gateway, &outcome));
    }

    /// Makes the call, and notes how it went.
    pub fn around<T>(
        self,
        gateway: &Gateway,
        call: impl Future<Output = Result<T, Failure>>,
        outcome: impl FnOnce(&T) -> Outcome,
    ) -> impl Future<Output = Result<T, Failure>> {
        // An `async fn` would hold the call twice, and so would each future around it.
        let call = Box::pin(call);
        async move {
            let answer = call.await;
            match answer.as_ref().map(outcome) {
                Ok(outcome) => self.note(gateway, outcome),
                Err(failure) => {
                    tracing::warn!("{} {}", self.peer, failure.discreet());
                    if let Failure::Tls(cause) = failure {
                        super::denied(gateway, super::Denial::Node, &self.peer, None, cause).await;
                    }
                    self.note(gateway, Outcome::failure(failure.discreet()));
                }
            }
            answer
        }
    }

    pub async fn record(mut self, gateway: &Gateway, outcome: Outcome) -> Result<(), Unwritable> {
        gateway.trail.append(self.finish(gateway, &outcome)).await
    }

    /// Logs and counts it, and returns its records.
    fn finish(&mut self, gateway: &Gateway, outcome: &Outcome) -> Vec<String> {
        self.last_resort = None;
        let (elapsed, we_ask) = (self.started.elapsed(), self.requester.is_us);
        let label = self.transaction.label();
        let word =
            if outcome.is_failure_to_answer { "fault".to_owned() } else { format!("{:?}", outcome.status) };
        tracing::info!(
            transaction = label,
            peer = self.peer,
            outcome = word,
            ms = elapsed.as_millis() as u64,
            "{}",
            if we_ask { "asked" } else { "answered" }
        );
        let problem = outcome.is_failure_to_answer.then_some(outcome.description.as_str());
        gateway.metrics.observe(we_ask, &self.peer, self.transaction, &word, elapsed, problem);
        self.messages(outcome).iter().map(|message| message.write(&gateway.config.home)).collect()
    }

    /// A partial success makes two records (3.18.5.1), and each lists its own documents (3.43.6.1).
    fn messages(&self, outcome: &Outcome) -> Vec<Message> {
        let (export, import) = (dicom("110106", "Export"), dicom("110107", "Import"));
        let retrieves = matches!(self.transaction.number, "ITI-39" | "ITI-43");
        let (id, action) = match (self.transaction.number, self.requester.is_us) {
            ("ITI-18" | "ITI-38" | "ITI-45", _) => (dicom("110112", "Query"), "E"),
            ("ITI-62" | "ITI-86", _) => (dicom("110110", "Patient Record"), "D"),
            ("ITI-57" | "ITI-92", we_ask) => (if we_ask { export } else { import }, "U"),
            (_, we_ask) if we_ask == retrieves => (import, "C"),
            _ => (export, "R"),
        };
        // The source is where the data comes from, which in a retrieve is the responder.
        let mut participants = vec![self.requester.clone(), self.responder.clone()];
        participants.rotate_left(usize::from(retrieves));
        participants[0].role = Some(dicom("110153", "Source Role ID"));
        participants[1].role = Some(dicom("110152", "Destination Role ID"));

        let message = |failed: bool| {
            let fated: Vec<_> = self
                .documents
                .iter()
                .zip(&outcome.fates)
                .filter(|(_, fate)| **fate == Some(!failed))
                .map(|(item, _)| item)
                .collect();
            let nothing_yet = !failed && fated.is_empty() && !self.documents.is_empty();
            let documents = if fated.is_empty() { self.documents.iter().collect() } else { fated };
            let notes = [
                self.transaction.is_deferred_results().then_some("Deferred Results"),
                nothing_yet.then_some("Deferred: none of these documents has been sent yet"),
                failed.then_some(outcome.description.as_str()),
            ];
            let patient = self.patient.as_deref().map(Object::patient);
            Message {
                failed,
                description: Some(notes.into_iter().flatten().collect::<Vec<_>>().join(". "))
                    .filter(|text| !text.is_empty()),
                user: self.user.clone(),
                objects: patient
                    .into_iter()
                    .chain(self.objects.clone())
                    .chain(documents.into_iter().map(Object::document))
                    .collect(),
                ..Message::new(id.clone(), Some(self.kind()), action, participants.clone())
            }
        };
        match outcome.status {
            Status::Success => vec![message(false)],
            Status::PartialSuccess => vec![message(false), message(true)],
            Status::Failure => vec![message(true)],
        }
    }
}
