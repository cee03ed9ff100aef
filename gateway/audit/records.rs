//! Builds the audit records of one side of one transaction.

use std::collections::{BTreeMap, HashMap};

use xds::rim::Code;
use xds::{DocumentRequest, Status, Transaction};

use super::message::{Action, Message, Object, Participant, dicom};
use super::outcome::{Fate, Outcome};

/// All that the records of a transaction say, apart from its outcome.
pub struct Facts {
    /// Absent for an acknowledgement or a fault that goes to a ReplyTo.
    pub transaction: Option<&'static Transaction>,
    pub requester: Participant,
    pub responder: Participant,
    /// The person whom a verified assertion names.
    pub user: Option<xds::User>,
    /// Whom the request concerns.
    pub patient: Option<String>,
    /// What every record names: the query, the submission set, or the objects to be removed.
    pub objects: Vec<Object>,
    /// The documents that the request names.
    pub documents: Vec<DocumentRequest>,
    /// The patients of those documents whose entries were looked up, by uniqueId.
    pub document_patients: HashMap<String, String>,
    /// What the message holds, if this is a delivery by the courier.
    pub delivered: Option<Outcome>,
}

/// Which of a transaction's records is being made. A partial success has both (3.18.5.1).
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Success,
    Failure,
}

/// The documents of each record, under the patient whom it names.
type DocumentsByPatient<'a> = BTreeMap<Option<&'a str>, Vec<&'a DocumentRequest>>;

impl Facts {
    /// Builds the records that say how the transaction went.
    pub fn records(&self, outcome: &Outcome) -> Vec<Message> {
        let mut records = Vec::new();
        if outcome.status != Status::Failure {
            records.extend(self.records_of_part(Part::Success, outcome));
        }
        if outcome.status != Status::Success {
            records.extend(self.records_of_part(Part::Failure, outcome));
        }
        for patient in &outcome.patients.left_out {
            let note = "Objects of this patient came in the answer for another, and were left out";
            records.push(self.record(Part::Failure, note, Some(patient), &[]));
        }
        records
    }

    /// Builds the records that say what is about to be sent.
    pub fn records_before_sending(&self) -> Vec<Message> {
        let content = match &self.delivered {
            Some(delivered) => delivered.clone(),
            None => Outcome {
                fates: vec![Fate::Included; self.documents.len()],
                ..Outcome::success()
            },
        };
        let remark = if self.is_our_query() {
            "About to be sent; another record follows unless it succeeds"
        } else {
            "About to be sent; another record has the outcome"
        };
        self.records_of_part(Part::Success, &content.remarking(remark))
    }

    /// Builds one record for each patient, with their own documents (3.20.7.1, 3.43.6.1).
    fn records_of_part(&self, part: Part, outcome: &Outcome) -> Vec<Message> {
        let mut documents = match part {
            Part::Success => self.documents_with(Fate::Included, outcome),
            Part::Failure => self.documents_with(Fate::Failed, outcome),
        };
        let mut notes = Vec::new();
        if self.is_deferred_results() {
            notes.push("Deferred Results");
        }
        if let Some(remark) = outcome.remark {
            notes.push(remark);
        }
        if documents.is_empty() && !self.documents.is_empty() {
            documents = self.fallback_documents(part, outcome);
            if part == Part::Success {
                notes.push(self.no_document_note());
            }
        }
        if part == Part::Failure && !outcome.description.is_empty() {
            notes.push(&outcome.description);
        }
        let description = notes.join(". ");

        let mut records = Vec::new();
        for (patient, documents) in self.group_by_patient(part, outcome, documents) {
            records.push(self.record(part, &description, patient, &documents));
        }
        records
    }

    /// Returns the requested documents that have this fate in the outcome.
    fn documents_with(&self, wanted: Fate, outcome: &Outcome) -> Vec<&DocumentRequest> {
        let mut documents = Vec::new();
        for (document, fate) in self.documents.iter().zip(&outcome.fates) {
            if *fate == wanted {
                documents.push(document);
            }
        }
        documents
    }

    /// Returns the documents that a part's records name when the outcome assigns it none.
    fn fallback_documents(&self, part: Part, outcome: &Outcome) -> Vec<&DocumentRequest> {
        if !self.is_deferred_results() {
            return self.documents.iter().collect();
        }
        // Earlier messages may have held any of the requested documents, so a delivery that
        // failed names only its own.
        if part == Part::Failure
            && outcome.is_failure_to_answer
            && let Some(delivered) = &self.delivered
        {
            return self.documents_with(Fate::Included, delivered);
        }
        Vec::new()
    }

