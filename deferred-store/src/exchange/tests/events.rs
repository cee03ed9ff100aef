//! What can happen to an exchange. Each event calls it as the gateway does, and checks what it answers.

use std::time::Duration;

use xds::{Answer, ErrorCode, Kind, RegistryError, RegistryResponse, Results};

use super::parties::{Intent, PartnerMessage, home, items};
use super::world::{Backup, EarlyEnd, Fault, Occurrence, World};
use crate::after;
use crate::exchange::{ExchangeId, Next, Outcome, Progress, State};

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

    pub fn progress(&self, message: &PartnerMessage) -> Progress {
        self.exchange.legs[message.leg].progress(&message.results, message.deferral.clone().into())
    }

    pub fn open_legs(&self) -> Vec<usize> {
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

    pub fn confirm_response(&mut self) {
        if std::mem::take(&mut self.is_confirmation_due) {
            self.exchange.confirm_response();
        }
    }

    pub fn count_mentions(&mut self, answer: &Answer<()>) {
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

    /// Moves the clock forward, and lets the exchange expire if its time is up.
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
            self.backup = Some(Backup {
                exchange: self.exchange.clone(),
                ledger: self.ledger.clone(),
            });
        } else if self.suffers(Fault::Restore, 1) {
            let backup = self.backup.clone().unwrap();
            self.exchange = backup.exchange;
            self.ledger = backup.ledger;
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
