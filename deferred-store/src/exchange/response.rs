//! From the request to its initial response.

use xds::{Answer, Deferral, RegistryError, Results};

use super::gaps::Gap;
use super::{Body, Exchange, Leg, Payload, Phase, Progress, Refusal};
use crate::{Stored, Timestamp};

impl Exchange {
    /// Sets the legs before their requests go out.
    ///
    /// After a restart the legs are asked for everything again. What earlier legs have sent stays
    /// in the outbox, and their repeats are still known. A partner that is not asked again is a
    /// gap.
    pub fn ask(&mut self, legs: Vec<Leg>) {
        if self.phase != Phase::Answering {
            return;
        }
        let asked: Vec<_> = legs.iter().map(|leg| leg.community.clone()).collect();
        let earlier = std::mem::replace(&mut self.legs, legs);
        self.gaps.clear();
        for leg in earlier {
            let is_removed = leg.is_partner() && !asked.contains(&leg.community);
            if is_removed {
                self.add_gap(Gap::PartnerRemoved {
                    leg: self.legs.len(),
                });
            }
            if is_removed || !leg.receipts.is_empty() {
                self.legs.push(leg.replaced());
            }
        }
    }

    /// Takes each leg's response, and builds the initial response from their merged `results`.
    /// A response to a ReplyTo is also queued, with the `queued` copy of those results.
    ///
    /// If more is to follow a response that holds anything, the answer has a gap until
    /// [`Self::confirm_response`] says that the response has gone out whole.
    pub fn respond<C>(
        &mut self,
        responses: Vec<Progress>,
        results: Results<C>,
        queued: Option<Stored>,
        now: Timestamp,
    ) -> Result<Answer<C>, Refusal> {
        let (errors, deferral) = self.answer(responses, queued, now)?;
        self.had_errors |= !results.errors.is_empty();
        let answer = self.compose(results, errors, deferral);
        let holds_anything = answer.results.has_content() || !answer.results.errors.is_empty();
        if holds_anything && answer.deferral.is_some() && self.requester.reply_to.is_none() {
            self.add_gap(Gap::UnconfirmedResponse);
        }
        Ok(answer)
    }

    /// Takes each leg's response, and records that the initial response is being sent (invariant 10).
    ///
    /// Returns the errors that the response must add to the legs' own, and whether it must defer.
    /// An asynchronous one is queued instead, with `results`, ahead of everything else.
    pub fn answer(
        &mut self,
        responses: Vec<Progress>,
        results: Option<Stored>,
        now: Timestamp,
    ) -> Result<(Vec<RegistryError>, Option<Deferral>), Refusal> {
        match self.phase {
            Phase::Answering => {}
            Phase::Superseded => return Err(Refusal::Finished),
            Phase::Answered | Phase::Abandoned => return Err(Refusal::Abandoned),
        }
        let mut errors = Vec::new();
        for (index, progress) in responses.into_iter().enumerate().take(self.legs.len()) {
            errors.extend(self.advance(index, progress, now));
            errors.extend(self.legs[index].unaccounted());
        }
        self.phase = Phase::Answered;
        self.had_errors |= !errors.is_empty();
        let deferral = self.deferral(0);
        self.deferred |= deferral.is_some();
        if self.requester.reply_to.is_some() {
            let payload = Payload {
                results,
                errors: errors.clone(),
            };
            self.queue_reply(Body::Response(payload), now);
        } else {
            let text = match deferral {
                Some(_) => "Answered: more will follow",
                None => "Answered in full",
            };
            self.note(now, text);
            self.give_response_a_head_start(now);
        }
        self.settle(now);
        Ok((errors, deferral))
    }

    /// Ends the exchange with a reply that is not a query's or a retrieve's results.
    pub fn reply(&mut self, body: Body, now: Timestamp) {
        self.phase = Phase::Answered;
        self.legs.clear();
        self.outbox.clear();
        self.queue_reply(body, now);
        self.settle(now);
    }
}
