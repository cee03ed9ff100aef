//! Merges what the legs of a query or a retrieve have brought.

use deferred_store::{Leg, Next, Progress, Stored};
use soap::Attachment;
use xds::{PatientsFound, RegistryError, Results, Status};

use super::plan::LegOutcome;

/// The outcomes of all legs, in their order.
#[derive(Default)]
pub struct Merged {
    pub results: Results<Attachment>,
    /// How far each leg has come.
    pub progress: Vec<Progress>,
    /// What the legs have put in the store, and the exchange must now keep.
    pub saved: Vec<Stored>,
    /// The patients that its objects name besides the one who was asked for.
    pub patients: PatientsFound,
    /// A warning for each community that was not asked.
    not_asked: Vec<RegistryError>,
}

impl Merged {
    /// Begins with what is known to be wrong without asking.
    pub fn new(errors: Vec<RegistryError>) -> Self {
        Self {
            results: Results::failed(errors),
            ..Self::default()
        }
    }

    /// Adds the outcome of the next leg.
    pub fn add(&mut self, leg: &Leg, outcome: LegOutcome) {
        let any_succeeded = self.results.succeeded || has_succeeded(leg, &outcome);
        self.saved.extend(outcome.saved());
        let progress = leg.progress(&outcome.results, outcome.next);
        self.progress.push(progress.asked_as(&outcome.patient_ids));
        self.patients.kept.extend(outcome.patients.kept);
        self.not_asked.extend(outcome.not_asked);
        self.results.merge(outcome.results);
        self.results.succeeded = any_succeeded;
    }

    /// Whether no leg's community was asked, so that an empty answer would say nothing about the patient.
    pub fn nobody_was_asked(&self) -> bool {
        self.not_asked.len() == self.progress.len()
    }

    /// Adds a warning to the results for each community that was not asked.
    pub fn report_not_asked(&mut self) {
        self.results.errors.append(&mut self.not_asked);
    }
}

/// A leg that defers has not failed (invariant 7). One that ends without any of its documents has.
fn has_succeeded(leg: &Leg, outcome: &LegOutcome) -> bool {
    if outcome.not_asked.is_some() {
        return false;
    }
    match outcome.next {
        Next::Failed(_) => false,
        Next::Finished if leg.documents.is_empty() => outcome.results.status() != Status::Failure,
        Next::Finished => !outcome.results.documents.is_empty(),
        Next::Deferred(_) | Next::Staff(..) => true,
    }
}
