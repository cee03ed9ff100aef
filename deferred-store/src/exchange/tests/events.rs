//! What can happen to an exchange. Each event calls it as the gateway does, and checks what it answers.

use std::time::Duration;

use xds::{Answer, Deferral, Dtm, ErrorCode, Kind, RegistryError, RegistryResponse, Results};

use super::parties::{Intent, PartnerMessage, home, items};
use super::world::{Attempt, EarlyEnd, Occurrence, World};
use crate::exchange::{Backoff, ExchangeId, Next, Outcome, Progress, Refusal, State};
use crate::{Stored, after};

/// An event that may keep an answer from ending clean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    PartnerDown,
    PartnerWarning,
    DocumentsOmitted,
    ResultsAfterFinal,
    Expiry,
    /// The gateway stops before it has responded, or before it knows that the response has arrived.
    Crash,
    /// The response is lost or cut off, which to the requester is the same.
    LostResponse,
    WithdrawnResponse,
    Restore,
    RemovedPartner,
    ChangedPatientId,
    RefusedResults,
    Superseding,
}

impl Fault {
    pub const ALL: [Self; 13] = [
        Self::PartnerDown,
        Self::PartnerWarning,
        Self::DocumentsOmitted,
        Self::ResultsAfterFinal,
        Self::Expiry,
        Self::Crash,
        Self::LostResponse,
        Self::WithdrawnResponse,
        Self::Restore,
        Self::RemovedPartner,
        Self::ChangedPatientId,
        Self::RefusedResults,
        Self::Superseding,
    ];
}

impl World {
    /// Lets one event happen.
    pub fn step(&mut self) {
        let leg = self.rng.usize(..self.partners.len());
        match self.rng.u8(..28) {
            0..=3 => self.respond(),
            4..=9 => self.send_new_results(leg),
            10..=11 => self.repeat_results(),
            12 => self.resend_refused_results(),
            13..=15 => self.attempt(Outcome::Acknowledged(RegistryResponse::success())),
            16 => self.attempt(Outcome::Failed("down".into())),
            17 => {
                let refusal = RegistryError::new(ErrorCode::XDSRegistryError, "no");
                self.attempt(Outcome::Acknowledged(RegistryResponse::new([refusal])));
            }
            18 => {
                self.exchange.retry(self.now);
            }
            19 => {
                let longest = if self.possible_faults.contains(&Fault::Expiry) {
                    700
                } else {
                    20
                };
                let seconds = self.rng.u64(..longest);
                self.pass(Duration::from_secs(seconds));
            }
            20 => self.restart(),
            21 => self.confirm_response(),
            22..=24 => self.back_up_or_restore(),
            25 => self.remove_partner(leg),
            26 => self.change_patient_id(leg),
            _ => self.supersede(),
        }
    }

    /// Whether a fault happens now, as it does once in `one_in` times if this history may have it.
    pub fn suffers(&mut self, fault: Fault, one_in: u8) -> bool {
        if !self.possible_faults.contains(&fault) || self.rng.u8(..one_in) > 0 {
            return false;
        }
        self.occurrences.push(Occurrence::Fault(fault));
        // Refused results can be sent again, so the end of the history decides about them.
        if fault != Fault::RefusedResults {
            self.must_end_clean = false;
        }
        true
    }

    /// A partner's next message, which may be its last.
    pub fn produce(&mut self, leg: usize) -> PartnerMessage {
        let intent = if self.rng.u8(..4) > 0 {
            Intent::PromiseMore
        } else if self.kind == Kind::Retrieve && self.suffers(Fault::DocumentsOmitted, 1) {
            Intent::FinishWithoutTheRest
        } else {
            Intent::Finish
        };
        let mut message = self.partners[leg].produce(intent, &mut self.rng);
        if self.suffers(Fault::PartnerWarning, 4) {
            message
                .results
                .errors
                .push(RegistryError::new(ErrorCode::XDSRegistryError, "take care").warning());
        }
        message
    }

    fn progress(&self, message: &PartnerMessage) -> Progress {
        self.exchange.legs[message.leg].progress(&message.results, message.deferral.clone().into())
    }

    fn open_legs(&self) -> Vec<usize> {
        (0..self.partners.len())
            .filter(|leg| !self.ledger.closed_legs.contains(leg))
            .collect()
    }

    /// Merges the partners' responses into the initial response, and sends that.
    pub fn respond(&mut self) {
        if self.ledger.has_responded || self.ledger.early_end.is_some() {
            let second =
                self.exchange
                    .respond(Vec::new(), Results::<()>::default(), None, self.now);
            assert!(
                second.is_err(),
                "there is one initial response, and none after the end"
            );
            return;
        }
        let mut merged = Results::default();
        let mut progress = Vec::new();
        for response in std::mem::take(&mut self.responses) {
            if self.suffers(Fault::PartnerDown, 3) {
                progress.push(
                    Next::Failed(self.exchange.legs[response.leg].unavailable("is down")).into(),
                );
                self.ledger.closed_legs.insert(response.leg);
                continue;
            }
            if response.deferral.is_none() {
                self.ledger.closed_legs.insert(response.leg);
            }
            progress.push(self.progress(&response));
            merged.merge(response.results);
        }
        let answer = self
            .exchange
            .respond(progress, merged, None, self.now)
            .unwrap();
        let owes_more = !self.open_legs().is_empty() || !self.ledger.accepted.is_empty();
        assert_eq!(
            answer.deferral.is_some(),
            owes_more,
            "invariant 6: results that overtook the response are announced"
        );
        self.ledger.has_responded = true;
        self.ledger.has_deferred = owes_more;
        self.count_mentions(&answer);
        self.send_response(&answer);
    }

