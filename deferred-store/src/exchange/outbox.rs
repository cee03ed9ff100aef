//! The messages that wait for the requester, and what a delivery does to them.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use soap::{EndpointReference, Fault};
use xds::{Deferral, RegistryError, RegistryResponse, Status};

use super::{Exchange, Phase};
use crate::{Stored, Timestamp, after};

/// How long results that overtook the response wait, so that the requester reads the response
/// first.
pub(crate) const HEAD_START: Duration = Duration::from_millis(100);

/// A message that waits in the outbox.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    /// Its MessageID, which is the same across retries and restarts (invariant 6).
    pub id: String,
    /// What it says.
    pub body: Body,
    /// When it entered the outbox.
    pub queued: Timestamp,
    /// When to try it next, or `None` while it is parked.
    pub due: Option<Timestamp>,
    /// How many attempts have failed since it was queued or last retried.
    pub failures: u32,
    failing_since: Option<Timestamp>,
    /// Why the latest attempt failed.
    pub last_error: Option<String>,
}

/// The content of a message in the outbox.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Body {
    /// Deferred Results, to the requester's callback.
    Results(Payload),
    /// The initial response, to a ReplyTo.
    Response(Payload),
    /// Any other reply, to a ReplyTo.
    Registry {
        /// The reply's WS-Addressing action.
        action: String,
        /// Whether the reply is sent as MTOM.
        mtom: bool,
        /// The reply's status and errors.
        response: RegistryResponse,
    },
    /// A SOAP fault in place of the reply.
    Fault(Fault),
}

/// A leg's results, and the errors that the exchange adds to them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Payload {
    /// The leg's results, if the message has any.
    pub results: Option<Stored>,
    /// The errors that the exchange adds.
    pub errors: Vec<RegistryError>,
}

impl Body {
    /// The results and errors, if this is the answer to a query or a retrieve.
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
    /// The requester has answered. Only the status Success counts as a delivery.
    Acknowledged(RegistryResponse),
    /// The attempt failed, and trying again will not help until someone has mended something.
    Undeliverable(String),
    /// The attempt failed for a reason that may pass.
    Failed(String),
}

/// The delays between attempts, which double after each failure.
#[derive(Clone, Copy, Debug)]
pub struct Backoff {
    /// The delay after the first failure.
    pub first: Duration,
    /// The longest delay.
    pub max: Duration,
    /// How long a message may keep failing before it is parked.
    pub park_after: Duration,
    /// A random number from 0 to 1, which takes up to a quarter off the delay.
    pub jitter: f64,
}

impl Backoff {
    pub(super) fn next_attempt(self, failures: u32, now: Timestamp) -> Timestamp {
        let factor = 2_u32.saturating_pow(failures.saturating_sub(1));
        let delay = self.first.saturating_mul(factor).min(self.max);
        let jitter = (delay / 4).mul_f64(self.jitter.clamp(0.0, 1.0));
        after(now, delay - jitter)
    }
}

impl Message {
    pub(super) fn is_parked(&self) -> bool {
        self.due.is_none()
    }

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

    /// Counts a failed attempt, and schedules the next one or parks the message.
    fn record_failure(&mut self, failure: Failure, backoff: Backoff, now: Timestamp) {
        self.failures = self.failures.saturating_add(1);
        // The clock may have been set back since the first failure.
        let failing_since = self.failing_since.map_or(now, |since| since.min(now));
        self.failing_since = Some(failing_since);
        let deadline = after(failing_since, backoff.park_after);
        self.due = if failure.is_worth_retrying && now < deadline {
            Some(backoff.next_attempt(self.failures, now).min(deadline))
        } else {
            None
        };
        self.last_error = Some(failure.cause);
    }
}

/// An attempt that did not deliver its message.
struct Failure {
    cause: String,
    is_worth_retrying: bool,
}

impl Outcome {
    /// Why the message was not delivered, or `None` if it was.
    fn into_failure(self) -> Option<Failure> {
        match self {
            Self::Acknowledged(response) if response.status == Status::Success => None,
            Self::Acknowledged(response) => Some(Failure {
                cause: describe_refusal(&response),
                is_worth_retrying: response.status != Status::Failure,
            }),
            Self::Undeliverable(cause) => Some(Failure {
                cause,
                is_worth_retrying: false,
            }),
            Self::Failed(cause) => Some(Failure {
                cause,
                is_worth_retrying: true,
            }),
        }
    }

