//! The legs of a query or a retrieve, and what they say when they are all asked at once.

use std::sync::Arc;
use std::time::Duration;

use deferred_store::{Exchange, Leg, Next, Progress, Stored};
use futures_util::future::BoxFuture;
use soap::Attachment;
use xds::{PatientId, PatientsFound, RegistryError, Results, Status};

use crate::state::Gateway;

/// Who is asked, and what is known to be wrong without asking.
#[derive(Default)]
pub struct Plan {
    pub legs: Vec<(Leg, Ask)>,
    pub errors: Vec<RegistryError>,
    /// How long to wait before deferring what has not come. Without it, each leg has its own time-out.
    pub patience: Option<Duration>,
    /// The requester named the communities, and so must hear of each that is not asked.
    pub names_communities: bool,
}

/// Starts a leg's call.
pub type Ask = Box<dyn FnOnce(Context) -> Call + Send>;
pub type Call = BoxFuture<'static, Result<LegOutcome, Outage>>;

#[derive(Clone)]
pub struct Context {
    pub gateway: Arc<Gateway>,
    pub exchange: Arc<Exchange>,
    pub index: usize,
    /// Nothing else is to be merged, so its documents may stream straight through.
    pub alone: bool,
}

impl Context {
    pub fn leg(&self) -> &Leg {
        &self.exchange.legs()[self.index]
    }
}

/// What a leg has to say for now.
pub struct LegOutcome {
    pub results: Results<Attachment>,
    pub next: Next,
    /// The ids under which its partner was asked for the patient, if they were looked up.
    pub patient_ids: Vec<PatientId>,
    /// The patients that its source named besides the one who was asked for.
    pub patients: PatientsFound,
    /// The warning that says why its partner was not asked.
    pub not_asked: Option<RegistryError>,
}

/// Why the backend should be asked again later.
pub struct Outage(pub String);

impl From<disk::Error> for Outage {
    fn from(error: disk::Error) -> Self {
        Self(error.to_string())
    }
}

impl LegOutcome {
    pub fn new(results: Results<Attachment>, next: Next) -> Self {
        Self {
            results,
            next,
            patient_ids: Vec::new(),
            patients: PatientsFound::default(),
            not_asked: None,
        }
    }

    /// What it has put in the store for staff.
    pub fn saved(&self) -> Vec<Stored> {
        match &self.next {
            Next::Staff(work, _) => work.held.iter().chain(&work.sent).cloned().collect(),
            _ => Vec::new(),
        }
    }
}

impl Plan {
    pub fn refuse(error: impl Into<RegistryError>) -> Self {
        Self {
            errors: vec![error.into()],
            ..Self::default()
        }
    }

    pub fn add<F>(&mut self, leg: Leg, ask: impl FnOnce(Context) -> F + Send + 'static)
    where
        F: Future<Output = Result<LegOutcome, Outage>> + Send + 'static,
    {
        self.legs
            .push((leg, Box::new(|context| Box::pin(ask(context)))));
    }
}

/// The turns of all legs, in their order.
#[derive(Default)]
pub struct Merged {
    pub results: Results<Attachment>,
    pub progress: Vec<Progress>,
    pub saved: Vec<Stored>,
    /// The patients that its objects name besides the one who was asked for.
    pub patients: PatientsFound,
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

    /// Whether no leg's community was asked, so that an empty answer would say nothing about the patient.
    pub fn nobody_was_asked(&self) -> bool {
        self.not_asked.len() == self.progress.len()
    }

    /// Adds a warning for each community that was not asked.
    pub fn report_not_asked(&mut self) {
        self.results.errors.append(&mut self.not_asked);
    }

    pub fn add(&mut self, leg: &Leg, turn: LegOutcome) {
        // A leg that defers has not failed (invariant 7); one that owes every document has.
        let succeeded = match &turn.next {
            _ if turn.not_asked.is_some() => false,
            Next::Failed(_) => false,
            Next::Finished if leg.documents.is_empty() => turn.results.status() != Status::Failure,
            Next::Finished => !turn.results.documents.is_empty(),
            Next::Deferred(_) | Next::Staff(..) => true,
        };
        let succeeded = succeeded || self.results.succeeded;
        self.saved.extend(turn.saved());
        self.progress.push(
            leg.progress(&turn.results, turn.next)
                .asked_as(&turn.patient_ids),
        );
        self.patients.kept.extend(turn.patients.kept);
        self.not_asked.extend(turn.not_asked);
        self.results.merge(turn.results);
        self.results.succeeded = succeeded;
    }
}
