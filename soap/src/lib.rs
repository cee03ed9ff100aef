//! XML scanning and writing, SOAP 1.2, WS-Addressing and MTOM. This crate knows nothing of IHE.
//!
//! **Receiving.** A [`Receiver`] reads an HTTP body, plain or multipart, within its [`Limits`] and a
//! shared [`MemoryBudget`]. It returns a [`Message`] as soon as the [`Envelope`] is complete.
//! [`Addressing`] and [`Assertions`] read the envelope's WS-Addressing and WS-Security headers.
//!
//! **Documents.** Memory does not grow with the size of a document. Each is an [`Attachment`], which
//! either still streams from the sender or is a whole [`Content`]. A [`Spool`] collects content in
//! memory while it is small, and in a file after that.
//!
//! **Sending.** An [`Outgoing`] message is built from a [`Header`] and a function that writes the
//! body, and is then streamed. An [`Error`] says why a message could not be read, and converts into
//! the [`Fault`] that answers it.
//!
//! **XML.** The [`xml`] module checks a document in one pass and keeps its text, so that elements
//! can be spliced into other messages byte for byte.

#![warn(missing_docs)]

mod addressing;
mod attachment;
mod body;
mod content;
mod envelope;
mod error;
mod fault;
mod inline;
mod limits;
mod media_type;
mod memory;
mod message;
mod multipart;
mod parts;
mod receive;
mod root;
mod security;
mod send;
mod transfer;
pub mod xml;
mod xml_rules;
mod xop;

pub use addressing::{Addressing, EndpointReference, new_urn_uuid};
pub use attachment::Attachment;
pub use content::{ByteStream, Content, Digest, Spool};
pub use envelope::Envelope;
pub use error::Error;
pub use fault::{Fault, FaultCode, SecurityFault};
pub use limits::Limits;
pub use memory::MemoryBudget;
pub use message::Message;
pub use receive::Receiver;
pub use security::Assertions;
pub use send::{Attachments, Header, Outgoing, Packaging};

/// Another name for [`MemoryBudget`].
#[deprecated(note = "use `MemoryBudget`")]
pub type Memory = MemoryBudget;

/// The names of the XML namespaces that SOAP messages use.
pub mod ns {
    /// The SOAP 1.2 envelope.
    pub const SOAP: &str = "http://www.w3.org/2003/05/soap-envelope";
    /// The SOAP 1.1 envelope.
    pub(crate) const SOAP_1_1: &str = "http://schemas.xmlsoap.org/soap/envelope/";
    /// WS-Addressing 1.0.
    pub const WSA: &str = "http://www.w3.org/2005/08/addressing";
    /// The WS-Security header.
    pub const WSSE: &str =
        "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";
    /// SAML 2.0 assertions.
    pub const SAML: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
    /// The `xop:Include` element.
    pub(crate) const XOP: &str = "http://www.w3.org/2004/08/xop/include";
    /// The attributes of XML Schema instances, such as `xsi:nil`.
    pub(crate) const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";
    /// The namespace of the prefix `xml`.
    pub const XML: &str = "http://www.w3.org/XML/1998/namespace";
    /// The namespace of the prefix `xmlns`, which may not be declared.
    pub(crate) const XMLNS: &str = "http://www.w3.org/2000/xmlns/";
}
