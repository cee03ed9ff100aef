//! WS-Addressing 1.0 message properties.

use serde::{Deserialize, Serialize};

use crate::xml::{Element, Fragment};
use crate::{Envelope, Fault, ns};

pub(crate) const ANONYMOUS: &str = "http://www.w3.org/2005/08/addressing/anonymous";
const NONE: &str = "http://www.w3.org/2005/08/addressing/none";
const UNSPECIFIED: &str = "http://www.w3.org/2005/08/addressing/unspecified";
/// The namespace of the submission that came before the standard.
const WSA_2004: &str = "http://schemas.xmlsoap.org/ws/2004/08/addressing";

/// Returns a fresh, unguessable `urn:uuid:` identifier.
pub fn new_urn_uuid() -> String {
    uuid::Uuid::new_v4().urn().to_string()
}

/// The WS-Addressing headers of a received message.
#[derive(Clone, Debug, Default)]
pub struct Addressing {
    /// The `wsa:Action`, which names the operation.
    pub action: Option<String>,
    /// The `wsa:MessageID`.
    pub message_id: Option<String>,
    /// The MessageID of the request that this message replies to.
    pub relates_to: Option<String>,
    /// Where the reply goes. It is anonymous if the header is missing.
    pub reply_to: EndpointReference,
    /// Where a fault goes, if the sender has named a place for it.
    pub fault_to: Option<EndpointReference>,
}

/// An address to send messages to, with the headers that they must carry. The default is anonymous.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EndpointReference {
    /// The endpoint's URL, or one of WS-Addressing's special addresses.
    pub address: String,
    /// Header blocks that every message to this endpoint carries (SOAP Binding, 2.3).
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parameters: Vec<Fragment>,
}

impl Default for EndpointReference {
    fn default() -> Self {
        Self::new(ANONYMOUS)
    }
}

impl EndpointReference {
    /// Makes a reference to an address, without parameters.
    pub fn new(address: impl Into<String>) -> Self {
        Self {
            address: address.into(),
            parameters: Vec::new(),
        }
    }

    /// Whether messages go back on the request's own connection.
    pub fn is_anonymous(&self) -> bool {
        self.address == ANONYMOUS
    }

    /// Whether messages are to be discarded (Core, 2.1).
    pub fn is_none(&self) -> bool {
        self.address == NONE
    }

    fn read(element: Element<'_>) -> Result<Self, Fault> {
        let Some(address) = non_empty_text(element.child(ns::WSA, "Address")) else {
            return Err(Fault::invalid_header(
                element.name(),
                "MissingAddressInEPR",
                "has no Address",
            ));
        };
        let parameters = element
            .children_named(ns::WSA, "ReferenceParameters")
            .flat_map(Element::children)
            .map(as_reference_parameter)
            .collect();
        Ok(Self {
            address,
            parameters,
        })
    }
}

impl Addressing {
    /// Whether a response says that it answers some other request than `message_id`.
    ///
    /// Only `RelatesTo` is read, since none of a response's other headers matters.
    pub fn answers_another(envelope: &Envelope, message_id: &str) -> bool {
        for namespace in [ns::WSA, WSA_2004] {
            for block in envelope
                .headers(namespace, "RelatesTo")
                .filter(is_about_reply)
            {
                let related = block.trimmed_text();
                if !related.is_empty() && related != UNSPECIFIED && related != message_id {
                    return true;
                }
            }
        }
        false
    }

    /// Reads an envelope's WS-Addressing headers. Fails if one is repeated, or lacks its address.
    pub fn read(envelope: &Envelope) -> Result<Self, Fault> {
        // The destination is not used, but must not be repeated either.
        single_header(envelope, "To")?;
        Ok(Self {
            action: non_empty_text(single_header(envelope, "Action")?),
            message_id: non_empty_text(single_header(envelope, "MessageID")?),
            relates_to: non_empty_text(single_header(envelope, "RelatesTo")?),
            reply_to: endpoint_header(envelope, "ReplyTo")?.unwrap_or_default(),
            fault_to: endpoint_header(envelope, "FaultTo")?,
        })
    }
}

/// Returns the WS-Addressing header with this local name, which may appear at most once.
fn single_header<'a>(envelope: &'a Envelope, name: &'a str) -> Result<Option<Element<'a>>, Fault> {
    let mut blocks = envelope.headers(ns::WSA, name).filter(is_about_reply);
    let first = blocks.next();
    if blocks.next().is_some() {
        return Err(Fault::invalid_header(
            name,
            "InvalidCardinality",
            "appears more than once",
        ));
    }
    Ok(first)
}

fn endpoint_header(envelope: &Envelope, name: &str) -> Result<Option<EndpointReference>, Fault> {
    match single_header(envelope, name)? {
        Some(block) => Ok(Some(EndpointReference::read(block)?)),
        None => Ok(None),
    }
}

/// Returns an element's trimmed text, unless the element is missing or blank.
fn non_empty_text(element: Option<Element<'_>>) -> Option<String> {
    let text = element?.trimmed_text();
    if text.is_empty() { None } else { Some(text) }
}

/// Whether a header's RelationshipType is that of a reply, which is the default.
///
/// Only the last word is compared, since the older version writes `wsa:Reply`.
fn is_about_reply(block: &Element<'_>) -> bool {
    block
        .token("RelationshipType")
        .is_none_or(|kind| kind.to_ascii_lowercase().ends_with("reply"))
}

/// Makes a header block of a reference parameter, and marks it as one unless it is marked already.
fn as_reference_parameter(parameter: Element<'_>) -> Fragment {
    if parameter
        .attribute_in(ns::WSA, "IsReferenceParameter")
        .is_some()
    {
        return parameter.fragment();
    }
    parameter.fragment_with(&[
        ("xmlns:wsa-mark", ns::WSA),
        ("wsa-mark:IsReferenceParameter", "true"),
    ])
}
