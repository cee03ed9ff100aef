//! One request that is answered over time: who waits, which legs owe results, and the outbox.

mod gaps;
mod leg;
mod outbox;
mod results;
mod staff;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};

pub use leg::{Leg, LegState, Next, Party, Policy, Progress, Work};
pub(crate) use outbox::HEAD_START;
pub use outbox::{Backoff, Body, Message, Outcome, Payload};
pub use results::{Acknowledgement, Refusal};
use serde::{Deserialize, Serialize};
use soap::{Assertions, EndpointReference};
use xds::{Answer, Deferral, Kind, RegistryError, Request, Results};

use self::gaps::Gap;
use crate::{Stored, Timestamp};

/// Ordered by the time of opening.
pub type ExchangeId = uuid::Uuid;

const MAX_HISTORY: usize = 100;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exchange {
    pub id: ExchangeId,
    pub side: Side,
    pub requester: Requester,
    /// Absent if the exchange only carries an acknowledgement or a fault.
    pub request: Option<Request>,
    /// Kept only while a call that needs them may still be made.
    pub assertions: Option<Assertions>,
    pub subject: Subject,
    /// The W3C trace that the request was part of.
    pub traceparent: Option<String>,
    pub opened: Timestamp,
    /// When the legs that are still open are given up.
    pub expires: Timestamp,
    phase: Phase,
    legs: Vec<Leg>,
    outbox: VecDeque<Message>,
    /// The requester was promised Deferred Results, or a leg sent some.
    deferred: bool,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    /// A consumer asked.
    Initiating,
    /// A partner asked.
    Responding,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Requester {
    /// A consumer's name or a partner's id. Unknown without TLS.
    pub caller: Option<String>,
    pub address: Option<std::net::IpAddr>,
    pub message_id: String,
    /// Set if the reply travels on a connection of its own.
    pub reply_to: Option<EndpointReference>,
    /// Set if the request is Deferred-Capable.
    pub callback: Option<Callback>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Callback {
    pub endpoint: String,
    pub request_id: String,
}

/// Whom a request concerns and who asks, as far as that is known.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Subject {
    pub patient: Option<String>,
    pub user: Option<xds::User>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Phase {
    /// The initial response is being worked out.
    Answering,
    Answered,
    Abandoned,
    /// A later request with the same caller, id and endpoint has taken its place.
    Superseded,
}

/// An exchange as an operator sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Waiting,
    Delivering,
    Parked,
    Done,
}

/// Work that an exchange needs done at some time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Task {
    Answer,
    Deliver,
    /// Call the backend for the leg at this index.
    Fetch(usize),
    Expire,
    Forget,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub at: Timestamp,
    pub text: String,
    /// How often it happened in a row; `at` is the last time.
    pub times: u32,
}

impl Exchange {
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

    /// Sets the legs before their requests go out. After a restart they are asked for everything
    /// again; what earlier legs have sent stays in the outbox, and their repeats are still known.
    /// A partner that is not asked again is a gap.
    pub fn ask(&mut self, legs: Vec<Leg>) {
        if self.phase != Phase::Answering {
            return;
        }
        let asked: Vec<_> = legs.iter().map(|leg| leg.community.clone()).collect();
        let earlier = std::mem::replace(&mut self.legs, legs);
        self.gaps.clear();
        for leg in earlier {
            let is_removed = matches!(leg.party, Party::Partner) && !asked.contains(&leg.community);
            if is_removed {
                self.add_gap(Gap::PartnerRemoved {
                    leg: self.legs.len(),
                });
            }
            if is_removed || !leg.receipts.is_empty() {
                self.legs.push(leg.replaced());
            }
        }
    }

    /// Takes each leg's response, and builds the initial response from their merged `results`.
    /// A response to a ReplyTo is also queued, with the `queued` copy of those results.
    ///
    /// If more is to follow a response that holds anything, the answer has a gap until
    /// [`Self::confirm_response`] says that the response has gone out whole.
    pub fn respond<C>(
        &mut self,
        responses: Vec<Progress>,
        results: Results<C>,
        queued: Option<Stored>,
        now: Timestamp,
    ) -> Result<Answer<C>, Refusal> {
        let (errors, deferral) = self.answer(responses, queued, now)?;
        self.had_errors |= !results.errors.is_empty();
        let answer = self.compose(results, errors, deferral);
        let holds_anything = answer.results.has_content() || !answer.results.errors.is_empty();
        if holds_anything && answer.deferral.is_some() && self.requester.reply_to.is_none() {
            self.add_gap(Gap::UnconfirmedResponse);
        }
        Ok(answer)
    }

