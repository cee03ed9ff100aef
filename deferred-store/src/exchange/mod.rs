//! One request that is answered over time: who waits, which legs owe results, and the outbox.

mod ending;
mod gaps;
mod history;
mod leg;
mod outbox;
mod requester;
mod response;
mod results;
mod schedule;
mod staff;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};

pub use history::Event;
pub use leg::{Leg, LegState, Next, Party, Policy, Progress, Work};
pub(crate) use outbox::HEAD_START;
pub use outbox::{Backoff, Body, Message, Outcome, Payload};
pub use requester::{Callback, Requester, Side, Subject};
pub use results::{Acknowledgement, Admission, Refusal};
pub use schedule::{State, Task};
use serde::{Deserialize, Serialize};
use soap::Assertions;
use xds::{Deferral, Kind, RegistryError, Request};

use self::gaps::Gap;
use crate::{Stored, Timestamp};

/// The id of an exchange. Ids sort by the time at which their exchanges opened.
pub type ExchangeId = uuid::Uuid;

/// The record of one request that is answered over time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exchange {
    /// The id under which it is stored.
    pub id: ExchangeId,
    /// Whether a consumer or a partner asked.
    pub side: Side,
    /// Who asked, and where the answer goes.
    pub requester: Requester,
    /// The query or retrieve. It is absent if the exchange only carries an acknowledgement or a
    /// fault.
    pub request: Option<Request>,
    /// The request's SAML assertions. They are kept only while a call that needs them may still be
    /// made.
    pub assertions: Option<Assertions>,
    /// The patient and the user of the request.
    pub subject: Subject,
    /// The W3C trace that the request was part of.
    pub traceparent: Option<String>,
    /// When the request arrived.
    pub opened: Timestamp,
    /// When the legs that are still open are given up.
    pub expires: Timestamp,
    phase: Phase,
    legs: Vec<Leg>,
    /// The messages that wait for the requester, in the order of sending.
    outbox: VecDeque<Message>,
    /// The requester was promised Deferred Results, or a leg sent some.
    deferred: bool,
    /// When the exchange became [`State::Done`].
    finished: Option<Timestamp>,
    history: VecDeque<Event>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    gaps: Vec<Gap>,
    /// Some message of the answer has had an error or a warning.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    had_errors: bool,
    /// The patients of released documents, by uniqueId.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    document_patients: BTreeMap<String, String>,
}

/// How far the initial response has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Phase {
    /// The initial response is being worked out.
    Answering,
    /// The initial response has been recorded, so results may follow it.
    Answered,
    /// The requester never got its response.
    Abandoned,
    /// A later request with the same caller, id and endpoint has taken its place.
    Superseded,
}

impl Exchange {
    /// Opens an exchange that has no legs yet. Legs that are still open at `expires` are given up.
    pub fn new(
        side: Side,
        requester: Requester,
        request: Option<Request>,
        now: Timestamp,
        expires: Timestamp,
    ) -> Self {
        let mut exchange = Self {
            id: ExchangeId::now_v7(),
            side,
            requester,
            request,
            assertions: None,
            subject: Subject::default(),
            traceparent: None,
            opened: now,
            expires,
            phase: Phase::Answering,
            legs: Vec::new(),
            outbox: VecDeque::new(),
            deferred: false,
            finished: None,
            history: VecDeque::new(),
            gaps: Vec::new(),
            had_errors: false,
            document_patients: BTreeMap::new(),
        };
        exchange.note(now, "The request arrived");
        exchange
    }

    /// Applies a leg's progress and notes it in the history. Returns the errors of a leg that has
    /// failed.
    fn advance(&mut self, index: usize, progress: Progress, now: Timestamp) -> Vec<RegistryError> {
        let leg = &mut self.legs[index];
        let text = match &progress.next {
            Next::Finished => format!("{} finished", leg.name),
            Next::Deferred(_) => format!("{} will send more", leg.name),
            Next::Staff(..) => "Waiting for staff".to_owned(),
            Next::Failed(error) => error.context.clone(),
        };
        self.had_errors |= progress.has_errors;
        let errors = leg.advance(progress, now);
        self.note(now, &text);
        errors
    }

    /// Closes a leg as unavailable, and returns the errors that report it. `cause` follows its name.
    fn fail_leg(&mut self, index: usize, cause: &str, now: Timestamp) -> Vec<RegistryError> {
        let failure = self.legs[index].unavailable(cause);
        self.advance(index, Progress::from(Next::Failed(failure)), now)
    }

    fn has_open_legs(&self) -> bool {
        self.legs.iter().any(Leg::is_open)
    }

    /// The indexes of the legs that pass `test`.
    fn legs_where(&self, test: impl Fn(&Leg) -> bool) -> Vec<usize> {
        (0..self.legs.len())
            .filter(|&index| test(&self.legs[index]))
            .collect()
    }

    /// What a message says about further results (invariant 7).
    ///
    /// `position` counts the messages of the outbox up to and including that message.
    fn deferral(&self, position: usize) -> Option<Deferral> {
        let open: Vec<_> = self.legs.iter().filter_map(Leg::deferral).collect();
        if open.is_empty() && self.outbox.len() <= position {
            return None;
        }
        Some(Deferral::consolidate(open))
    }

    /// Whether the request is a query or a retrieve, if there is one.
    pub fn kind(&self) -> Option<Kind> {
        self.request.as_ref().map(Request::kind)
    }

    /// All legs, open or finished. Other methods name a leg by its index here.
    pub fn legs(&self) -> &[Leg] {
        &self.legs
    }

    /// The messages that wait for the requester, in the order of sending.
    pub fn outbox(&self) -> impl ExactSizeIterator<Item = &Message> {
        self.outbox.iter()
    }

    /// All stored results that the exchange refers to, whose files must therefore be kept.
    pub(crate) fn stored(&self) -> impl Iterator<Item = &Stored> {
        let queued = self
            .outbox
            .iter()
            .filter_map(|message| message.body.payload()?.results.as_ref());
        let work = self.work().map(|(_, work)| work);
        let held = work.and_then(|work| work.held.as_ref());
        let sent = work.and_then(|work| work.sent.as_ref());
        queued.chain(held).chain(sent).chain(self.scans())
    }
}
