//! The history of an exchange, which operators see.

use serde::{Deserialize, Serialize};

use super::Exchange;
use crate::Timestamp;

const MAX_EVENTS: usize = 100;
const MAX_CHARACTERS: usize = 600;

/// One line of an exchange's history.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    /// When it last happened.
    pub at: Timestamp,
    /// What happened.
    pub text: String,
    /// How often it happened in a row.
    pub times: u32,
}

impl Exchange {
    /// Adds a line to the history. A line that repeats the last one is only counted.
    pub fn note(&mut self, at: Timestamp, text: &str) {
        let text: String = text.chars().take(MAX_CHARACTERS).collect();
        match self.history.back_mut() {
            Some(last) if last.text == text => {
                last.at = at;
                last.times = last.times.saturating_add(1);
            }
            _ => self.history.push_back(Event { at, text, times: 1 }),
        }
        // A full history keeps its beginning and its end.
        if self.history.len() > MAX_EVENTS {
            self.history.remove(MAX_EVENTS / 2);
        }
    }

    /// What has happened to the exchange, oldest first.
    pub fn history(&self) -> impl Iterator<Item = &Event> {
        self.history.iter()
    }
}