    fn send_response(&mut self, answer: &Answer<()>) {
        if answer.results.has_content() {
            self.occurrences.push(Occurrence::ResponseWithContent);
        }
        if self.suffers(Fault::WithdrawnResponse, 3) {
            self.exchange.withdraw_response(self.now);
            if answer.deferral.is_some() {
                self.ledger.early_end = Some(EarlyEnd::Abandoned);
            }
        } else if !self.suffers(Fault::LostResponse, 2) {
            self.inbox.take("the response", answer);
            self.is_confirmation_due = true;
        }
    }

    fn confirm_response(&mut self) {
        if std::mem::take(&mut self.is_confirmation_due) {
            self.exchange.confirm_response();
        }
    }

    fn count_mentions(&mut self, answer: &Answer<()>) {
        let mut mentioned = items(&answer.results);
        for location in answer
            .results
            .errors
            .iter()
            .filter_map(|error| error.location.as_ref())
        {
            if let Some((_, document)) = location.split_once(' ') {
                mentioned.push(document.to_owned());
            }
        }
        for item in mentioned {
            *self.ledger.mentions.entry(item).or_default() += 1;
        }
    }

    fn send_new_results(&mut self, leg: usize) {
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

    fn repeat_results(&mut self) {
        if let Some(message) = self.rng.choice(&self.acknowledged).cloned() {
            self.occurrences.push(Occurrence::Repeat);
            self.send(message);
        }
    }

    fn resend_refused_results(&mut self) {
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
        let from_stranger = self
            .exchange
            .admit(self.kind, &leg.id, Some(&home(9)), &receipt);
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
            None => Ok((message.leg, earlier_id.is_some())),
        };
        let admitted = self
            .exchange
            .admit(self.kind, &leg.id, Some(&home(message.leg)), &receipt);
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

    /// Tries to deliver the next message, if there is one.
    pub fn attempt(&mut self, outcome: Outcome) {
        // The gateway holds results back until it knows what became of the response.
        self.confirm_response();
        if self.exchange.next_message().is_none() {
            return;
        }
        for &leg in &self.changed_legs {
            self.exchange.patient_id_changed(leg);
        }
        let (message, deferral) = self.exchange.next_message().unwrap();
        assert_eq!(
            self.ledger.early_end, None,
            "invariants 10 and 15: nothing is sent after the end"
        );
        assert!(
            self.ledger.has_deferred,
            "invariant 6: only after a response that deferred"
        );
        let id = message.id.clone();
        let payload = message.body.payload().unwrap();
        let results = payload.results.as_ref().map(read).unwrap_or_default();
        let answer = self
            .exchange
            .compose(results, payload.errors.clone(), deferral);
        self.check_deferral(answer.deferral.as_ref());
        self.check_changed_and_removed_legs(&id, &answer);
        self.check_retry(&id, &answer);

        // An attempt may fail on the way back.
        if !matches!(outcome, Outcome::Failed(_)) || self.rng.bool() {
            self.inbox.take(&id, &answer);
        }
        self.record_attempt(id, &answer, outcome);
    }

    fn check_deferral(&self, deferral: Option<&Deferral>) {
        let open = self.open_legs();
        assert_eq!(
            deferral.is_some(),
            !open.is_empty() || self.exchange.outbox.len() > 1,
            "invariant 7"
        );
        let Some(deferral) = deferral else { return };
        assert_eq!(
            deferral.reasons,
            open.iter()
                .map(|leg| format!("reason {leg}"))
                .collect::<Vec<_>>()
        );
        let estimate_of = |deferral: &Deferral| deferral.estimate.as_ref().map(Dtm::to_string);
        let estimates: Option<Vec<_>> = open
            .iter()
            .map(|&leg| estimate_of(self.exchange.legs[leg].deferral().unwrap()))
            .collect();
        // "2030" ends after "20300615", and sorts before it.
        assert_eq!(
            estimate_of(deferral),
            estimates.and_then(|all| all.into_iter().min()),
            "invariant 7"
        );
    }

    fn check_changed_and_removed_legs(&mut self, id: &str, answer: &Answer<()>) {
        for &leg in &self.changed_legs {
            for item in items(&answer.results) {
                assert!(
                    !self.partners[leg].produced.contains(&item),
                    "{item} may be another patient's"
                );
            }
            if self
                .ledger
                .accepted
                .iter()
                .any(|(message, ours)| message.leg == leg && ours == id)
            {
                self.occurrences.push(Occurrence::ResultsLeftOut);
            }
        }
        // A retrieve's errors name documents, and those are counted.
        if answer.deferral.is_some() || self.kind == Kind::Retrieve {
            return;
        }
        for &leg in self.changed_legs.union(&self.ledger.removed_legs) {
            let location = Some(home(leg).to_string());
            let is_named = answer
                .results
                .errors
                .iter()
                .any(|it| it.is_error() && it.location == location);
            assert!(
                is_named,
                "invariant 14: the final message has an error for partner {leg}"
            );
        }
    }

    fn check_retry(&mut self, id: &str, answer: &Answer<()>) {
        let attempt = Attempt {
            items: items(&answer.results),
            errors: answer.results.errors.clone(),
            is_final: answer.deferral.is_none(),
        };
        let errors_may_change =
            std::mem::take(&mut self.ledger.final_errors_may_change) && attempt.is_final;
        let Some(earlier) = self.ledger.attempts.insert(id.to_owned(), attempt.clone()) else {
            return;
        };
        assert_eq!(
            attempt.is_final, earlier.is_final,
            "invariant 6: a retry is the same message"
        );
        if !self.changed_legs.is_empty() {
            return;
        }
        assert_eq!(
            attempt.items, earlier.items,
            "invariant 6: a retry is the same message"
        );
        if !errors_may_change {
            assert_eq!(
                attempt.errors, earlier.errors,
                "invariant 6: a retry is the same message"
            );
        }
    }

    fn record_attempt(&mut self, id: String, answer: &Answer<()>, outcome: Outcome) {
        let backoff = Backoff {
            first: Duration::from_secs(5),
            max: Duration::from_secs(60),
            park_after: Duration::from_secs(300),
            jitter: self.rng.f64(),
        };
        self.exchange
            .attempted(&id, outcome.clone(), backoff, self.now);
        if matches!(&outcome, Outcome::Acknowledged(response) if response.is_success()) {
            self.count_mentions(answer);
            return self.ledger.delivered.push(id);
        }
        let next = self.exchange.outbox.front().unwrap();
        assert_eq!(
            next.id, id,
            "invariant 11: a message is deleted only once it is delivered"
        );
        if !matches!(outcome, Outcome::Failed(_)) {
            assert_eq!(self.exchange.state(), State::Parked, "invariant 11");
        } else if let Some(due) = next.due {
            assert!(due > self.now && due <= after(self.now, backoff.max));
        }
    }

    pub fn pass(&mut self, time: Duration) {
        self.now = after(self.now, time);
        self.exchange.expire(self.now);
        if self.ledger.has_responded
            && self.now >= self.exchange.expires
            && !self.open_legs().is_empty()
        {
            self.must_end_clean = false;
            self.ledger.closed_legs.extend(0..self.partners.len());
        }
    }

    /// Reads the exchange back from its stored form, as another node or the next process does.
    fn restart(&mut self) {
        self.exchange =
            serde_json::from_str(&serde_json::to_string(&self.exchange).unwrap()).unwrap();
        if self.suffers(Fault::Crash, 1) {
            self.lose_connections();
        }
    }

    fn lose_connections(&mut self) {
        self.is_confirmation_due = false;
        self.exchange.abandon(self.now);
        if !self.ledger.has_responded {
            self.ledger.early_end.get_or_insert(EarlyEnd::Abandoned);
        }
    }

    fn back_up_or_restore(&mut self) {
        if self.backup.is_none() || self.rng.u8(..3) == 0 {
            self.backup = Some((self.exchange.clone(), self.ledger.clone()));
        } else if self.suffers(Fault::Restore, 1) {
            (self.exchange, self.ledger) = self.backup.clone().unwrap();
            self.exchange.mark_restored();
            self.lose_connections();
        }
    }

    fn remove_partner(&mut self, leg: usize) {
        if !self.suffers(Fault::RemovedPartner, 1) {
            return;
        }
        let is_awaited = self.ledger.has_responded
            && self.ledger.early_end.is_none()
            && self.open_legs().contains(&leg);
        assert_eq!(
            self.exchange.remove_partner(&home(leg), self.now),
            is_awaited
        );
        if is_awaited {
            self.ledger.closed_legs.insert(leg);
            self.ledger.removed_legs.insert(leg);
        }
    }

    /// Changes the patient's id at a partner. The gateway notices that at its next attempt.
    fn change_patient_id(&mut self, leg: usize) {
        if self.kind == Kind::Query
            && self.ledger.has_responded
            && self.suffers(Fault::ChangedPatientId, 1)
        {
            self.changed_legs.insert(leg);
        }
    }

    fn supersede(&mut self) {
        if self.exchange.state() != State::Done && self.suffers(Fault::Superseding, 2) {
            self.exchange.supersede(ExchangeId::nil(), self.now);
            self.ledger.early_end = Some(EarlyEnd::Superseded);
        }
    }
}

fn read(stored: &Stored) -> Results<()> {
    let json = serde_json::to_value(stored).unwrap();
    serde_json::from_str(json["body"]["inline"].as_str().unwrap()).unwrap()
}
