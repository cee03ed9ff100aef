//! SAML assertions in a WS-Security header.

use serde::{Deserialize, Serialize};

use crate::xml::{Document, Element, Fragment};
use crate::{Envelope, Fault, SecurityFault, ns};

/// A `wsse:Security` block that holds a caller's assertions byte for byte.
///
/// Whatever else the caller's block held (a timestamp, a signature over the message) belongs to
/// that hop alone, and is left behind.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Assertions(Fragment);

impl Assertions {
    /// Returns the assertions in an envelope's Security header, if it has any.
    pub fn read(envelope: &Envelope) -> Result<Option<Self>, Fault> {
        let mut blocks = envelope.headers(ns::WSSE, "Security");
        let Some(security) = blocks.next() else {
            return Ok(None);
        };
        if blocks.next().is_some() {
            // Each role may have only one such header (SOAP Message Security 1.1, 5).
            return Err(Fault::security(
                SecurityFault::InvalidSecurity,
                "there are two Security headers for one role",
            ));
        }
        let assertions: Vec<_> = security.children().filter(is_assertion).collect();
        if assertions.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self(security.with_only(&assertions))))
    }

    /// Takes the first assertion in a document, such as a file that holds one or a token service's
    /// response.
    pub fn from_document(document: &Document) -> Option<Self> {
        let root = document.root();
        let assertion = std::iter::once(root)
            .chain(root.descendants())
            .find(|element| element.is(ns::SAML, "Assertion"))?;
        let security = Fragment::build(|w| {
            w.element("wsse:Security")
                .attribute("xmlns:wsse", ns::WSSE)
                .children(|w| w.splice([&assertion.fragment()]));
        });
        Some(Self(security))
    }

    /// Returns the `wsse:Security` block, for the header of an outgoing message.
    pub fn header_block(&self) -> &Fragment {
        &self.0
    }
}

fn is_assertion(element: &Element<'_>) -> bool {
    element.namespace() == ns::SAML && matches!(element.name(), "Assertion" | "EncryptedAssertion")
}
