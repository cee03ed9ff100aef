//! Results that come after the request: from a partner, the backend or staff.

use xds::{HomeCommunityId, Kind, RegistryResponse};

use super::leg::Receipt;
use super::{Backoff, Exchange, LegState, Next, Party, Payload, Phase, Progress};
use crate::{Stored, Timestamp};

const MAX_RESULTS_MESSAGES: usize = 10_000;

/// Why results are not taken (invariant 5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the results have no requestId")]
    NoRequestId,
    /// Also when the request went to another community, which the sender need not learn.
    #[error("the requestId matches no request that was sent to this community")]
    Unknown,
    #[error("the request has had its final results, or is no longer waited for")]
    Finished,
    #[error("the request was abandoned: its requester never got a response")]
    Abandoned,
    #[error("the request has had the limit of {MAX_RESULTS_MESSAGES} results messages")]
    TooMany,
    #[error("someone else has just decided on this work item; look at it again")]
    Overtaken,
}

/// What to tell the sender of a results message (invariant 4).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Acknowledgement {
    pub response: RegistryResponse,
    /// The requester is being asked just now, so a better answer may come.
    pub pending: bool,
}

impl Exchange {
    /// The index of the leg that takes this message, and whether it has seen it before.
    /// `sender` is unknown without TLS, and `message_id` is the message's [`super::Leg::receipt_name`].
    pub fn admit(
        &self,
        kind: Kind,
        request_id: &str,
        sender: Option<&HomeCommunityId>,
        message_id: &str,
    ) -> Result<(usize, bool), Refusal> {
        let index = self
            .legs
            .iter()
            .position(|leg| leg.id == request_id)
            .ok_or(Refusal::Unknown)?;
        let leg = &self.legs[index];
        let asked = matches!(leg.party, Party::Partner)
            && self.kind() == Some(kind)
            && self.requester.callback.is_some();
        if !asked || sender.is_some_and(|sender| *sender != leg.community) {
            return Err(Refusal::Unknown);
        }
        match leg
            .receipts
            .iter()
            .any(|receipt| receipt.theirs == message_id)
        {
            _ if self.phase == Phase::Abandoned => Err(Refusal::Abandoned),
            _ if self.phase == Phase::Superseded => Err(Refusal::Finished),
            false if !leg.is_open() => Err(Refusal::Finished),
            false if leg.receipts.len() >= MAX_RESULTS_MESSAGES => Err(Refusal::TooMany),
            repeat => Ok((index, repeat)),
        }
    }

    /// Takes a partner's message that [`Self::admit`] let in. Returns the MessageID under which it goes on.
    pub fn receive(
        &mut self,
        index: usize,
        message_id: &str,
        results: Option<Stored>,
        progress: Progress,
        now: Timestamp,
    ) -> Result<String, Refusal> {
        let leg = self.legs.get(index).ok_or(Refusal::Unknown)?;
        if let Some(ours) = leg
            .receipts
            .iter()
            .find(|r| r.theirs == message_id)
            .map(|r| r.ours.clone())
        {
            if self
                .outbox
                .front()
                .is_some_and(|next| next.id == ours && next.due.is_none())
            {
                self.retry(now);
            }
            return Ok(ours);
        }
        let ours = self.take(index, results, progress, now)?;
        self.legs[index].receipts.push(Receipt {
            theirs: message_id.to_owned(),
            ours: ours.clone(),
            acknowledgement: None,
        });
        Ok(ours)
    }

    /// Takes what the backend has answered at last. Results that only go to staff make no message.
    pub fn fetched(
        &mut self,
        index: usize,
        results: Option<Stored>,
        progress: Progress,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        if !self
            .legs
            .get(index)
            .is_some_and(|leg| leg.is_open() && matches!(leg.party, Party::Backend { .. }))
        {
            return Err(Refusal::Finished);
        }
        if results.is_none() && matches!(progress.next, Next::Staff(..)) {
            self.advance(index, progress, now);
            return Ok(());
        }
        self.take(index, results, progress, now).map(drop)
    }

    /// The backend could not be had; it is tried again later.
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
        self.take(index, results, progress, now).map(drop)
    }

    fn take(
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

    /// The latest outcome of the message that goes on as `ours`.
    pub fn acknowledgement(&self, ours: &str) -> Acknowledgement {
        let receipt = self
            .legs
            .iter()
            .flat_map(|leg| &leg.receipts)
            .find(|receipt| receipt.ours == ours);
        let on_its_way = self
            .outbox
            .front()
            .is_some_and(|next| next.id == ours && next.due.is_some() && next.failures == 0);
        Acknowledgement {
            response: receipt
                .and_then(|r| r.acknowledgement.clone())
                .unwrap_or_else(RegistryResponse::success),
            pending: self.phase == Phase::Answered && on_its_way,
        }
    }
}
