//! WS-Addressing 1.0 message properties.

use serde::{Deserialize, Serialize};

use crate::xml::{Element, Fragment};
use crate::{Envelope, Fault, ns};

pub(crate) const ANONYMOUS: &str = "http://www.w3.org/2005/08/addressing/anonymous";
const NONE: &str = "http://www.w3.org/2005/08/addressing/none";
const UNSPECIFIED: &str = "http://www.w3.org/2005/08/addressing/unspecified";
/// The namespace of the submission that came before the standard.
const WSA_2004: &str = "http://schemas.xmlsoap.org/ws/2004/08/addressing";

/// A fresh, unguessable `urn:uuid:`.
pub fn new_urn_uuid() -> String {
    uuid::Uuid::new_v4().urn().to_string()
}

#[derive(Clone, Debug, Default)]
pub struct Addressing {
    pub action: Option<String>,
    pub message_id: Option<String>,
    pub relates_to: Option<String>,
    pub reply_to: EndpointReference,
    pub fault_to: Option<EndpointReference>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EndpointReference {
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
        let address = element
            .child(ns::WSA, "Address")
            .map(Element::trimmed_text)
            .filter(|a| !a.is_empty());
        let address = address.ok_or_else(|| {
            Fault::invalid_header(element.name(), "MissingAddressInEPR", "has no Address")
        })?;
        let marked = [
            ("xmlns:wsa-mark", ns::WSA),
            ("wsa-mark:IsReferenceParameter", "true"),
        ];
        let parameters = element
            .children_named(ns::WSA, "ReferenceParameters")
            .flat_map(Element::children)
            .map(
                |parameter| match parameter.attribute_in(ns::WSA, "IsReferenceParameter") {
                    Some(_) => parameter.fragment(),
                    None => parameter.fragment_with(&marked),
                },
            )
            .collect();
        Ok(Self {
            address,
            parameters,
        })
    }
}

/// By the last word, since the older version writes `wsa:Reply`.
fn is_about_reply(block: &Element<'_>) -> bool {
    block
        .token("RelationshipType")
        .is_none_or(|kind| kind.to_ascii_lowercase().ends_with("reply"))
}

impl Addressing {
    /// Whether a response names any other request than this one. None of its other headers matters.
    pub fn answers_another(envelope: &Envelope, message_id: &str) -> bool {
        let blocks = [ns::WSA, WSA_2004]
            .into_iter()
            .flat_map(|wsa| envelope.headers(wsa, "RelatesTo"));
        blocks
            .filter(is_about_reply)
            .any(|block| !["", UNSPECIFIED, message_id].contains(&&*block.trimmed_text()))
    }

    pub fn read(envelope: &Envelope) -> Result<Self, Fault> {
        let only = |name: &'static str| {
            let mut found = envelope.headers(ns::WSA, name).filter(is_about_reply);
            match (found.next(), found.next()) {
                (first, None) => Ok(first),
                _ => Err(Fault::invalid_header(
                    name,
                    "InvalidCardinality",
                    "appears more than once",
                )),
            }
        };
        let text = |name| {
            Ok::<_, Fault>(
                only(name)?
                    .map(Element::trimmed_text)
                    .filter(|text| !text.is_empty()),
            )
        };
        only("To")?;
        Ok(Self {
            action: text("Action")?,
            message_id: text("MessageID")?,
            relates_to: text("RelatesTo")?,
            reply_to: only("ReplyTo")?
                .map(EndpointReference::read)
                .transpose()?
                .unwrap_or_default(),
            fault_to: only("FaultTo")?.map(EndpointReference::read).transpose()?,
        })
    }
}
