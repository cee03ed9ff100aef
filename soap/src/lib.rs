//! XML scanning and writing, SOAP 1.2, WS-Addressing and MTOM. Knows nothing of IHE.

mod addressing;
mod body;
mod content;
mod envelope;
mod error;
mod fault;
mod inline;
mod media_type;
mod memory;
mod multipart;
mod parts;
mod receive;
mod root;
mod security;
mod send;
mod transfer;
pub mod xml;
mod xop;

pub use addressing::{Addressing, EndpointReference, new_urn_uuid};
pub use content::{ByteStream, Content, Digest, Spool};
pub use envelope::Envelope;
pub use error::Error;
pub use fault::{Fault, FaultCode};
pub use memory::Memory;
pub use parts::Attachment;
pub use receive::{Limits, Message, Receiver};
pub use security::{Assertions, SecurityFault};
pub use send::{Attachments, Header, Outgoing, Packaging};

/// Namespace names.
pub mod ns {
    pub const SOAP: &str = "http://www.w3.org/2003/05/soap-envelope";
    pub(crate) const SOAP_1_1: &str = "http://schemas.xmlsoap.org/soap/envelope/";
    pub const WSA: &str = "http://www.w3.org/2005/08/addressing";
    pub const WSSE: &str =
        "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";
    pub const SAML: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
    pub(crate) const XOP: &str = "http://www.w3.org/2004/08/xop/include";
    pub(crate) const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";
    pub const XML: &str = "http://www.w3.org/XML/1998/namespace";
    pub(crate) const XMLNS: &str = "http://www.w3.org/2000/xmlns/";
}
