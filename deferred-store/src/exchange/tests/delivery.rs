//! Attempts to deliver the outbox, and the checks on each message that goes out.

use std::time::Duration;

use xds::{Answer, Deferral, Dtm, Kind, Results};

use super::parties::{home, items};
use super::world::{Attempt, Occurrence, World};
use crate::exchange::{Backoff, Outcome, State};
use crate::{Stored, after};

impl World {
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
}

fn read(stored: &Stored) -> Results<()> {
    let json = serde_json::to_value(stored).unwrap();
    serde_json::from_str(json["body"]["inline"].as_str().unwrap()).unwrap()
}
