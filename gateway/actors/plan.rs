//! The plan of a query or a retrieve: its legs, and the call that each of them makes.

use std::sync::Arc;
use std::time::Duration;

use deferred_store::{Exchange, Leg, Next, Stored};
use futures_util::future::BoxFuture;
use soap::Attachment;
use xds::{PatientId, PatientsFound, RegistryError, Results};

use super::backend::Streaming;
use crate::state::Gateway;

/// Who is asked, and what is known to be wrong without asking.
#[derive(Default)]
pub struct Plan {
    pub legs: Vec<Leg>,
    /// Starts the call of the leg at the same index.
    pub calls: Vec<StartCall>,
    pub errors: Vec<RegistryError>,
    /// How long to wait before deferring what has not come. Without it, each leg has its own time-out.
    pub defer_after: Option<Duration>,
    /// Whether the requester named the communities, and so must hear of each that is not asked.
    pub names_communities: bool,
}

/// Starts a leg's call.
pub type StartCall = Box<dyn FnOnce(LegContext) -> LegCall + Send>;

/// A leg's call that is under way.
pub type LegCall = BoxFuture<'static, Result<LegOutcome, Outage>>;

impl Plan {
    /// A plan that asks nobody, and gives this error.
    pub fn refuse(error: impl Into<RegistryError>) -> Self {
        Self {
            errors: vec![error.into()],
            ..Self::default()
        }
    }

    /// Adds a leg, with the function that makes its call.
    pub fn add<F>(&mut self, leg: Leg, call: impl FnOnce(LegContext) -> F + Send + 'static)
    where
        F: Future<Output = Result<LegOutcome, Outage>> + Send + 'static,
    {
        self.legs.push(leg);
        self.calls.push(Box::new(|context| Box::pin(call(context))));
    }
}

/// What a leg's call works with. It owns all of it, since a call may outlast the response.
#[derive(Clone)]
pub struct LegContext {
    pub gateway: Arc<Gateway>,
    pub exchange: Arc<Exchange>,
    /// The leg's place among those of the exchange.
    pub index: usize,
    pub streaming: Streaming,
}

impl LegContext {
    pub fn leg(&self) -> &Leg {
        &self.exchange.legs()[self.index]
    }
}

/// What a leg's call has brought.
pub struct LegOutcome {
    pub results: Results<Attachment>,
    /// Whether the leg is finished, or more is to come.
    pub next: Next,
    /// The ids under which its partner was asked for the patient, if they were looked up.
    pub patient_ids: Vec<PatientId>,
    /// The patients that its source named besides the one who was asked for.
    pub patients: PatientsFound,
    /// The warning that says why its partner was not asked.
    pub not_asked: Option<RegistryError>,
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

    /// What the call has put in the store for staff.
    pub fn saved(&self) -> Vec<Stored> {
        let mut saved = Vec::new();
        if let Next::Staff(work, _) = &self.next {
            saved.extend(work.held.clone());
            saved.extend(work.sent.clone());
        }
        saved
    }
}

/// Why the backend should be asked again later.
pub struct Outage(pub String);

impl From<disk::Error> for Outage {
    fn from(error: disk::Error) -> Self {
        Self(error.to_string())
    }
}