    /// The requester's acknowledgement, if it is one to pass on to the leg that sent the results.
    fn verdict(&self) -> Option<&RegistryResponse> {
        match self {
            Self::Acknowledged(response) if response.status != Status::PartialSuccess => {
                Some(response)
            }
            _ => None,
        }
    }
}

fn describe_refusal(response: &RegistryResponse) -> String {
    let reasons: Vec<_> = response
        .errors
        .iter()
        .map(|error| format!("{}: {}", error.code, error.context))
        .collect();
    format!(
        "the requester acknowledged with {:?} ({})",
        response.status,
        reasons.join("; ")
    )
}

impl Exchange {
    /// Queues Deferred Results behind all other messages, and returns their MessageID.
    pub(super) fn queue(&mut self, payload: Payload, now: Timestamp) -> String {
        self.had_errors |= !payload.errors.is_empty();
        let message = Message::new(Body::Results(payload), now);
        let id = message.id.clone();
        self.outbox.push_back(message);
        id
    }

    /// Queues the reply to the request, ahead of all other messages.
    pub(super) fn queue_reply(&mut self, body: Body, now: Timestamp) {
        self.outbox.push_front(Message::new(body, now));
    }

    pub(super) fn give_response_a_head_start(&mut self, now: Timestamp) {
        if let Some(message) = self.outbox.front_mut() {
            message.due = Some(after(now, HEAD_START));
        }
    }

    /// The only message that may be sent now, and what it says about further results.
    pub fn next_message(&self) -> Option<(&Message, Option<Deferral>)> {
        let message = self.outbox.front()?;
        if self.phase != Phase::Answered || message.is_parked() {
            return None;
        }
        Some((message, self.deferral(1)))
    }

    /// Where a message goes: results to the callback, and anything else to the ReplyTo.
    pub fn destination(&self, message: &Message) -> Option<EndpointReference> {
        match message.body {
            Body::Results(_) => {
                let callback = self.requester.callback.as_ref()?;
                Some(EndpointReference::new(&callback.endpoint))
            }
            _ => self.requester.reply_to.clone(),
        }
    }

    /// Records an attempt at delivery. An attempt on a message that is no longer next changes
    /// nothing.
    pub fn attempted(
        &mut self,
        message_id: &str,
        outcome: Outcome,
        backoff: Backoff,
        now: Timestamp,
    ) {
        let Some(message) = self.outbox.front_mut() else {
            return;
        };
        if message.id != message_id || self.phase != Phase::Answered {
            return;
        }
        let mut receipts = self.legs.iter_mut().flat_map(|leg| &mut leg.receipts);
        if let Some(receipt) = receipts.find(|receipt| receipt.forwarded_as == message_id) {
            receipt.acknowledgement = outcome.verdict().cloned();
        }
        let Some(failure) = outcome.into_failure() else {
            self.remove_delivered(now);
            return;
        };
        message.record_failure(failure, backoff, now);
        let heading = if message.is_parked() {
            "Parked"
        } else {
            "Delivery failed"
        };
        let cause = message.last_error.as_deref().unwrap_or_default();
        let text = format!("{heading}: {cause}");
        self.note(now, &text);
    }

    /// Removes the next message, which has been delivered.
    fn remove_delivered(&mut self, now: Timestamp) {
        let Some(message) = self.outbox.pop_front() else {
            return;
        };
        let what = match message.body {
            Body::Results(_) => "results",
            _ => "the reply",
        };
        self.note(now, &format!("Delivered {what} as {}", message.id));
        self.settle(now);
    }

    /// Makes the next message due now, parked or not. Returns whether there is one.
    pub fn retry(&mut self, now: Timestamp) -> bool {
        let Some(message) = self.outbox.front_mut() else {
            return false;
        };
        message.due = Some(now);
        message.failures = 0;
        message.failing_since = None;
        true
    }
}
