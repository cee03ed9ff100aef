//! Results that come after the request: from a partner, the backend or staff.

use xds::{HomeCommunityId, Kind, RegistryResponse};

use super::leg::Receipt;
use super::{Backoff, Exchange, LegState, Next, Party, Payload, Phase, Progress};
use crate::{Stored, Timestamp};

const MAX_RESULTS_MESSAGES: usize = 10_000;

/// Why results are not taken (invariant 5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The message does not say which request it answers.
    #[error("the results have no requestId")]
    NoRequestId,
    /// There is no such request, or it went to another community, which the sender need not learn.
    #[error("the requestId matches no request that was sent to this community")]
    Unknown,
    /// The leg or the exchange has ended.
    #[error("the request has had its final results, or is no longer waited for")]
    Finished,
    /// The exchange was abandoned, or its task has passed to another node.
    #[error("the request was abandoned: its requester never got a response")]
    Abandoned,
    /// The leg has sent as many results messages as it may.
    #[error("the request has had the limit of {MAX_RESULTS_MESSAGES} results messages")]
    TooMany,
    /// The work item has changed since the revision that staff saw.
    #[error("someone else has just decided on this work item; look at it again")]
    Overtaken,
}

/// What to tell the sender of a results message (invariant 4).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Acknowledgement {
    /// The requester's latest verdict on the results, or Success if it has given none.
    pub response: RegistryResponse,
    /// The requester is being asked just now, so a better answer may come.
    pub pending: bool,
}

/// Says that a partner's results message may be taken, and by which leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Admission {
    /// The index of the leg that takes the message.
    pub leg: usize,
    /// Whether the leg has taken this message before.
    pub is_repeat: bool,
}

impl Exchange {
    /// Checks whether a partner's results message is expected (invariant 5). It changes nothing.
    ///
    /// `sender` is unknown without TLS, and `receipt_name` is the message's [`super::Leg::receipt_name`].
    pub fn admit_results(
        &self,
        kind: Kind,
        request_id: &str,
        sender: Option<&HomeCommunityId>,
        receipt_name: &str,
    ) -> Result<Admission, Refusal> {
        let index = self
            .legs
            .iter()
            .position(|leg| leg.id == request_id)
            .ok_or(Refusal::Unknown)?;
        let leg = &self.legs[index];
        let may_defer =
            leg.is_partner() && self.kind() == Some(kind) && self.requester.callback.is_some();
        if !may_defer || sender.is_some_and(|sender| *sender != leg.community) {
            return Err(Refusal::Unknown);
        }
        match self.phase {
            Phase::Answering | Phase::Answered => {}
            Phase::Abandoned => return Err(Refusal::Abandoned),
            Phase::Superseded => return Err(Refusal::Finished),
        }
        let is_repeat = leg.receipt(receipt_name).is_some();
        if !is_repeat && !leg.is_open() {
            return Err(Refusal::Finished);
        }
        if !is_repeat && leg.receipts.len() >= MAX_RESULTS_MESSAGES {
            return Err(Refusal::TooMany);
        }
        Ok(Admission {
            leg: index,
            is_repeat,
        })
    }

    /// Like [`Self::admit_results`], but returns the leg's index and whether the message is a repeat.
    #[deprecated(note = "use `admit_results`")]
    pub fn admit(
        &self,
        kind: Kind,
        request_id: &str,
        sender: Option<&HomeCommunityId>,
        message_id: &str,
    ) -> Result<(usize, bool), Refusal> {
        let admission = self.admit_results(kind, request_id, sender, message_id)?;
        Ok((admission.leg, admission.is_repeat))
    }

