//! The events in which partners send, repeat and resend Deferred Results.

use super::parties::{PartnerMessage, home};
use super::world::{EarlyEnd, Fault, Occurrence, World};
use crate::Stored;
use crate::exchange::{Admission, Refusal};

impl World {
    pub fn send_new_results(&mut self, leg: usize) {
        if self.partners[leg].has_finished && !self.suffers(Fault::ResultsAfterFinal, 1) {
            return;
        }
        let mut message = self.produce(leg);
        let earlier = self.acknowledged.iter().find(|earlier| earlier.leg == leg);
        if let Some(earlier) = earlier
            && self.rng.u8(..3) == 0
        {
            message.message_id = earlier.message_id.clone();
            self.occurrences.push(Occurrence::ReusedMessageId);
        }
        if !self.suffers(Fault::RefusedResults, 3) {
            return self.send(message);
        }
        // The gateway sees that a loss is repaired only if it is a leg's one loss, with a MessageID of its own.
        let is_second = self.refused.iter().any(|other| other.leg == leg);
        let has_reused_id = message.message_id != message.fingerprint;
        if is_second || has_reused_id {
            self.must_end_clean = false;
        }
        self.refuse(&message);
        self.refused.push(message);
    }

    pub fn repeat_results(&mut self) {
        if let Some(message) = self.rng.choice(&self.acknowledged).cloned() {
            self.occurrences.push(Occurrence::Repeat);
            self.send(message);
        }
    }

    pub fn resend_refused_results(&mut self) {
        let Some(message) = self.refused.pop() else {
            return;
        };
        let accepted = self.ledger.accepted.len();
        self.send(message);
        if self.ledger.accepted.len() > accepted {
            self.occurrences.push(Occurrence::RefusedResultsTaken);
        }
    }

    fn refuse(&mut self, message: &PartnerMessage) {
        // A partner that has been removed is turned away before its message is read.
        if self.ledger.removed_legs.contains(&message.leg) {
            return;
        }
        let request_id = self.exchange.legs[message.leg].id.clone();
        self.exchange
            .results_refused(&request_id, &message.message_id);
        self.ledger.final_errors_may_change = true;
    }

    /// Brings a results message to the gateway, which takes it, knows it or refuses it.
    pub fn send(&mut self, message: PartnerMessage) {
        let leg = &self.exchange.legs[message.leg];
        let receipt = leg.receipt_name(&message.message_id, &message.fingerprint);
        let from_stranger =
            self.exchange
                .admit_results(self.kind, &leg.id, Some(&home(9)), &receipt);
        assert_eq!(from_stranger, Err(Refusal::Unknown), "invariant 5");

        let earlier = self
            .ledger
            .accepted
            .iter()
            .find(|(other, _)| other.fingerprint == message.fingerprint);
        let earlier_id = earlier.map(|(_, ours)| ours.clone());
        let is_closed = self.ledger.closed_legs.contains(&message.leg);
        let expected = match self.ledger.early_end {
            Some(EarlyEnd::Abandoned) => Err(Refusal::Abandoned),
            Some(EarlyEnd::Superseded) => Err(Refusal::Finished),
            None if is_closed && earlier_id.is_none() => Err(Refusal::Finished),
            None => Ok(Admission {
                leg: message.leg,
                is_repeat: earlier_id.is_some(),
            }),
        };
        let admitted =
            self.exchange
                .admit_results(self.kind, &leg.id, Some(&home(message.leg)), &receipt);
        assert_eq!(admitted, expected, "invariants 5, 8, 10 and 15");
        if admitted.is_err() {
            self.must_end_clean = false;
            return self.refuse(&message);
        }

        let queued = self.exchange.outbox.len();
        let stored = Stored::inline(&message.results).unwrap();
        let progress = self.progress(&message);
        let ours = self
            .exchange
            .receive(message.leg, &receipt, Some(stored), progress, self.now)
            .unwrap();
        let Some(earlier_id) = earlier_id else {
            return self.record_taken(message, ours);
        };
        assert_eq!(
            ours, earlier_id,
            "invariant 5: a repeat goes on under the same MessageID"
        );
        assert_eq!(
            self.exchange.outbox.len(),
            queued,
            "invariant 5: a repeat is not queued again"
        );
        let next = self.exchange.outbox.front();
        assert!(
            next.is_none_or(|next| next.id != ours || next.due.is_some()),
            "a repeat unparks"
        );
    }

    fn record_taken(&mut self, message: PartnerMessage, ours: String) {
        self.exchange
            .results_taken(message.leg, &message.message_id);
        if !self.ledger.has_responded {
            self.occurrences.push(Occurrence::ResultsBeforeResponse);
        }
        if message.deferral.is_none() {
            self.ledger.closed_legs.insert(message.leg);
        }
        self.acknowledged.push(message.clone());
        self.ledger.accepted.push((message, ours));
    }
}
