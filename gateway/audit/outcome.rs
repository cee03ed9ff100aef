//! How a transaction went, as far as its audit records say.

use std::collections::{BTreeSet, HashSet};

use xds::{DocumentRequest, PatientsFound, RegistryError, RegistryResponse, Results, Status};

/// How a transaction went.
#[derive(Clone)]
pub struct Outcome {
    pub(super) status: Status,
    /// Error codes, or a cause without patient data.
    pub(super) description: String,
    /// What each of its records says besides.
    pub(super) remark: Option<&'static str>,
    /// For each requested document, what became of it.
    pub(super) fates: Vec<Fate>,
    /// The patients that its objects name, besides the one whom the request concerns.
    pub(super) patients: PatientsFound,
    /// No usable answer came at all.
    pub(super) is_failure_to_answer: bool,
}

/// What a message says of a requested document.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fate {
    Came,
    Failed,
    NotMentioned,
}

impl Outcome {
    fn new(status: Status, errors: &[RegistryError], fates: Vec<Fate>) -> Self {
        let codes: BTreeSet<_> = errors
            .iter()
            .filter(|e| e.is_error())
            .map(|e| format!("{:.60}", e.code))
            .collect();
        Self {
            status,
            description: Vec::from_iter(codes).join(" "),
            remark: None,
            fates,
            patients: PatientsFound::default(),
            is_failure_to_answer: false,
        }
    }

    pub fn of_results<C>(results: &Results<C>, requested: &[DocumentRequest]) -> Self {
        let came: HashSet<_> = results
            .documents
            .iter()
            .map(|document| &document.id)
            .collect();
        let fate = |(item, is_settled)| {
            if came.contains(item) {
                Fate::Came
            } else if is_settled {
                Fate::Failed
            } else {
                Fate::NotMentioned
            }
        };
        let fates = requested.iter().zip(results.settles(requested)).map(fate);
        Self::new(results.status(), &results.errors, fates.collect())
    }

    pub fn of_response(response: &RegistryResponse, requested: &[DocumentRequest]) -> Self {
        let failed = Results::<()>::failed(response.errors.clone()).settles(requested);
        let fates = failed
            .into_iter()
            .map(|failed| if failed { Fate::Failed } else { Fate::Came });
        Self::new(response.status, &response.errors, fates.collect())
    }

    pub fn failure(cause: impl ToString) -> Self {
        Self {
            description: cause.to_string(),
            is_failure_to_answer: true,
            ..Self::new(Status::Failure, &[], Vec::new())
        }
    }

    pub fn success() -> Self {
        Self::new(Status::Success, &[], Vec::new())
    }

    /// Gives each of these patients a record of their own.
    pub fn naming(self, patients: PatientsFound) -> Self {
        Self { patients, ..self }
    }

    pub fn remarking(self, remark: &'static str) -> Self {
        Self {
            remark: Some(remark),
            ..self
        }
    }

    /// A success that names nobody else.
    pub(super) fn is_plain_success(&self) -> bool {
        self.status == Status::Success
            && self.patients.kept.is_empty()
            && self.patients.left_out.is_empty()
    }
}