    /// Takes each leg's response, and records that the initial response is being sent (invariant 10).
    ///
    /// Returns the errors that the response must add to the legs' own, and whether it must defer.
    /// An asynchronous one is queued instead, with `results`, ahead of everything else.
    pub fn answer(
        &mut self,
        responses: Vec<Progress>,
        results: Option<Stored>,
        now: Timestamp,
    ) -> Result<(Vec<RegistryError>, Option<Deferral>), Refusal> {
        match self.phase {
            Phase::Answering => {}
            Phase::Superseded => return Err(Refusal::Finished),
            Phase::Answered | Phase::Abandoned => return Err(Refusal::Abandoned),
        }
        let mut errors = Vec::new();
        for (index, progress) in responses.into_iter().enumerate().take(self.legs.len()) {
            errors.extend(self.advance(index, progress, now));
            errors.extend(self.legs[index].unaccounted());
        }
        self.phase = Phase::Answered;
        self.had_errors |= !errors.is_empty();
        let deferral = self.deferral(0);
        self.deferred |= deferral.is_some();
        if self.requester.reply_to.is_some() {
            self.queue_reply(
                Body::Response(Payload {
                    results,
                    errors: errors.clone(),
                }),
                now,
            );
        } else {
            self.note(
                now,
                if deferral.is_some() {
                    "Answered: more will follow"
                } else {
                    "Answered in full"
                },
            );
            self.give_response_a_head_start(now);
        }
        self.settle(now);
        Ok((errors, deferral))
    }

    /// Ends the exchange with a reply that is not a query's or a retrieve's results.
    pub fn reply(&mut self, body: Body, now: Timestamp) {
        self.phase = Phase::Answered;
        self.legs.clear();
        self.outbox.clear();
        self.queue_reply(body, now);
        self.settle(now);
    }

    /// The requester never got its response, so a part of the answer would look like the whole (invariant 10).
    pub fn abandon(&mut self, now: Timestamp) {
        if self.phase == Phase::Answering {
            self.withdraw_response(now);
        }
    }

    /// Abandons an exchange whose response was recorded, and then replaced by a fault.
    pub fn withdraw_response(&mut self, now: Timestamp) {
        self.end_unfinished(
            Phase::Abandoned,
            "Abandoned: the requester never got its response",
            now,
        );
    }

    /// Ends the exchange because its requester now waits for another under the same id (invariant 15).
    pub(crate) fn supersede(&mut self, by: ExchangeId, now: Timestamp) {
        let cause =
            format!("Superseded by the exchange {by}, which has the same request id and endpoint");
        self.end_unfinished(Phase::Superseded, &cause, now);
    }

    /// Ends the exchange without a final message. Nothing more of it is taken or delivered.
    fn end_unfinished(&mut self, phase: Phase, cause: &str, now: Timestamp) {
        if self.finished.is_some() {
            return;
        }
        self.phase = phase;
        self.legs.iter_mut().for_each(Leg::close);
        self.outbox.clear();
        self.gaps.clear();
        self.note(now, cause);
        self.settle(now);
    }

    /// Closes the open legs once their time is up (invariant 9).
    pub fn expire(&mut self, now: Timestamp) {
        if now >= self.expires {
            let cause = format!(
                "had not finished by {}",
                self.expires.format("%Y-%m-%d %H:%M:%S UTC")
            );
            self.give_up(&cause, now);
        }
    }

    /// An operator stops waiting. What is queued is still delivered, and a final message after it.
    pub fn cancel(&mut self, now: Timestamp) -> bool {
        let cancelled = self.give_up(
            "had not finished when an operator cancelled the request",
            now,
        );
        if cancelled {
            self.retry(now);
        }
        cancelled
    }

    /// An operator gives up on a requester that cannot be reached. What is parked is never delivered.
    pub fn discard(&mut self, now: Timestamp) -> bool {
        let parked = self.state() == State::Parked;
        if parked {
            self.cancel(now);
            self.outbox.clear();
            self.legs.iter_mut().for_each(|leg| leg.receipts.clear());
            self.settle(now);
        }
        parked
    }

    fn give_up(&mut self, cause: &str, now: Timestamp) -> bool {
        if self.phase != Phase::Answered || self.open_legs().next().is_none() {
            return false;
        }
        // Our query results repeat all results so far (invariant 12).
        let results = self.work().and_then(|(_, work)| work.sent.clone());
        let mut errors = Vec::new();
        for index in 0..self.legs.len() {
            if self.legs[index].is_open() {
                let failure = self.legs[index].unavailable(cause);
                errors.extend(self.advance(index, Progress::from(Next::Failed(failure)), now));
            }
        }
        self.queue(Payload { results, errors }, now);
        self.settle(now);
        true
    }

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

    /// Lets go of what is no longer needed.
    fn settle(&mut self, now: Timestamp) {
        if self.phase == Phase::Answering {
            return;
        }
        if !self
            .open_legs()
            .any(|leg| !matches!(leg.party, Party::Partner))
        {
            self.assertions = None;
        }
        if self.state() == State::Done {
            self.finished.get_or_insert(now);
        }
    }

