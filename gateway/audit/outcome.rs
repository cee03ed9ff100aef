//! How a transaction went, as far as its audit records say.

use std::collections::{BTreeSet, HashSet};

use xds::{DocumentRequest, PatientsFound, RegistryError, RegistryResponse, Results, Status};

/// How a transaction went.
#[derive(Clone)]
pub struct Outcome {
    pub(super) status: Status,
    /// Error codes, or a cause without patient data.
    pub(super) description: String,
    /// A sentence that is added to the description of each of its records.
    pub(super) remark: Option<&'static str>,
    /// For each requested document, what became of it.
    pub(super) fates: Vec<Fate>,
    /// The patients that its objects name, besides the one whom the request concerns.
    pub(super) patients: PatientsFound,
    /// Whether no usable answer came at all.
    pub(super) is_failure_to_answer: bool,
}

/// What a message says of a requested document.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fate {
    /// The message holds it, or reports no error for it.
    Included,
    /// An error in the message concerns it.
    Failed,
    NotMentioned,
}

impl Outcome {
    fn new(status: Status, errors: &[RegistryError], fates: Vec<Fate>) -> Self {
        Self {
            status,
            description: error_codes(errors),
            remark: None,
            fates,
            patients: PatientsFound::default(),
            is_failure_to_answer: false,
        }
    }

    /// Describes the results of a query or a retrieve.
    pub fn of_results<C>(results: &Results<C>, requested: &[DocumentRequest]) -> Self {
        let included: HashSet<_> = results
            .documents
            .iter()
            .map(|document| &document.id)
            .collect();
        let mut fates = Vec::with_capacity(requested.len());
        for (request, is_settled) in requested.iter().zip(results.settles(requested)) {
            let fate = if included.contains(request) {
                Fate::Included
            } else if is_settled {
                Fate::Failed
            } else {
                Fate::NotMentioned
            };
            fates.push(fate);
        }
        Self::new(results.status(), &results.errors, fates)
    }

    /// Describes a RegistryResponse, in which a document has succeeded unless an error concerns it.
    pub fn of_response(response: &RegistryResponse, requested: &[DocumentRequest]) -> Self {
        let errors = Results::<()>::failed(response.errors.clone());
        let mut fates = Vec::with_capacity(requested.len());
        for has_error in errors.settles(requested) {
            let fate = if has_error {
                Fate::Failed
            } else {
                Fate::Included
            };
            fates.push(fate);
        }
        Self::new(response.status, &response.errors, fates)
    }

    /// Describes a transaction that had no usable answer. The cause must hold no patient data.
    pub fn failure(cause: impl ToString) -> Self {
        Self {
            description: cause.to_string(),
            is_failure_to_answer: true,
            ..Self::new(Status::Failure, &[], Vec::new())
        }
    }

    /// Describes a success that says nothing of documents.
    pub fn success() -> Self {
        Self::new(Status::Success, &[], Vec::new())
    }

    /// Gives each of these patients a record of their own.
    pub fn naming(self, patients: PatientsFound) -> Self {
        Self { patients, ..self }
    }

    /// Adds a sentence to the description of each record.
    pub fn remarking(self, remark: &'static str) -> Self {
        Self {
            remark: Some(remark),
            ..self
        }
    }

    /// Returns the word for this outcome in the log and the metrics.
    pub(super) fn label(&self) -> String {
        if self.is_failure_to_answer {
            "fault".to_owned()
        } else {
            format!("{:?}", self.status)
        }
    }

    /// Returns why no usable answer came, if none did.
    pub(super) fn problem(&self) -> Option<&str> {
        if self.is_failure_to_answer {
            Some(&self.description)
        } else {
            None
        }
    }

    /// Whether this is a success that names no patient besides the request's own.
    pub(super) fn is_plain_success(&self) -> bool {
        self.status == Status::Success
            && self.patients.kept.is_empty()
            && self.patients.left_out.is_empty()
    }
}

/// Lists the distinct codes of the errors, without those of warnings, each cut to 60 characters.
fn error_codes(errors: &[RegistryError]) -> String {
    let codes: BTreeSet<_> = errors
        .iter()
        .filter(|error| error.is_error())
        .map(|error| format!("{:.60}", error.code))
        .collect();
    Vec::from_iter(codes).join(" ")
}
