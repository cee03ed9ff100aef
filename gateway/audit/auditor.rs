//! The gateway as the source of audit records.

use std::sync::Arc;

use super::message::{Message, Participant};
use super::trail::Trail;
use super::writer::Unwritable;
use crate::telemetry::metrics::Metrics;
use crate::transport::addresses::Addresses;

/// What audit records are written to, and what they say about this gateway.
pub struct Auditor {
    pub trail: Arc<Trail>,
    /// Counts each transaction as it is recorded.
    pub metrics: Arc<Metrics>,
    pub home: xds::HomeCommunityId,
    /// The name of this community.
    pub name: String,
    pub addresses: Addresses,
}

impl Auditor {
    /// Returns this gateway as a participant in an event that is not a transaction.
    pub(super) fn participant(&self) -> Participant {
        Participant {
            id: "xca-gateway".to_owned(),
            name: Some(self.name.clone()),
            is_us: true,
            ..Participant::default()
        }
    }

    /// Turns messages into lines of the trail, dated now.
    pub(super) fn lines(&self, messages: &[Message]) -> Vec<String> {
        messages
            .iter()
            .map(|message| message.to_xml(&self.home))
            .collect()
    }

    /// Records what has happened. See [`Trail::append`].
    pub(super) async fn append(&self, messages: &[Message]) -> Result<(), Unwritable> {
        self.trail.append(self.lines(messages)).await
    }
}
