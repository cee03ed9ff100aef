//! Why a message, or a document in it, could not be read.

use std::time::Duration;

use crate::xml;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the transfer broke off: {0}")]
    BrokeOff(String),
    #[error(
        "the transfer stalled, and timed out: it made less progress than the limit of 16 KiB in {0:?}"
    )]
    Idle(Duration),
    #[error("the message is empty")]
    Empty,
    #[error("the message's XML is larger than limits.message ({0} bytes)")]
    MessageTooLarge(u64),
    #[error("a document is larger than limits.document ({0} bytes)")]
    DocumentTooLarge(u64),
    #[error("the message inflates to more than the limit of {0} bytes")]
    InflatedTooLarge(u64),
    #[error(
        "the large messages that this gateway holds just now are at their limit of {0} bytes; try again later"
    )]
    Busy(u64),
    #[error("the message has more parts than the limit of {0}")]
    TooManyParts(usize),
    #[error("a part's headers are larger than the limit of {0} bytes")]
    PartHeadersTooLarge(usize),
    #[error("the Content-Encoding {0:?} is not supported; use gzip, deflate or none")]
    UnknownContentEncoding(String),
    #[error("the character encoding {0:?} is not supported; use UTF-8")]
    UnknownEncoding(String),
    #[error(
        "the text is not valid {0}; save it so, or name its encoding in the Content-Type's charset"
    )]
    NotInEncoding(&'static str),
    #[error("the XML cannot be read: {0}")]
    Xml(#[from] xml::Error),
    #[error("the root element is not a SOAP Envelope")]
    NotAnEnvelope,
    #[error("the Envelope's namespace is not that of SOAP 1.2")]
    VersionMismatch,
    #[error("the Envelope must hold an optional Header and then one Body")]
    EnvelopeStructure,
    #[error("the Body must hold exactly one element")]
    BodyStructure,
    #[error("the multipart Content-Type has no boundary")]
    NoBoundary,
    #[error("the multipart message ends before its closing boundary")]
    Unterminated,
    #[error("a part has a line that is not a header")]
    PartHeader,
    #[error("a part is shorter than its Content-Length")]
    PartTooShort,
    #[error("a part has a Content-Encoding, which only a whole message may have")]
    CompressedPart,
    #[error("the element is nil, and so holds no document")]
    Nil,
    #[error("the multipart message has no root part")]
    NoRootPart,
    #[error("the message has no part for an xop:Include")]
    MissingPart,
    #[error("two parts have the same Content-ID")]
    DuplicatePart,
    #[error("an xop:Include must stand alone in its element and have a cid: href")]
    BadInclude,
    #[error("the Content-Transfer-Encoding {0:?} is not supported")]
    UnknownTransferEncoding(String),
    #[error("the content is not valid base64")]
    Base64,
    #[error("the content is not valid quoted-printable")]
    QuotedPrintable,
    /// Like `Busy`, this is not the sender's fault.
    #[error("a document could not be written to disk or read from it: {0}")]
    Disk(String),
}

impl Error {
    pub(crate) fn disk(error: impl std::fmt::Display) -> Self {
        Self::Disk(error.to_string())
    }

    /// Whether the same message might well be read if it were sent again.
    pub fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::BrokeOff(_) | Self::Idle(_) | Self::Unterminated | Self::Busy(_) | Self::Disk(_)
        )
    }
}
