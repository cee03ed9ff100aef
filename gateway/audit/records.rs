//! The audit records of one side of one transaction.

use std::collections::BTreeMap;

use xds::rim::Code;
use xds::{DocumentRequest, Status};

use super::message::{Action, Message, Object, Participant, dicom};
use super::outcome::{Fate, Outcome};
use super::transaction::Event;

/// Which of a transaction's records is being made. A partial success has both (3.18.5.1).
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Success,
    Failure,
}

impl Event {
    /// The records of how it went.
    pub(super) fn records(&self, outcome: &Outcome) -> Vec<Message> {
        let mut records = Vec::new();
        if outcome.status != Status::Failure {
            records.extend(self.records_of_part(Part::Success, outcome));
        }
        if outcome.status != Status::Success {
            records.extend(self.records_of_part(Part::Failure, outcome));
        }
        for patient in &outcome.patients.left_out {
            let notes =
                ["Objects of this patient came in the answer for another, and were left out"];
            records.push(self.record_for(Part::Failure, &notes, Some(patient), &[]));
        }
        records
    }

    /// The records that say what is about to be sent.
    pub(super) fn records_before_sending(&self) -> Vec<Message> {
        let content = self.content.clone().unwrap_or_else(|| {
            let mut request = Outcome::success();
            request.fates = vec![Fate::Came; self.documents.len()];
            request
        });
        let remark = if self.is_query_call() {
            "About to be sent; another record follows unless it succeeds"
        } else {
            "About to be sent; another record has the outcome"
        };
        self.records_of_part(Part::Success, &content.remarking(remark))
    }

    /// One record for each patient, with their own documents (3.20.7.1, 3.43.6.1).
    fn records_of_part(&self, part: Part, outcome: &Outcome) -> Vec<Message> {
        let is_results = self
            .transaction
            .is_some_and(|transaction| transaction.is_deferred_results());
        let wanted = if part == Part::Success {
            Fate::Came
        } else {
            Fate::Failed
        };
        let mut documents = with_fate(&self.documents, &outcome.fates, wanted);
        let mut notes = Vec::new();
        if is_results {
            notes.push("Deferred Results");
        }
        notes.extend(outcome.remark);
        if documents.is_empty() && !self.documents.is_empty() {
            match part {
                // Earlier messages may have held any of the requested documents.
                Part::Success if is_results => notes.push("This message holds no document"),
                Part::Failure if is_results => {
                    let content = self
                        .content
                        .as_ref()
                        .filter(|_| outcome.is_failure_to_answer);
                    let fates = content.map_or(&[][..], |content| &content.fates);
                    documents = with_fate(&self.documents, fates, Fate::Came);
                }
                Part::Success => {
                    notes.push("Deferred: none of these documents has been sent yet");
                    documents.extend(&self.documents);
                }
                Part::Failure => documents.extend(&self.documents),
            }
        }
        if part == Part::Failure && !outcome.description.is_empty() {
            notes.push(&outcome.description);
        }

        let mut by_patient = BTreeMap::<Option<&String>, Vec<&DocumentRequest>>::new();
        for item in documents {
            let patient = self
                .document_patients
                .get(&item.document)
                .or(self.patient.as_ref());
            by_patient.entry(patient).or_default().push(item);
        }
        if by_patient.is_empty() && self.patient.is_some() {
            by_patient.insert(self.patient.as_ref(), Vec::new());
        }
        if part == Part::Success {
            for patient in &outcome.patients.kept {
                by_patient.entry(Some(patient)).or_default();
            }
        }
        if by_patient.is_empty() {
            by_patient.insert(None, Vec::new());
        }
        let record =
            |(patient, documents): (_, Vec<_>)| self.record_for(part, &notes, patient, &documents);
        by_patient.into_iter().map(record).collect()
    }

    fn record_for(
        &self,
        part: Part,
        notes: &[&str],
        patient: Option<&String>,
        documents: &[&DocumentRequest],
    ) -> Message {
        let mut objects = Vec::from_iter(patient.map(|patient| Object::patient(patient)));
        objects.extend(self.objects.iter().cloned());
        objects.extend(documents.iter().copied().map(Object::document));
        let (id, action) = self.id_and_action();
        Message {
            failed: part == Part::Failure,
            description: Some(notes.join(". ")).filter(|text| !text.is_empty()),
            user: self.user.clone(),
            objects,
            ..Message::new(id, self.kind(), action, self.participants())
        }
    }

    /// The EventID and the EventActionCode.
    fn id_and_action(&self) -> (Code, Action) {
        let export = dicom("110106", "Export");
        let import = dicom("110107", "Import");
        let we_ask = self.requester.is_us;
        match self.number() {
            Some("ITI-18" | "ITI-38" | "ITI-45") => (dicom("110112", "Query"), Action::Execute),
            Some("ITI-62" | "ITI-86") => (dicom("110110", "Patient Record"), Action::Delete),
            Some("ITI-57" | "ITI-92") => (if we_ask { export } else { import }, Action::Update),
            Some(_) if we_ask == self.is_retrieve() => (import, Action::Create),
            _ => (export, Action::Read),
        }
    }

    /// The source is where the data comes from: the responder in a retrieve, and in any delivery.
    fn participants(&self) -> Vec<Participant> {
        let mut source = self.requester.clone();
        let mut destination = self.responder.clone();
        if self.is_retrieve() || self.content.is_some() {
            std::mem::swap(&mut source, &mut destination);
        }
        source.role = Some(dicom("110153", "Source Role ID"));
        destination.role = Some(dicom("110152", "Destination Role ID"));
        vec![source, destination]
    }

    fn is_retrieve(&self) -> bool {
        matches!(self.number(), Some("ITI-39" | "ITI-43"))
    }

    /// A query of ours, whose success needs no record beyond the one from before it was sent.
    pub(super) fn is_query_call(&self) -> bool {
        self.requester.is_us && matches!(self.number(), Some("ITI-18" | "ITI-38" | "ITI-45"))
    }

    fn number(&self) -> Option<&'static str> {
        self.transaction.map(|transaction| transaction.number)
    }
}

fn with_fate<'a>(
    documents: &'a [DocumentRequest],
    fates: &[Fate],
    wanted: Fate,
) -> Vec<&'a DocumentRequest> {
    documents
        .iter()
        .zip(fates)
        .filter(|(_, fate)| **fate == wanted)
        .map(|(item, _)| item)
        .collect()
}
