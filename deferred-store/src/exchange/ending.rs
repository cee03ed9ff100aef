//! The ways in which an exchange ends: abandoned, superseded, expired, cancelled or done.

use super::{Exchange, ExchangeId, Leg, Payload, Phase, State};
use crate::Timestamp;

impl Exchange {
    /// Abandons the exchange if it has not been answered yet.
    ///
    /// Its requester never got a response, so a part of the answer would look like the whole
    /// (invariant 10).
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
        for leg in &mut self.legs {
            leg.close();
        }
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

    /// Stops waiting for the open legs, at an operator's request. Returns whether it was waiting
    /// for any.
    ///
    /// What is queued is still delivered, and a final message after it.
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

    /// Gives up on a requester that cannot be reached, at an operator's request. Returns whether
    /// the exchange was parked; if not, nothing changes.
    ///
    /// What is parked is never delivered.
    pub fn discard(&mut self, now: Timestamp) -> bool {
        if self.state() != State::Parked {
            return false;
        }
        self.cancel(now);
        self.outbox.clear();
        for leg in &mut self.legs {
            leg.receipts.clear();
        }
        self.settle(now);
        true
    }

    /// Fails the open legs, and queues the final message. Returns whether there were any to fail.
    fn give_up(&mut self, cause: &str, now: Timestamp) -> bool {
        if self.phase != Phase::Answered || !self.has_open_legs() {
            return false;
        }
        // Our query results repeat all results so far (invariant 12).
        let results = self.work().and_then(|(_, work)| work.sent.clone());
        let mut errors = Vec::new();
        for index in self.legs_where(Leg::is_open) {
            errors.extend(self.fail_leg(index, cause, now));
        }
        self.queue(Payload { results, errors }, now);
        self.settle(now);
        true
    }

    /// Deletes the assertions once no call needs them, and records when the exchange is done.
    pub(super) fn settle(&mut self, now: Timestamp) {
        if self.phase == Phase::Answering {
            return;
        }
        let may_call_backend = self
            .legs
            .iter()
            .any(|leg| leg.is_open() && !leg.is_partner());
        if !may_call_backend {
            self.assertions = None;
        }
        if self.state() == State::Done {
            self.finished.get_or_insert(now);
        }
    }
}
