//! A received SOAP envelope.

use crate::fault::HeaderName;
use crate::xml::{Document, Element, trim};
use crate::{Error, Fault, ns};

/// The most headers that a MustUnderstand fault names. One that named them all could be far larger
/// than the request.
const MAX_NOT_UNDERSTOOD: usize = 8;

/// A SOAP envelope whose structure has been checked.
pub struct Envelope {
    document: Document,
    header_index: Option<u32>,
    body_index: u32,
}

impl Envelope {
    /// Checks that a document is a SOAP envelope.
    ///
    /// SOAP 1.1 is read as well: an answer in it is unambiguous, and a request gets the proper
    /// fault.
    pub fn new(document: Document) -> Result<Self, Error> {
        let root = document.root();
        if root.name() != "Envelope" {
            return Err(Error::NotAnEnvelope);
        }
        let soap = root.namespace();
        if soap != ns::SOAP && soap != ns::SOAP_1_1 {
            return Err(Error::VersionMismatch);
        }
        let (header, body) = header_and_body(root).ok_or(Error::EnvelopeStructure)?;
        Ok(Self {
            header_index: header.map(|header| header.index),
            body_index: body.index,
            document,
        })
    }

    fn namespace(&self) -> &str {
        self.document.root().namespace()
    }

    /// Whether the envelope is in the namespace of SOAP 1.1.
    pub fn is_soap_1_1(&self) -> bool {
        self.namespace() == ns::SOAP_1_1
    }

    /// Returns the one element in the Body.
    pub fn body(&self) -> Result<Element<'_>, Error> {
        let mut children = self.body_element().children();
        let first = children.next().ok_or(Error::BodyStructure)?;
        if children.next().is_some() {
            return Err(Error::BodyStructure);
        }
        Ok(first)
    }

    fn body_element(&self) -> Element<'_> {
        self.document.element(self.body_index)
    }

    /// Returns the SOAP 1.2 or 1.1 fault in the Body, if there is one.
    pub fn fault(&self) -> Option<Fault> {
        let body = self.body_element();
        let fault = body
            .child(ns::SOAP, "Fault")
            .or_else(|| body.child(ns::SOAP_1_1, "Fault"))?;
        Some(Fault::read(fault))
    }

    /// Whether the Body is empty, which is how some stacks accept a message that they will answer
    /// later.
    pub fn is_empty(&self) -> bool {
        self.body_element().children().next().is_none()
    }

    /// Returns the header blocks that are meant for this node.
    fn blocks(&self) -> impl Iterator<Item = Element<'_>> {
        let header = self.header_index.map(|index| self.document.element(index));
        // An envelope without a Header has no blocks.
        header
            .into_iter()
            .flat_map(Element::children)
            .filter(is_meant_for_us)
    }

    /// Returns the header blocks with this namespace and local name that are meant for this node.
    pub fn headers(&self, namespace: &str, name: &str) -> impl Iterator<Item = Element<'_>> {
        self.blocks().filter(move |block| block.is(namespace, name))
    }

    /// Fails if a block must be understood, and is neither WS-Addressing, WS-Security nor one of
    /// `also`, which lists namespaces and local names (SOAP 1.2 Part 1, 2.6).
    pub fn check_understood(&self, also: &[(&str, &str)]) -> Result<(), Fault> {
        let mut not_understood = Vec::new();
        for block in self.blocks() {
            if !self.must_be_understood(block)? {
                continue;
            }
            let namespace = block.namespace();
            let local = block.name();
            let is_understood = is_always_understood(block) || also.contains(&(namespace, local));
            if !is_understood && not_understood.len() < MAX_NOT_UNDERSTOOD {
                not_understood.push(HeaderName { namespace, local });
            }
        }
        if not_understood.is_empty() {
            Ok(())
        } else {
            Err(Fault::must_understand(&not_understood))
        }
    }

    fn must_be_understood(&self, block: Element<'_>) -> Result<bool, Fault> {
        let Some(value) = block.attribute_in(self.namespace(), "mustUnderstand") else {
            return Ok(false);
        };
        match trim(&value) {
            "0" | "false" => Ok(false),
            "1" | "true" => Ok(true),
            _ => Err(Fault::sender("mustUnderstand must be true, false, 1 or 0")),
        }
    }
}

/// Returns an envelope's optional Header and its Body, if those are all of its children.
fn header_and_body(envelope: Element<'_>) -> Option<(Option<Element<'_>>, Element<'_>)> {
    let soap = envelope.namespace();
    let mut children = envelope.children().peekable();
    let header = children.next_if(|child| child.is(soap, "Header"));
    let body = children.next_if(|child| child.is(soap, "Body"))?;
    if children.next().is_some() {
        return None;
    }
    Some((header, body))
}

/// Whether a header block is for the next node or the ultimate receiver (SOAP 1.2 Part 1, 2.2).
fn is_meant_for_us(block: &Element<'_>) -> bool {
    let role = block
        .attribute_in(ns::SOAP, "role")
        .or_else(|| block.attribute_in(ns::SOAP_1_1, "actor"));
    let Some(role) = role else {
        return true;
    };
    matches!(
        trim(&role),
        "" | "http://schemas.xmlsoap.org/soap/actor/next"
            | "http://www.w3.org/2003/05/soap-envelope/role/next"
            | "http://www.w3.org/2003/05/soap-envelope/role/ultimateReceiver"
    )
}

/// Whether a header block is one of those that WS-Addressing and WS-Security define.
fn is_always_understood(block: Element<'_>) -> bool {
    match block.namespace() {
        ns::WSA => matches!(
            block.name(),
            "Action" | "MessageID" | "RelatesTo" | "To" | "From" | "ReplyTo" | "FaultTo"
        ),
        ns::WSSE => block.name() == "Security",
        _ => false,
    }
}
