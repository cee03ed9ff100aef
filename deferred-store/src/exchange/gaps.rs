//! What may be missing from an answer, and the one function that builds its final message.

use serde::{Deserialize, Serialize};
use xds::{Answer, Deferral, ErrorCode, HomeCommunityId, Kind, RegistryError, Results};

use super::{Body, Exchange, Leg, Payload, Phase};
use crate::Timestamp;

/// A loss that is known or suspected. The final message reports each as an error (invariant 14).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Gap {
    /// The response held results or errors, and is not known to have gone out whole.
    UnconfirmedResponse,
    /// Results that this leg sent after a backup was taken are not in the restored store.
    Restored { leg: usize },
    /// This leg's partner was removed from the configuration before it had finished.
    PartnerRemoved { leg: usize },
    /// This leg's partner was asked under an id that is no longer the patient's.
    PatientIdChanged { leg: usize },
    /// Results of this leg were refused. If that was one message, it can still be sent again.
    RefusedResults {
        leg: usize,
        message_id: Option<String>,
    },
}

const PARTNER_REMOVED: &str = "was removed from this gateway's partners before it had finished";

impl Exchange {
    /// Builds one message from a leg's `results` and the `errors` that the exchange adds to them.
    ///
    /// Without a `deferral` it is the final message, which has no error or warning only if the
    /// whole answer had none and nothing is missing from it (invariant 14).
    pub fn compose<C>(
        &self,
        mut results: Results<C>,
        errors: Vec<RegistryError>,
        deferral: Option<Deferral>,
    ) -> Answer<C> {
        results.errors.extend(errors);
        if deferral.is_none() {
            self.add_final_errors(&mut results.errors);
        }
        Answer { results, deferral }
    }

    /// Adds to the final message an error for each gap, or else a warning about earlier errors.
    fn add_final_errors(&self, errors: &mut Vec<RegistryError>) {
        for error in self.gaps() {
            if !errors.contains(&error) {
                errors.push(error);
            }
        }
        // It is only a warning, since a status speaks only of its own message (3.38.4.1.3.3).
        if self.had_errors && errors.is_empty() {
            let context =
                "an earlier message of this answer had errors or warnings, which still apply";
            errors.push(RegistryError::new(self.general_error_code(), context).warning());
        }
    }

    /// The errors that the final message will have for what may be missing.
    pub fn gaps(&self) -> Vec<RegistryError> {
        self.gaps
            .iter()
            .filter_map(|gap| self.error_for(gap))
            .collect()
    }

    /// The error that reports a gap, unless the gap names a leg that does not exist.
    fn error_for(&self, gap: &Gap) -> Option<RegistryError> {
        let error = |context: String| {
            RegistryError::new(self.general_error_code(), context + "; ask again")
        };
        let (index, cause) = match gap {
            Gap::UnconfirmedResponse => {
                let cause = "the first response to this request may not have arrived whole";
                return Some(error(format!("results may be missing: {cause}")));
            }
            Gap::PartnerRemoved { leg } => {
                return Some(self.legs.get(*leg)?.unavailable(PARTNER_REMOVED));
            }
            Gap::Restored { leg } => (
                leg,
                "may be missing, because this gateway was restored from a backup",
            ),
            Gap::RefusedResults { leg, .. } => {
                (leg, "are missing, because a message with them was refused")
            }
            Gap::PatientIdChanged { leg } => (
                leg,
                "were asked for under an id that is no longer this patient's. They are left out, \
                 and any that have come may be another patient's",
            ),
        };
        let leg = self.legs.get(*index)?;
        Some(error(format!("results from {} {cause}", leg.name)).at(&leg.community))
    }

    /// The code for when nothing more exact fits (TF-3 Table 4.2.4.1-2).
    fn general_error_code(&self) -> ErrorCode {
        match self.kind() {
            Some(Kind::Retrieve) => ErrorCode::XDSRepositoryError,
            Some(Kind::Query) | None => ErrorCode::XDSRegistryError,
        }
    }

