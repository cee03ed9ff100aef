//! Who made a request, and the ids by which its exchange is found again.

use serde::{Deserialize, Serialize};
use soap::EndpointReference;

use super::Exchange;

/// The role in which the gateway received a request.
///
/// The variants' names are part of stored keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    /// A consumer asked.
    Initiating,
    /// A partner asked.
    Responding,
}

/// The sender of a request, and the addresses for its answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Requester {
    /// A consumer's name or a partner's id. Unknown without TLS.
    pub caller: Option<String>,
    /// The IP address from which the request came.
    pub address: Option<std::net::IpAddr>,
    /// The request's MessageID.
    pub message_id: String,
    /// The request's ReplyTo, if the reply travels on a connection of its own.
    pub reply_to: Option<EndpointReference>,
    /// Where Deferred Results go, if the request is Deferred-Capable.
    pub callback: Option<Callback>,
}

/// Where a requester takes Deferred Results, and how it recognises them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Callback {
    /// The URL to which results are sent.
    pub endpoint: String,
    /// The id that results quote: a query's own, or a retrieve's MessageID.
    pub request_id: String,
}

/// Whom a request concerns and who asks, as far as that is known.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Subject {
    /// The patient's id.
    pub patient: Option<String>,
    /// The person who asks.
    pub user: Option<xds::User>,
}

impl Exchange {
    /// The ids by which others refer to this exchange: its partner legs', and its next message's.
    pub(crate) fn correlation_ids(&self) -> impl Iterator<Item = &str> {
        let partner_legs = self.legs.iter().filter(|leg| leg.is_partner());
        let next_message = self.outbox.front().map(|message| message.id.as_str());
        partner_legs.map(|leg| leg.id.as_str()).chain(next_message)
    }

    /// A fingerprint of the side, caller, endpoint and request id, by which the requester knows its
    /// results (invariant 15). There is one only while the requester may still get results.
    pub(crate) fn request_name(&self) -> Option<String> {
        if self.finished.is_some() {
            return None;
        }
        let callback = self.requester.callback.as_ref()?;
        // Two spellings of a URL are one endpoint, and its fragment is never sent.
        let without_fragment = callback.endpoint.split('#').next().unwrap_or_default();
        let url = url::Url::parse(without_fragment);
        let endpoint = url.as_ref().map_or(without_fragment, url::Url::as_str);
        let side = format!("{:?}", self.side);
        let caller = self.requester.caller.as_deref().unwrap_or_default();
        Some(xds::fingerprint([
            &side,
            caller,
            endpoint,
            &callback.request_id,
        ]))
    }
}