    /// Adds a line to the history that operators see.
    pub fn note(&mut self, at: Timestamp, text: &str) {
        let text: String = text.chars().take(600).collect();
        match self.history.back_mut() {
            Some(last) if last.text == text => {
                (last.at, last.times) = (at, last.times.saturating_add(1))
            }
            _ => self.history.push_back(Event { at, text, times: 1 }),
        }
        if self.history.len() > MAX_HISTORY {
            self.history.remove(MAX_HISTORY / 2);
        }
    }

    fn open_legs(&self) -> impl Iterator<Item = &Leg> {
        self.legs.iter().filter(|leg| leg.is_open())
    }

    /// What a message says about the rest, when `position` messages of the outbox are it or before it (invariant 7).
    fn deferral(&self, position: usize) -> Option<Deferral> {
        let open: Vec<_> = self.legs.iter().filter_map(Leg::deferral).collect();
        (!open.is_empty() || self.outbox.len() > position).then(|| Deferral::consolidate(open))
    }

    pub fn kind(&self) -> Option<Kind> {
        self.request.as_ref().map(Request::kind)
    }

    pub fn legs(&self) -> &[Leg] {
        &self.legs
    }

    pub fn outbox(&self) -> impl ExactSizeIterator<Item = &Message> {
        self.outbox.iter()
    }

    pub fn history(&self) -> impl Iterator<Item = &Event> {
        self.history.iter()
    }

    /// The work item, and the index of its leg.
    pub fn work(&self) -> Option<(usize, &Work)> {
        self.legs
            .iter()
            .enumerate()
            .find_map(|(index, leg)| match &leg.party {
                Party::Staff(work) if leg.is_open() => Some((index, &**work)),
                _ => None,
            })
    }

    pub fn state(&self) -> State {
        match self.outbox.front() {
            _ if self.phase == Phase::Answering => State::Waiting,
            Some(message) if message.due.is_none() => State::Parked,
            Some(_) => State::Delivering,
            None if self.open_legs().next().is_some() => State::Waiting,
            None => State::Done,
        }
    }

    /// Done without anyone having deferred, so there is nothing to remember (invariant 3).
    pub(crate) fn is_spent(&self) -> bool {
        self.finished.is_some() && !self.deferred
    }

    /// What must be done next, and from when. `Forget` gives the time of finishing.
    pub fn schedule(&self) -> Vec<(Task, Timestamp)> {
        if self.phase == Phase::Answering {
            return vec![(Task::Answer, self.opened)];
        }
        let fetch = |(index, leg): (usize, &Leg)| match leg.party {
            Party::Backend { due, .. } if leg.is_open() => Some((Task::Fetch(index), due?)),
            _ => None,
        };
        let mut tasks: Vec<_> = self.legs.iter().enumerate().filter_map(fetch).collect();
        tasks.extend(
            self.outbox
                .front()
                .and_then(|message| Some((Task::Deliver, message.due?))),
        );
        tasks.extend(
            self.open_legs()
                .next()
                .map(|_| (Task::Expire, self.expires)),
        );
        tasks.extend(self.finished.map(|at| (Task::Forget, at)));
        tasks
    }

    /// The ids by which others refer to this exchange: its partner legs', and its next message's.
    pub(crate) fn correlation_ids(&self) -> impl Iterator<Item = &str> {
        let legs = self
            .legs
            .iter()
            .filter(|leg| matches!(leg.party, Party::Partner))
            .map(|leg| leg.id.as_str());
        legs.chain(self.outbox.front().map(|message| message.id.as_str()))
    }

    /// What its requester knows its results by, while it may still get any (invariant 15).
    pub(crate) fn request_name(&self) -> Option<String> {
        let callback = self
            .requester
            .callback
            .as_ref()
            .filter(|_| self.finished.is_none())?;
        // Two spellings of a URL are one endpoint, and its fragment is never sent.
        let without_fragment = callback.endpoint.split('#').next().unwrap_or_default();
        let url = url::Url::parse(without_fragment);
        let endpoint = url.as_ref().map_or(without_fragment, url::Url::as_str);
        let side = format!("{:?}", self.side);
        let caller = self.requester.caller.as_deref().unwrap_or_default();
        Some(xds::fingerprint([
            &side,
            caller,
            endpoint,
            &callback.request_id,
        ]))
    }

    pub(crate) fn stored(&self) -> impl Iterator<Item = &Stored> {
        let work = self
            .work()
            .into_iter()
            .flat_map(|(_, work)| work.held.iter().chain(&work.sent));
        let queued = self
            .outbox
            .iter()
            .filter_map(|message| message.body.payload()?.results.as_ref());
        queued.chain(work).chain(self.scans())
    }
}