    pub(super) fn add_gap(&mut self, gap: Gap) {
        if self.finished.is_none() && !self.gaps.contains(&gap) {
            self.gaps.push(gap);
        }
    }

    /// Whether the final message will have an error unless [`Self::confirm_response`] is called.
    pub fn is_response_unconfirmed(&self) -> bool {
        self.gaps.contains(&Gap::UnconfirmedResponse)
    }

    /// Records that the response has gone out whole.
    pub fn confirm_response(&mut self) {
        self.gaps.retain(|gap| *gap != Gap::UnconfirmedResponse);
    }

    /// Marks the open partner legs of an exchange that comes out of a backup: a partner never
    /// sends again what was acknowledged in the meantime. Other legs are simply asked again.
    pub fn mark_restored(&mut self) {
        for leg in self.legs_where(Leg::awaits_partner) {
            self.add_gap(Gap::Restored { leg });
        }
    }

    /// Closes the open legs of a partner that can no longer send results. Returns whether there were any.
    pub fn remove_partner(&mut self, partner: &HomeCommunityId, now: Timestamp) -> bool {
        let legs = self.legs_where(|leg| leg.awaits_partner() && leg.community == *partner);
        if self.phase != Phase::Answered || legs.is_empty() {
            return false;
        }
        let mut errors = Vec::new();
        for &index in &legs {
            errors.extend(self.fail_leg(index, PARTNER_REMOVED, now));
        }
        // Otherwise the message that is queued here is the final one.
        if self.has_open_legs() {
            self.add_gap(Gap::PartnerRemoved { leg: legs[0] });
        }
        self.queue(
            Payload {
                results: None,
                errors,
            },
            now,
        );
        self.settle(now);
        true
    }

    /// Leaves out whatever waits in the outbox from a leg that was asked under the wrong patient id.
    /// A response that waits for its ReplyTo is left out as a whole, since it mixes all legs.
    pub fn patient_id_changed(&mut self, index: usize) {
        let gap = Gap::PatientIdChanged { leg: index };
        let Some(error) = self.error_for(&gap) else {
            return;
        };
        self.add_gap(gap);
        let receipts = &self.legs[index].receipts;
        for message in &mut self.outbox {
            let is_from_leg = |id: &str| receipts.iter().any(|receipt| receipt.forwarded_as == id);
            let payload = match &mut message.body {
                Body::Response(payload) => payload,
                Body::Results(payload) if is_from_leg(&message.id) => payload,
                _ => continue,
            };
            payload.results = None;
            if !payload.errors.contains(&error) {
                payload.errors.push(error.clone());
            }
        }
    }

    /// Records that a partner's results for the leg with this id were refused. A retrieve needs
    /// no gap for that, since it reports each document that never came.
    pub fn results_refused(&mut self, request_id: &str, message_id: &str) {
        let is_theirs = |leg: &Leg| leg.id == request_id && leg.is_partner();
        let Some(index) = self.legs.iter().position(is_theirs) else {
            return;
        };
        if self.kind() != Some(Kind::Query) || self.legs[index].is_replaced {
            return;
        }
        for gap in &mut self.gaps {
            if let Gap::RefusedResults {
                leg,
                message_id: earlier,
            } = gap
                && *leg == index
            {
                // With two messages refused, sending one again no longer closes the gap.
                if earlier.as_deref() != Some(message_id) {
                    *earlier = None;
                }
                return;
            }
        }
        // A partner that has used this MessageID for other results may do so again, which mends nothing.
        let is_reused = self.legs[index].has_taken(message_id);
        let message_id = if is_reused {
            None
        } else {
            Some(message_id.to_owned())
        };
        self.add_gap(Gap::RefusedResults {
            leg: index,
            message_id,
        });
    }

    /// Closes the gap of a message that was refused, and has now come again in a form that was taken.
    pub fn results_taken(&mut self, index: usize, message_id: &str) {
        let mended = Gap::RefusedResults {
            leg: index,
            message_id: Some(message_id.to_owned()),
        };
        self.gaps.retain(|gap| *gap != mended);
    }
}
