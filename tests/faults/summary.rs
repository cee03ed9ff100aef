//! The figures of a run.

use std::fmt;

use super::documents::{MIB, size_of};
use super::history::History;

#[derive(Default)]
pub struct Summary {
    pub kills: usize,
    pub pauses: usize,
    pub database_crashes: usize,
    pub restores: usize,
    pub trail_failures: usize,
    exchanges: usize,
    never_deferred: usize,
    without_final: usize,
    acknowledged: usize,
    lost: usize,
    lost_to_restores: usize,
    repeats: usize,
    lost_responses: usize,
    large_documents: usize,
    /// Exchanges whose first final message had no error or warning.
    pub clean: usize,
    pub with_gap: usize,
}

impl Summary {
    pub fn add(&mut self, history: &History) {
        if !history.is_deferred() {
            self.never_deferred += 1;
            return;
        }
        let distinct = history.distinct_deliveries();
        self.exchanges += 1;
        self.acknowledged += history.sent.iter().filter(|sent| !sent.is_refused).count();
        self.lost += history.lost();
        self.lost_to_restores += history.undelivered().count() - history.lost();
        self.repeats += history.deliveries.len() - distinct.len();
        if history.response.is_none() && !history.in_response.is_empty() {
            self.lost_responses += 1;
        }
        match distinct.iter().find(|message| message.is_final) {
            Some(message) if message.is_clean() => self.clean += 1,
            Some(_) => self.with_gap += 1,
            None => self.without_final += 1,
        }
        if history.patient.is_none() {
            let documents = history
                .response
                .iter()
                .chain(distinct)
                .flat_map(|message| &message.items);
            self.large_documents += documents.filter(|id| size_of(id) > MIB).count();
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = [
            ("kills", self.kills),
            ("pauses", self.pauses),
            ("database crashes", self.database_crashes),
            ("restores", self.restores),
            ("trail failures", self.trail_failures),
            ("exchanges", self.exchanges),
            ("  with a clean final message", self.clean),
            ("  with a gap in the final message", self.with_gap),
            ("  without one", self.without_final),
            ("results acknowledged", self.acknowledged),
            ("  lost", self.lost),
            (
                "  undone by a restore and never delivered",
                self.lost_to_restores,
            ),
            ("repeats", self.repeats),
            (
                "responses lost with entries or documents",
                self.lost_responses,
            ),
            ("documents above 1 MiB delivered", self.large_documents),
            (
                "further requests that got no deferral and no results",
                self.never_deferred,
            ),
        ];
        for (name, count) in rows {
            writeln!(f, "{count:>7}  {name}")?;
        }
        Ok(())
    }
}
