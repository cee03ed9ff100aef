//! The harness that makes a test of the real binary a few lines long. It shares no code with the gateway.
//!
//! A test starts a [`Mock`] for each peer, and a [`Gateway`] with the configuration tables that the mocks give. It
//! sends a [`Message`], such as [`find`] or [`retrieve`], and reads what comes back as a [`Soap`]. [`says`] describes
//! what a mock answers.
//!
//! Communities have numbers, from which [`home`] makes their ids. The gateway is usually 1, and the mocks called `two`
//! and `three` are its partners. The mock called `ehr` is a consumer.

mod answers;
mod browser;
mod client;
mod command;
mod gateway;
mod issuer;
mod messages;
mod metadata;
mod mock;
mod pki;
mod ports;
mod postgres;
mod raw;
mod schema;
mod session;
mod soap;
mod stored_queries;
mod wait;

use std::path::PathBuf;

pub use answers::*;
pub use browser::*;
pub use client::*;
pub use command::*;
pub use gateway::*;
pub use issuer::*;
pub use messages::*;
pub use metadata::*;
pub use mock::*;
pub use pki::*;
pub use ports::*;
pub use postgres::*;
pub use raw::*;
pub use schema::*;
pub use serde_json::{Value, json};
pub use session::*;
pub use soap::*;
pub use stored_queries::*;
pub use wait::*;

/// A file in the folder of other people's schemas, samples and test plans.
pub fn shared(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("XCA_SHARED").expect("XCA_SHARED must name the shared folder"))
        .join(path)
}

/// A new `urn:uuid:` id.
pub fn uuid() -> String {
    uuid::Uuid::new_v4().urn().to_string()
}

/// What follows the first `start` in `text`, up to the next `end`.
pub fn text_between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    let (_, rest) = text.split_once(start)?;
    let (inside, _) = rest.split_once(end)?;
    Some(inside)
}
