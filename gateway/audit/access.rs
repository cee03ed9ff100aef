//! Describes which patients and documents a member of staff sees or acts on.

use std::collections::BTreeMap;

use super::message::Object;

/// Something that a person does with patients' records.
#[derive(Clone)]
pub struct Access {
    /// What is done, as the records describe it.
    pub(super) what: String,
    /// Whom it concerns if it involves no documents.
    patient: Option<String>,
    /// The uniqueIds, by the patient of each.
    documents: BTreeMap<Option<String>, Vec<String>>,
}

/// A document that a person sees or acts on.
pub struct AccessedDocument {
    pub unique_id: String,
    /// The patient of its entry, if that is known.
    pub patient: Option<String>,
}

impl Access {
    /// Describes an access that involves no documents yet.
    pub fn new(what: &str, patient: Option<&str>) -> Self {
        Self {
            what: what.to_owned(),
            patient: patient.map(str::to_owned),
            documents: BTreeMap::new(),
        }
    }

    /// Adds documents, each under the patient of its own entry.
    pub fn with(
        mut self,
        documents: impl IntoIterator<Item = impl Into<AccessedDocument>>,
    ) -> Self {
        for document in documents {
            let AccessedDocument { unique_id, patient } = document.into();
            let patient = patient.or_else(|| self.patient.clone());
            self.documents.entry(patient).or_default().push(unique_id);
        }
        self
    }

    /// Returns the participant objects of each record: one patient, and that patient's documents.
    pub(super) fn objects_by_patient(&self) -> Vec<Vec<Object>> {
        if self.documents.is_empty() {
            return vec![objects(self.patient.as_deref(), &[])];
        }
        self.documents
            .iter()
            .map(|(patient, unique_ids)| objects(patient.as_deref(), unique_ids))
            .collect()
    }
}

fn objects(patient: Option<&str>, unique_ids: &[String]) -> Vec<Object> {
    let mut objects = Vec::new();
    if let Some(patient) = patient {
        objects.push(Object::patient(patient));
    }
    for unique_id in unique_ids {
        objects.push(Object::document(unique_id));
    }
    objects
}
