//! An XDS Document Consumer, Document Source and Update Initiator, for the commands and the demo.
//!
//! A [`Client`] sends requests and reads their responses. An [`Inbox`] sends a Deferred-Capable request through a
//! client, and listens for the Deferred Results that follow.

mod assertion;
mod calls;
mod inbox;
mod queries;
mod results_endpoint;

pub use assertion::read_assertion;
pub use calls::Client;
pub use inbox::Inbox;
pub use queries::{document_entries, find_documents, get_documents};
