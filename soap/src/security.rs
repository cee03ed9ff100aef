//! SAML assertions in a WS-Security header.

use serde::{Deserialize, Serialize};

use crate::xml::{Document, Element, Fragment, Writer};
use crate::{Envelope, Fault, ns};

/// A `wsse:Security` block that holds a caller's assertions byte for byte.
///
/// Whatever else the caller's block held (a timestamp, a signature over the message) belongs to
/// that hop alone, and is left behind.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Assertions(Fragment);

impl Assertions {
    pub fn read(envelope: &Envelope) -> Result<Option<Self>, Fault> {
        let mut blocks = envelope.headers(ns::WSSE, "Security");
        let Some(security) = blocks.next() else {
            return Ok(None);
        };
        if blocks.next().is_some() {
            // SOAP Message Security 1.1, 5.
            return Err(Fault::security(
                SecurityFault::InvalidSecurity,
                "there are two Security headers for one role",
            ));
        }
        let is_assertion = |child: &Element<'_>| {
            child.namespace() == ns::SAML
                && matches!(child.name(), "Assertion" | "EncryptedAssertion")
        };
        let assertions: Vec<_> = security.children().filter(is_assertion).collect();
        Ok((!assertions.is_empty()).then(|| Self(security.with_only(&assertions))))
    }

    /// The first assertion in a document: a file that holds one, or a token service's response.
    pub fn from_document(document: &Document) -> Option<Self> {
        let root = document.root();
        let assertion = std::iter::once(root)
            .chain(root.descendants())
            .find(|element| element.is(ns::SAML, "Assertion"))?;
        let security = |w: &mut Writer| {
            w.element("wsse:Security")
                .attribute("xmlns:wsse", ns::WSSE)
                .children(|w| w.splice([&assertion.fragment()]))
        };
        Some(Self(Fragment::build(security)))
    }

    pub fn header_block(&self) -> &Fragment {
        &self.0
    }
}

/// The fault codes of SOAP Message Security 1.1, 12.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecurityFault {
    UnsupportedAlgorithm,
    InvalidSecurity,
    InvalidSecurityToken,
    FailedAuthentication,
    FailedCheck,
}