    /// Explains a success that holds none of the requested documents.
    fn no_document_note(&self) -> &'static str {
        if self.is_deferred_results() {
            "This message holds no document"
        } else {
            "Deferred: none of these documents has been sent yet"
        }
    }

    /// Decides which patients get a record, and with which documents. There is always one record.
    fn group_by_patient<'a>(
        &'a self,
        part: Part,
        outcome: &'a Outcome,
        documents: Vec<&'a DocumentRequest>,
    ) -> DocumentsByPatient<'a> {
        let request_patient = self.patient.as_deref();
        let mut by_patient = DocumentsByPatient::new();
        for document in documents {
            let entry_patient = self.document_patients.get(&document.document);
            let patient = entry_patient.map(String::as_str).or(request_patient);
            by_patient.entry(patient).or_default().push(document);
        }
        if by_patient.is_empty() && request_patient.is_some() {
            by_patient.insert(request_patient, Vec::new());
        }
        if part == Part::Success {
            for patient in &outcome.patients.kept {
                by_patient.entry(Some(patient)).or_default();
            }
        }
        if by_patient.is_empty() {
            by_patient.insert(None, Vec::new());
        }
        by_patient
    }

    /// Builds the record for one patient.
    fn record(
        &self,
        part: Part,
        description: &str,
        patient: Option<&str>,
        documents: &[&DocumentRequest],
    ) -> Message {
        let (event_id, action) = self.event_id_and_action();
        let mut message = Message::new(event_id, self.event_type(), action, self.participants());
        message.failed = part == Part::Failure;
        message.user = self.user.clone();
        if !description.is_empty() {
            message.description = Some(description.to_owned());
        }
        if let Some(patient) = patient {
            message.objects.push(Object::patient(patient));
        }
        message.objects.extend_from_slice(&self.objects);
        for document in documents {
            message.objects.push(Object::requested_document(document));
        }
        message
    }

    /// Returns the EventID and the EventActionCode.
    fn event_id_and_action(&self) -> (Code, Action) {
        let export = dicom("110106", "Export");
        let import = dicom("110107", "Import");
        let we_ask = self.requester.is_us;
        let we_receive_data = if self.is_retrieve() { we_ask } else { !we_ask };
        match self.transaction_number() {
            Some("ITI-18" | "ITI-38" | "ITI-45") => (dicom("110112", "Query"), Action::Execute),
            Some("ITI-62" | "ITI-86") => (dicom("110110", "Patient Record"), Action::Delete),
            Some("ITI-57" | "ITI-92") if we_receive_data => (import, Action::Update),
            Some("ITI-57" | "ITI-92") => (export, Action::Update),
            Some(_) if we_receive_data => (import, Action::Create),
            _ => (export, Action::Read),
        }
    }

    /// Returns the EventTypeCode, which names the transaction.
    pub fn event_type(&self) -> Option<Code> {
        let transaction = self.transaction?;
        Some(Code::new(
            transaction.number,
            transaction.name,
            "IHE Transactions",
        ))
    }

    /// Returns the source and the destination.
    ///
    /// The source is where the data comes from: the responder in a retrieve, and in any delivery.
    fn participants(&self) -> Vec<Participant> {
        let mut source = self.requester.clone();
        let mut destination = self.responder.clone();
        if self.is_retrieve() || self.delivered.is_some() {
            std::mem::swap(&mut source, &mut destination);
        }
        source.role = Some(dicom("110153", "Source Role ID"));
        destination.role = Some(dicom("110152", "Destination Role ID"));
        vec![source, destination]
    }

    /// Whether this is a query of ours, whose success needs only the record from before it was sent.
    pub fn is_our_query(&self) -> bool {
        let is_query = matches!(
            self.transaction_number(),
            Some("ITI-18" | "ITI-38" | "ITI-45")
        );
        self.requester.is_us && is_query
    }

    fn is_retrieve(&self) -> bool {
        matches!(self.transaction_number(), Some("ITI-39" | "ITI-43"))
    }

    fn is_deferred_results(&self) -> bool {
        self.transaction
            .is_some_and(|transaction| transaction.is_deferred_results())
    }

    fn transaction_number(&self) -> Option<&'static str> {
        self.transaction.map(|transaction| transaction.number)
    }
}
