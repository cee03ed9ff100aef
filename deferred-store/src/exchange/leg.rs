//! A leg: one party that owes the requester results.

use serde::{Deserialize, Serialize};
use xds::{
    Deferral, DocumentRequest, ErrorCode, HomeCommunityId, PatientId, RegistryError, Results,
};

use crate::{Stored, Timestamp};

/// One party that owes an exchange results.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Leg {
    /// The id and the MessageID of the leg's request. It is fresh and unguessable (invariant 2).
    pub id: String,
    /// The community that the results come from.
    pub community: HomeCommunityId,
    /// The name by which errors and the history refer to the leg.
    pub name: String,
    /// Who owes the results.
    pub party: Party,
    /// Whether more results are expected.
    pub state: LegState,
    /// The documents that the leg was asked to retrieve. A query has none.
    pub documents: Vec<DocumentRequest>,
    /// For each of `documents`, whether it has come, as a document or as an error.
    settled: Vec<bool>,
    /// The results messages that have been taken from it.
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

/// Who owes a leg's results.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Party {
    /// The gateway of another community.
    Partner,
    /// This community's registry or repositories.
    Backend {
        /// If set, the backend's answer goes to staff under this policy.
        staff: Option<Policy>,
        /// How many deferred calls have failed.
        failures: u32,
        /// When to call the backend next. It is set once the leg has deferred.
        due: Option<Timestamp>,
    },
    /// This community's staff, who decide on a work item.
    Staff(Box<Work>),
}

/// Why a request goes to staff.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Policy {
    /// Staff review the backend's answer before any of it is released.
    Review,
    /// Staff look for further documents in an archive.
    Archive,
}

/// A request that waits for staff.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Work {
    /// Why the request waits for staff.
    pub policy: Policy,
    /// Under review, the backend's answer: what staff see, and all that they can release.
    pub held: Option<Stored>,
    /// The query results so far, which every later message repeats.
    pub sent: Option<Stored>,
    /// The uniqueIds that have gone out.
    pub released: Vec<String>,
    /// The number of changes so far. Of two decisions on the same revision, only one stands.
    pub revision: u32,
}

/// How far a leg has come.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LegState {
    /// Its response has not come yet.
    Asked,
    /// It has announced more results.
    Deferred(Deferral),
    /// It has sent its last results, or has been given up.
    Finished,
}

/// A results message that a leg has sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Receipt {
    /// The message's [`Leg::receipt_name`].
    #[serde(rename = "theirs")]
    pub received_as: String,
    /// The MessageID under which the message is passed on to the requester.
    #[serde(rename = "ours")]
    pub forwarded_as: String,
    /// What the requester last answered to it.
    pub acknowledgement: Option<xds::RegistryResponse>,
}

/// What a response or a results message does to its leg.
#[derive(Clone, Debug)]
pub struct Progress {
    /// For each of the leg's documents, whether this message accounts for it.
    settled: Vec<bool>,
    patient_ids: Vec<String>,
    pub(super) has_errors: bool,
    /// What becomes of the leg.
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

/// What becomes of a leg after a response or a results message.
#[derive(Clone, Debug)]
pub enum Next {
    /// It owes nothing more.
    Finished,
    /// It will send more.
    Deferred(Deferral),
    /// It waits for staff to decide on this work item.
    Staff(Box<Work>, Deferral),
    /// It has failed with this error. A retrieve gets one like it for each document still owed.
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
    /// A backend that has not been called yet.
    pub fn backend(staff: Option<Policy>) -> Self {
        Self::Backend {
            staff,
            failures: 0,
            due: None,
        }
    }
}

impl Leg {
    /// Makes a leg with a fresh id, in the state [`LegState::Asked`].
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

    /// The name by which the leg knows a results message.
    ///
    /// It is the MessageID and the fingerprint of what the message holds, so that other results
    /// under a known MessageID are not taken for a repeat (invariant 5).
    pub fn receipt_name(&self, message_id: &str, fingerprint: &str) -> String {
        // Receipts of format 2 have the MessageID alone.
        if self.receipt(message_id).is_some() {
            return message_id.to_owned();
        }
        format!("{message_id} {fingerprint}")
    }

    /// The receipt with this [`Self::receipt_name`], if the leg has taken that message.
    pub(super) fn receipt(&self, name: &str) -> Option<&Receipt> {
        self.receipts
            .iter()
            .find(|receipt| receipt.received_as == name)
    }

    /// Whether it has taken any results under this MessageID.
    pub(super) fn has_taken(&self, message_id: &str) -> bool {
        let prefix = format!("{message_id} ");
        self.receipts.iter().any(|receipt| {
            receipt.received_as == message_id || receipt.received_as.starts_with(&prefix)
        })
    }

    pub(crate) fn awaits_partner(&self) -> bool {
        self.is_open() && self.is_partner()
    }

    pub(super) fn is_partner(&self) -> bool {
        matches!(self.party, Party::Partner)
    }

    /// Whether the leg may still send results.
    pub fn is_open(&self) -> bool {
        self.state != LegState::Finished
    }

    /// The reasons and the estimate that the leg last gave, while it is deferred.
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

    /// Makes an XDSUnavailableCommunity error, located at the leg's community. Its text is the
    /// leg's name followed by `cause`.
    pub fn unavailable(&self, cause: impl std::fmt::Display) -> RegistryError {
        RegistryError::new(
            ErrorCode::XDSUnavailableCommunity,
            format!("{} {cause}", self.name),
        )
        .at(&self.community)
    }

    /// Applies the progress of one message. Returns the errors to report if the leg has failed.
    pub(super) fn advance(&mut self, progress: Progress, now: Timestamp) -> Vec<RegistryError> {
        for (settled, has_come) in self.settled.iter_mut().zip(progress.settled) {
            *settled |= has_come;
        }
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
                self.party = Party::Staff(work);
                self.state = LegState::Deferred(deferral);
            }
        }
        Vec::new()
    }

    pub(super) fn close(&mut self) {
        self.state = LegState::Finished;
        self.scans.clear();
        if let Party::Staff(work) = &mut self.party {
            work.held = None;
            work.sent = None;
        }
    }

    /// Closes the leg because another now owes what it did.
    pub(super) fn replaced(self) -> Self {
        let settled = vec![true; self.documents.len()];
        Self {
            state: LegState::Finished,
            settled,
            is_replaced: true,
            ..self
        }
    }

    /// Once the leg has finished, returns an error for each document that it never mentioned.
    pub(super) fn unaccounted(&mut self) -> Vec<RegistryError> {
        if self.is_open() || self.documents.is_empty() {
            return Vec::new();
        }
        self.report(RegistryError::new(
            ErrorCode::XDSRepositoryError,
            format!("{} did not return it", self.name),
        ))
    }

    /// Returns `error` for a query, or one like it for each outstanding document, which is then
    /// settled.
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
