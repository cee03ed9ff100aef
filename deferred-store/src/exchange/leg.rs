//! A leg: one party that owes the requester results.

use serde::{Deserialize, Serialize};
use xds::{
    Deferral, DocumentRequest, ErrorCode, HomeCommunityId, PatientId, RegistryError, Results,
};

use crate::{Stored, Timestamp};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Leg {
    /// Fresh and unguessable; the id and the MessageID of its request (invariant 2).
    pub id: String,
    pub community: HomeCommunityId,
    /// What errors call it.
    pub name: String,
    pub party: Party,
    pub state: LegState,
    /// What it was asked to retrieve.
    pub documents: Vec<DocumentRequest>,
    /// For each of `documents`, whether it has come, as a document or as an error.
    settled: Vec<bool>,
    pub(super) receipts: Vec<Receipt>,
    /// The ids under which its partner was asked for the patient, if they were looked up.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    patient_ids: Vec<String>,
    /// What staff have scanned and not yet released.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) scans: Vec<Stored>,
    /// Its partner was asked again after a restart, so another leg owes what it did.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_replaced: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Party {
    Partner,
    /// This community's registry or repositories. What they answer goes to `staff` if that is set.
    Backend {
        staff: Option<Policy>,
        failures: u32,
        due: Option<Timestamp>,
    },
    Staff(Box<Work>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Policy {
    Review,
    Archive,
}

/// A request that waits for staff.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Work {
    pub policy: Policy,
    /// Under review, the backend's answer: what staff see, and all that they can release.
    pub held: Option<Stored>,
    /// The query results so far, which every later message repeats.
    pub sent: Option<Stored>,
    /// The uniqueIds that have gone out.
    pub released: Vec<String>,
    /// Counts decisions, so that of two at once only one stands.
    pub revision: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LegState {
    Asked,
    Deferred(Deferral),
    Finished,
}

/// A results message that a leg has sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Receipt {
    /// Its [`Leg::receipt_name`].
    pub theirs: String,
    /// The MessageID under which it goes on.
    pub ours: String,
    /// What the requester last answered to it.
    pub acknowledgement: Option<xds::RegistryResponse>,
}

/// What a response or a results message does to its leg.
#[derive(Clone, Debug)]
pub struct Progress {
    settled: Vec<bool>,
    patient_ids: Vec<String>,
    pub(super) has_errors: bool,
    pub next: Next,
}

impl Progress {
    /// Also records the ids under which the leg's partner was asked for the patient.
    pub fn asked_as(self, patient_ids: &[PatientId]) -> Self {
        Self {
            patient_ids: patient_ids.iter().map(ToString::to_string).collect(),
            ..self
        }
    }
}

#[derive(Clone, Debug)]
pub enum Next {
    Finished,
    Deferred(Deferral),
    Staff(Box<Work>, Deferral),
    /// The error for a query; a retrieve gets one like it for each document still owed.
    Failed(RegistryError),
}

impl From<Option<Deferral>> for Next {
    fn from(deferral: Option<Deferral>) -> Self {
        deferral.map_or(Self::Finished, Self::Deferred)
    }
}

impl From<Next> for Progress {
    fn from(next: Next) -> Self {
        Self {
            settled: Vec::new(),
            patient_ids: Vec::new(),
            has_errors: false,
            next,
        }
    }
}

impl Party {
    pub fn backend(staff: Option<Policy>) -> Self {
        Self::Backend {
            staff,
            failures: 0,
            due: None,
        }
    }
}

impl Leg {
    pub fn new(
        party: Party,
        community: HomeCommunityId,
        name: String,
        documents: Vec<DocumentRequest>,
    ) -> Self {
        let settled = vec![false; documents.len()];
        Self {
            id: soap::new_urn_uuid(),
            community,
            name,
            party,
            state: LegState::Asked,
            documents,
            settled,
            receipts: Vec::new(),
            patient_ids: Vec::new(),
            scans: Vec::new(),
            is_replaced: false,
        }
    }

    /// The progress that these results of this leg make.
    pub fn progress<C>(&self, results: &Results<C>, next: Next) -> Progress {
        Progress {
            settled: results.settles(&self.documents),
            has_errors: !results.errors.is_empty(),
            ..next.into()
        }
    }

    /// The ids under which its partner was asked for the patient. Empty unless they were looked up.
    pub fn patient_ids(&self) -> Vec<PatientId> {
        self.patient_ids
            .iter()
            .filter_map(|id| PatientId::parse_leniently(id))
            .collect()
    }

    /// What the leg knows a results message by: its MessageID and the fingerprint of what it holds,
    /// so that other results under a known MessageID are not taken for a repeat (invariant 5).
    pub fn receipt_name(&self, message_id: &str, fingerprint: &str) -> String {
        // Receipts of format 2 have the MessageID alone.
        if self
            .receipts
            .iter()
            .any(|receipt| receipt.theirs == message_id)
        {
            return message_id.to_owned();
        }
        format!("{message_id} {fingerprint}")
    }

    /// Whether it has taken any results under this MessageID.
    pub(super) fn has_taken(&self, message_id: &str) -> bool {
        let prefix = format!("{message_id} ");
        self.receipts
            .iter()
            .any(|receipt| receipt.theirs == message_id || receipt.theirs.starts_with(&prefix))
    }

    pub(crate) fn awaits_partner(&self) -> bool {
        self.is_open() && matches!(self.party, Party::Partner)
    }

    pub fn is_open(&self) -> bool {
        self.state != LegState::Finished
    }

    pub fn deferral(&self) -> Option<&Deferral> {
        match &self.state {
            LegState::Deferred(deferral) => Some(deferral),
            _ => None,
        }
    }

    /// The documents that have come neither as a document nor as an error.
    pub fn outstanding(&self) -> Vec<DocumentRequest> {
        self.documents
            .iter()
            .zip(&self.settled)
            .filter(|(_, settled)| !**settled)
            .map(|(item, _)| item.clone())
            .collect()
    }

    /// XDSUnavailableCommunity, located at its community. `cause` follows its name.
    pub fn unavailable(&self, cause: impl std::fmt::Display) -> RegistryError {
        RegistryError::new(
            ErrorCode::XDSUnavailableCommunity,
            format!("{} {cause}", self.name),
        )
        .at(&self.community)
    }

    pub(super) fn advance(&mut self, progress: Progress, now: Timestamp) -> Vec<RegistryError> {
        self.settled
            .iter_mut()
            .zip(progress.settled)
            .for_each(|(settled, now)| *settled |= now);
        if !progress.patient_ids.is_empty() {
            self.patient_ids = progress.patient_ids;
        }
        match progress.next {
            Next::Failed(error) => {
                self.close();
                return self.report(error);
            }
            // A leg that has finished stays finished (invariant 8).
            _ if !self.is_open() => {}
            Next::Finished => self.close(),
            Next::Deferred(deferral) => {
                if let Party::Backend { due, .. } = &mut self.party {
                    *due = Some(now);
                }
                self.state = LegState::Deferred(deferral);
            }
            Next::Staff(work, deferral) => {
                (self.party, self.state) = (Party::Staff(work), LegState::Deferred(deferral))
            }
        }
        Vec::new()
    }

    pub(super) fn close(&mut self) {
        self.state = LegState::Finished;
        self.scans.clear();
        if let Party::Staff(work) = &mut self.party {
            (work.held, work.sent) = (None, None);
        }
    }

    /// Another leg now owes what this one did.
    pub(super) fn replaced(self) -> Self {
        let settled = vec![true; self.documents.len()];
        Self {
            state: LegState::Finished,
            settled,
            is_replaced: true,
            ..self
        }
    }

    /// Once it has finished, an error for each document that it never mentioned.
    pub(super) fn unaccounted(&mut self) -> Vec<RegistryError> {
        if self.is_open() || self.documents.is_empty() {
            return Vec::new();
        }
        self.report(RegistryError::new(
            ErrorCode::XDSRepositoryError,
            format!("{} did not return it", self.name),
        ))
    }

    fn report(&mut self, error: RegistryError) -> Vec<RegistryError> {
        let outstanding = self.outstanding();
        self.settled.fill(true);
        if outstanding.is_empty() && !self.documents.is_empty() {
            Vec::new()
        } else {
            Results::<()>::failed_for(&outstanding, error).errors
        }
    }
}
