//! A received SOAP envelope.

use crate::xml::{Document, Element, trim};
use crate::{Error, Fault, ns};

pub struct Envelope {
    document: Document,
    header: Option<u32>,
    body: u32,
}

impl Envelope {
    /// Reads SOAP 1.1 as well: an answer in it is unambiguous, and a request gets the proper fault.
    pub fn new(document: Document) -> Result<Self, Error> {
        let root = document.root();
        let soap = match (root.namespace(), root.name()) {
            (soap @ (ns::SOAP | ns::SOAP_1_1), "Envelope") => soap,
            (_, "Envelope") => return Err(Error::VersionMismatch),
            _ => return Err(Error::NotAnEnvelope),
        };
        let mut children = root.children().peekable();
        let header = children
            .next_if(|child| child.is(soap, "Header"))
            .map(|header| header.index);
        let body = children
            .next_if(|child| child.is(soap, "Body"))
            .map(|body| body.index);
        let body = body
            .filter(|_| children.next().is_none())
            .ok_or(Error::EnvelopeStructure)?;
        drop(children);
        Ok(Self {
            document,
            header,
            body,
        })
    }

    fn namespace(&self) -> &str {
        self.document.root().namespace()
    }

    pub fn is_soap_1_1(&self) -> bool {
        self.namespace() == ns::SOAP_1_1
    }

    /// The one element in the Body.
    pub fn body(&self) -> Result<Element<'_>, Error> {
        let mut children = self.document.element(self.body).children();
        children
            .next()
            .filter(|_| children.next().is_none())
            .ok_or(Error::BodyStructure)
    }

    pub fn fault(&self) -> Option<Fault> {
        let body = self.document.element(self.body);
        [ns::SOAP, ns::SOAP_1_1]
            .into_iter()
            .find_map(|soap| body.child(soap, "Fault"))
            .map(Fault::read)
    }

    /// As some stacks accept a message that they will answer later.
    pub fn is_empty(&self) -> bool {
        self.document.element(self.body).children().next().is_none()
    }

    /// The header blocks that are meant for us (SOAP 1.2 Part 1, 2.2).
    fn blocks(&self) -> impl Iterator<Item = Element<'_>> {
        self.header
            .into_iter()
            .flat_map(|index| self.document.element(index).children())
            .filter(|block| {
                block
                    .attribute_in(ns::SOAP, "role")
                    .or_else(|| block.attribute_in(ns::SOAP_1_1, "actor"))
                    .is_none_or(|role| {
                        let role = trim(&role);
                        matches!(role, "" | "http://schemas.xmlsoap.org/soap/actor/next")
                            || matches!(
                                role.strip_prefix(ns::SOAP),
                                Some("/role/next" | "/role/ultimateReceiver")
                            )
                    })
            })
    }

    pub fn headers(&self, namespace: &str, name: &str) -> impl Iterator<Item = Element<'_>> {
        self.blocks().filter(move |block| block.is(namespace, name))
    }

    /// Fails if a block must be understood, and is neither WS-Addressing, WS-Security nor one of
    /// `also` (SOAP 1.2 Part 1, 2.6).
    pub fn check_understood(&self, also: &[(&str, &str)]) -> Result<(), Fault> {
        let mut unknown = Vec::new();
        for block in self.blocks() {
            let mandatory = match block
                .attribute_in(self.namespace(), "mustUnderstand")
                .as_deref()
                .map(trim)
            {
                None | Some("0" | "false") => false,
                Some("1" | "true") => true,
                Some(_) => return Err(Fault::sender("mustUnderstand must be true, false, 1 or 0")),
            };
            let name = (block.namespace(), block.name());
            let known = also.contains(&name)
                || matches!(
                    name,
                    (
                        ns::WSA,
                        "Action"
                            | "MessageID"
                            | "RelatesTo"
                            | "To"
                            | "From"
                            | "ReplyTo"
                            | "FaultTo"
                    ) | (ns::WSSE, "Security")
                );
            // A fault that named every one could be far larger than the request.
            if mandatory && !known && unknown.len() < 8 {
                unknown.push((name.0.to_owned(), name.1.to_owned()));
            }
        }
        if unknown.is_empty() {
            Ok(())
        } else {
            Err(Fault::must_understand(unknown))
        }
    }
}