    /// Takes a partner's message that [`Self::admit_results`] has let in, and returns the MessageID
    /// under which it is passed on.
    ///
    /// A repeat queues nothing, but retries its message if that is parked.
    pub fn receive(
        &mut self,
        index: usize,
        receipt_name: &str,
        results: Option<Stored>,
        progress: Progress,
        now: Timestamp,
    ) -> Result<String, Refusal> {
        let leg = self.legs.get(index).ok_or(Refusal::Unknown)?;
        if let Some(receipt) = leg.receipt(receipt_name) {
            let forwarded_as = receipt.forwarded_as.clone();
            if let Some(next) = self.outbox.front()
                && next.id == forwarded_as
                && next.is_parked()
            {
                self.retry(now);
            }
            return Ok(forwarded_as);
        }
        let forwarded_as = self.take_results(index, results, progress, now)?;
        self.legs[index].receipts.push(Receipt {
            received_as: receipt_name.to_owned(),
            forwarded_as: forwarded_as.clone(),
            acknowledgement: None,
        });
        Ok(forwarded_as)
    }

    /// Takes the backend's deferred answer. Results that only go to staff make no message.
    pub fn fetched(
        &mut self,
        index: usize,
        results: Option<Stored>,
        progress: Progress,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        let leg = self.legs.get(index).ok_or(Refusal::Finished)?;
        if !leg.is_open() || !matches!(leg.party, Party::Backend { .. }) {
            return Err(Refusal::Finished);
        }
        if results.is_none() && matches!(progress.next, Next::Staff(..)) {
            self.advance(index, progress, now);
            return Ok(());
        }
        self.take_results(index, results, progress, now)?;
        Ok(())
    }

    /// Records that a call to the backend has failed, and schedules the next one.
    pub fn fetch_failed(&mut self, index: usize, cause: &str, backoff: Backoff, now: Timestamp) {
        if let Some(Party::Backend { failures, due, .. }) =
            self.legs.get_mut(index).map(|leg| &mut leg.party)
        {
            *failures = failures.saturating_add(1);
            *due = Some(backoff.next_attempt(*failures, now));
            self.note(now, cause);
        }
    }

    /// Takes a decision that staff made on seeing the work item at `revision`.
    pub fn decide(
        &mut self,
        revision: u32,
        results: Option<Stored>,
        mut progress: Progress,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        let (index, work) = self.work().ok_or(Refusal::Finished)?;
        if work.revision != revision {
            return Err(Refusal::Overtaken);
        }
        if let Next::Staff(work, _) = &mut progress.next {
            work.revision = revision.wrapping_add(1);
        }
        let results = results.or_else(|| work.sent.clone());
        self.take_results(index, results, progress, now)?;
        Ok(())
    }

    /// Advances a leg and queues its results. Returns the MessageID of the queued message.
    fn take_results(
        &mut self,
        index: usize,
        results: Option<Stored>,
        progress: Progress,
        now: Timestamp,
    ) -> Result<String, Refusal> {
        if self.legs[index].state == LegState::Finished {
            return Err(Refusal::Finished);
        }
        let mut errors = self.advance(index, progress, now);
        // If these overtook the response, that may still hold the other documents.
        if self.phase == Phase::Answered {
            errors.extend(self.legs[index].unaccounted());
        }
        self.deferred = true;
        let id = self.queue(Payload { results, errors }, now);
        self.settle(now);
        Ok(id)
    }

    /// What to tell the sender of the results that are passed on under the MessageID `forwarded_as`.
    pub fn acknowledgement(&self, forwarded_as: &str) -> Acknowledgement {
        let mut receipts = self.legs.iter().flat_map(|leg| &leg.receipts);
        let receipt = receipts.find(|receipt| receipt.forwarded_as == forwarded_as);
        let verdict = receipt.and_then(|receipt| receipt.acknowledgement.clone());
        let is_on_first_attempt = self
            .outbox
            .front()
            .is_some_and(|next| next.id == forwarded_as && !next.is_parked() && next.failures == 0);
        Acknowledgement {
            response: verdict.unwrap_or_else(RegistryResponse::success),
            pending: self.phase == Phase::Answered && is_on_first_attempt,
        }
    }
}
