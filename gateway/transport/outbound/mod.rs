//! Calls to partners, consumers and the backend.
//!
//! An [`Endpoint`] makes a SOAP call over an [`Http`] client, and a [`Failure`] says why it brought no
//! answer. [`CircuitBreakers`] hold back calls to a partner that is down or busy, and [`Replies`] brings
//! an asynchronous reply to the call that waits for it.

mod circuit_breaker;
mod client;
mod documents;
mod endpoint;
mod failure;
mod meter;
mod replies;

pub use circuit_breaker::CircuitBreakers;
pub use client::Http;
pub use documents::{as_attachments, attach, spool_documents};
pub use endpoint::{Endpoint, check_reply};
pub use failure::Failure;
pub use meter::metered;
pub use replies::{Awaited, Handover, Replies, WaitingCalls};
