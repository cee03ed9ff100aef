//! What an actor returns to the server.

use std::sync::Arc;

use deferred_store::Claim;
use soap::Attachment;
use xds::{Answer, PatientsFound, RegistryResponse, Request};

/// What the audit record of a request says if the courier will send its response, and record that.
pub const QUEUED: &str = "The response is queued for its ReplyTo, and has not been sent yet";

/// An actor's answer to a request.
pub enum Reply {
    /// The response to this query or retrieve.
    Answer(Request, Box<Answered>),
    /// The response to a change, or the acknowledgement of Deferred Results.
    Registry(RegistryResponse),
    /// The request is durable, and the courier will answer it.
    Accepted(Arc<Claim>),
}

/// The response to a query or a retrieve.
pub struct Answered {
    pub answer: Answer<Attachment>,
    /// The patients that its objects name besides the one who was asked for.
    pub patients: PatientsFound,
    /// Holds Deferred Results back until the response has gone.
    pub claim: Option<Arc<Claim>>,
    /// Whether the exchange has a gap until the response is known to have gone out whole.
    pub needs_confirmation: bool,
}

impl Answered {
    /// A response that nothing follows.
    pub fn complete(answer: Answer<Attachment>, patients: PatientsFound) -> Self {
        Self {
            answer,
            patients,
            claim: None,
            needs_confirmation: false,
        }
    }
}
