//! Reads, writes and consolidates the slots by which a response says that more will follow.

use serde::{Deserialize, Serialize};
use soap::xml::Writer;

use crate::{Dtm, LONG_NAME, Slot};

/// The slot that makes a response a deferral. Its values are the reasons.
const REQUIRED_SLOT: &str = "DeferredProcessingRequired";

/// The slot that says when the source expects to finish.
pub(crate) const ESTIMATE_SLOT: &str = "DeferredProcessingEstimatedCompletion";

/// The maximum number of reasons that are read from one response.
const MAX_REASONS: usize = 100;

/// A notice that more results will follow (3.18.4.1.3.4).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Deferral {
    /// Why the results are deferred, in words for people.
    pub reasons: Vec<String>,
    /// When the last results are expected.
    pub estimate: Option<Dtm>,
}

impl Deferral {
    /// Makes a deferral with one reason.
    pub fn new(reason: &str, estimate: Option<Dtm>) -> Self {
        Self {
            reasons: vec![reason.to_owned()],
            estimate,
        }
    }

    /// Joins the deferrals of several sources (3.38.4.1.3.3).
    ///
    /// The result has each distinct reason, and the latest estimate if every source gave one.
    pub fn consolidate<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut reasons = Vec::new();
        let mut estimates = Vec::new();
        let mut all_have_estimates = true;
        for deferral in all {
            for reason in &deferral.reasons {
                if !reasons.contains(reason) {
                    reasons.push(reason.clone());
                }
            }
            match &deferral.estimate {
                Some(estimate) => estimates.push(estimate.clone()),
                None => all_have_estimates = false,
            }
        }
        let estimate = if all_have_estimates {
            estimates.into_iter().max_by_key(Dtm::end)
        } else {
            None
        };
        Self { reasons, estimate }
    }

    /// Reads the deferral in a response's slots, if there is one, and removes the slots that make
    /// it up. An estimate without a deferral stays among the slots.
    pub(crate) fn take_from(slots: &mut Vec<Slot>) -> Option<Self> {
        if !slots.iter().any(|slot| slot.name == REQUIRED_SLOT) {
            return None;
        }
        let reasons = slot_values(slots, REQUIRED_SLOT)
            .map(|reason| fit_into_value(reason))
            .filter(|reason| !reason.is_empty())
            .take(MAX_REASONS)
            .collect();
        let estimate = slot_values(slots, ESTIMATE_SLOT)
            .next()
            .and_then(|text| Dtm::parse_leniently(text));
        slots.retain(|slot| slot.name != REQUIRED_SLOT && slot.name != ESTIMATE_SLOT);
        Some(Self { reasons, estimate })
    }

    /// Writes the deferral's slots, without a list around them.
    pub(crate) fn write(&self, w: &mut Writer) {
        let reasons = self.reasons.iter().map(|reason| fit_into_value(reason));
        Slot::new(REQUIRED_SLOT, reasons).write(w);
        if let Some(estimate) = &self.estimate {
            Slot::new(ESTIMATE_SLOT, [estimate.to_string()]).write(w);
        }
    }
}

fn slot_values<'a>(slots: &'a [Slot], name: &str) -> impl Iterator<Item = &'a String> {
    slots
        .iter()
        .filter(move |slot| slot.name == name)
        .flat_map(|slot| &slot.values)
}

/// Trims a reason, and cuts it to the length that a Value may have.
fn fit_into_value(reason: &str) -> String {
    reason.trim().chars().take(LONG_NAME).collect()
}
