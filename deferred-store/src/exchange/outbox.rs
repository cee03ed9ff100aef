//! The messages that wait for the requester, and what a delivery does to them.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use soap::{EndpointReference, Fault};
use xds::{Deferral, RegistryError, RegistryResponse, Status};

use super::{Exchange, Phase};
use crate::{Stored, Timestamp, after};

/// Lets a requester read its response before results that overtook it arrive.
pub(crate) const HEAD_START: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    /// The same across retries and restarts (invariant 6).
    pub id: String,
    pub body: Body,
    pub queued: Timestamp,
    /// When to try it next; never, while it is parked.
    pub due: Option<Timestamp>,
    pub failures: u32,
    failing_since: Option<Timestamp>,
    pub last_error: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Body {
    Results(Payload),
    /// The initial response, to a ReplyTo.
    Response(Payload),
    /// Any other reply, to a ReplyTo.
    Registry {
        action: String,
        mtom: bool,
        response: RegistryResponse,
    },
    Fault(Fault),
}

/// A leg's results, and the errors that the exchange adds to them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Payload {
    pub results: Option<Stored>,
    pub errors: Vec<RegistryError>,
}

impl Body {
    pub fn payload(&self) -> Option<&Payload> {
        match self {
            Self::Results(payload) | Self::Response(payload) => Some(payload),
            Self::Registry { .. } | Self::Fault(_) => None,
        }
    }
}

/// How one attempt at delivery ended (invariant 11).
#[derive(Clone, Debug)]
pub enum Outcome {
    Acknowledged(RegistryResponse),
    /// Trying again will not help until someone has mended something.
    Undeliverable(String),
    Failed(String),
}

#[derive(Clone, Copy, Debug)]
pub struct Backoff {
    pub first: Duration,
    pub max: Duration,
    pub park_after: Duration,
    /// A random number from 0 to 1, which takes up to a quarter off the delay.
    pub jitter: f64,
}

impl Backoff {
    pub(super) fn next_attempt(self, failures: u32, now: Timestamp) -> Timestamp {
        let delay = self
            .first
            .saturating_mul(2_u32.saturating_pow(failures.saturating_sub(1)))
            .min(self.max);
        after(
            now,
            delay - (delay / 4).mul_f64(self.jitter.clamp(0.0, 1.0)),
        )
    }
}

impl Message {
    fn new(body: Body, now: Timestamp) -> Self {
        Self {
            id: soap::new_urn_uuid(),
            body,
            queued: now,
            due: Some(now),
            failures: 0,
            failing_since: None,
            last_error: None,
        }
    }
}

impl Exchange {
    pub(super) fn queue(&mut self, payload: Payload, now: Timestamp) -> String {
        self.had_errors |= !payload.errors.is_empty();
        self.outbox
            .push_back_mut(Message::new(Body::Results(payload), now))
            .id
            .clone()
    }

    pub(super) fn queue_reply(&mut self, body: Body, now: Timestamp) {
        self.outbox.push_front(Message::new(body, now));
    }

    pub(super) fn give_response_a_head_start(&mut self, now: Timestamp) {
        self.outbox
            .front_mut()
            .into_iter()
            .for_each(|message| message.due = Some(after(now, HEAD_START)));
    }

    /// The only message that may be sent now, and what it says about the rest.
    pub fn next_message(&self) -> Option<(&Message, Option<Deferral>)> {
        let message = self
            .outbox
            .front()
            .filter(|message| self.phase == Phase::Answered && message.due.is_some())?;
        Some((message, self.deferral(1)))
    }

    pub fn destination(&self, message: &Message) -> Option<EndpointReference> {
        match message.body {
            Body::Results(_) => self
                .requester
                .callback
                .as_ref()
                .map(|callback| EndpointReference::new(&callback.endpoint)),
            _ => self.requester.reply_to.clone(),
        }
    }

    /// Records an attempt. One on a message that is no longer next changes nothing.
    pub fn attempted(
        &mut self,
        message_id: &str,
        outcome: Outcome,
        backoff: Backoff,
        now: Timestamp,
    ) {
        let Some(message) = self
            .outbox
            .front_mut()
            .filter(|m| m.id == message_id && self.phase == Phase::Answered)
        else {
            return;
        };
        let receipt = self
            .legs
            .iter_mut()
            .flat_map(|leg| &mut leg.receipts)
            .find(|r| r.ours == message_id);
        if let Some(receipt) = receipt {
            receipt.acknowledgement = match &outcome {
                Outcome::Acknowledged(response) if response.status != Status::PartialSuccess => {
                    Some(response.clone())
                }
                _ => None,
            };
        }
        let (cause, retry) = match outcome {
            Outcome::Acknowledged(response) if response.status == Status::Success => {
                let what = if matches!(message.body, Body::Results(_)) {
                    "results"
                } else {
                    "the reply"
                };
                self.outbox.pop_front();
                self.note(now, &format!("Delivered {what} as {message_id}"));
                return self.settle(now);
            }
            Outcome::Acknowledged(response) => {
                let reasons: Vec<_> = response
                    .errors
                    .iter()
                    .map(|e| format!("{}: {}", e.code, e.context))
                    .collect();
                let cause = format!(
                    "the requester acknowledged with {:?} ({})",
                    response.status,
                    reasons.join("; ")
                );
                (cause, response.status != Status::Failure)
            }
            Outcome::Undeliverable(cause) => (cause, false),
            Outcome::Failed(cause) => (cause, true),
        };
        message.failures = message.failures.saturating_add(1);
        // The clock may have been set back since the first failure.
        let failing_since = message.failing_since.map_or(now, |since| since.min(now));
        message.failing_since = Some(failing_since);
        let deadline = after(failing_since, backoff.park_after);
        message.due = (retry && now < deadline)
            .then(|| backoff.next_attempt(message.failures, now).min(deadline));
        let text = format!(
            "{}: {cause}",
            if message.due.is_some() {
                "Delivery failed"
            } else {
                "Parked"
            }
        );
        message.last_error = Some(cause);
        self.note(now, &text);
    }

    /// Sends the next message now, parked or not. Returns whether there is one.
    pub fn retry(&mut self, now: Timestamp) -> bool {
        let Some(message) = self.outbox.front_mut() else {
            return false;
        };
        (message.due, message.failures, message.failing_since) = (Some(now), 0, None);
        true
    }
}
