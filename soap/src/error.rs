//! The errors of reading messages and documents.

use std::time::Duration;

use crate::xml_rules;

/// Why a message, or a document in it, could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The connection or the decompression failed, with this cause.
    #[error("the transfer broke off: {0}")]
    BrokeOff(String),
    /// The sender made too little progress within this time.
    #[error(
        "the transfer stalled, and timed out: it made less progress than the limit of 16 KiB in {0:?}"
    )]
    Idle(Duration),
    /// The body, or its root part, has no text.
    #[error("the message is empty")]
    Empty,
    /// The XML exceeds this many bytes.
    #[error("the message's XML is larger than limits.message ({0} bytes)")]
    MessageTooLarge(u64),
    /// A document, or a part that was skipped, exceeds this many bytes.
    #[error("a document is larger than limits.document ({0} bytes)")]
    DocumentTooLarge(u64),
    /// A compressed message with documents exceeds this many bytes once decompressed.
    #[error("the message inflates to more than the limit of {0} bytes")]
    InflatedTooLarge(u64),
    /// The [`MemoryBudget`](crate::MemoryBudget) of this many bytes is used up.
    #[error(
        "the large messages that this gateway holds just now are at their limit of {0} bytes; try again later"
    )]
    Busy(u64),
    /// The message has more than this many parts or inline documents.
    #[error("the message has more parts than the limit of {0}")]
    TooManyParts(usize),
    /// The headers of one part exceed this many bytes.
    #[error("a part's headers are larger than the limit of {0} bytes")]
    PartHeadersTooLarge(usize),
    /// The body has this unsupported Content-Encoding.
    #[error("the Content-Encoding {0:?} is not supported; use gzip, deflate or none")]
    UnknownContentEncoding(String),
    /// The XML is labelled with this unknown character encoding.
    #[error("the character encoding {0:?} is not supported; use UTF-8")]
    UnknownEncoding(String),
    /// The bytes of the XML are not valid in this character encoding.
    #[error(
        "the text is not valid {0}; save it so, or name its encoding in the Content-Type's charset"
    )]
    NotInEncoding(&'static str),
    /// The XML is not well-formed, or exceeds one of the scanner's limits.
    #[error("the XML cannot be read: {0}")]
    Xml(#[from] xml_rules::Error),
    /// The root element is not named `Envelope`.
    #[error("the root element is not a SOAP Envelope")]
    NotAnEnvelope,
    /// The envelope is not in the namespace of a supported version of SOAP.
    #[error("the Envelope's namespace is not that of SOAP 1.2")]
    VersionMismatch,
    /// The envelope's children are not an optional `Header` and one `Body`.
    #[error("the Envelope must hold an optional Header and then one Body")]
    EnvelopeStructure,
    /// The `Body` is empty, or has more than one element.
    #[error("the Body must hold exactly one element")]
    BodyStructure,
    /// The Content-Type is multipart, but has no `boundary` parameter.
    #[error("the multipart Content-Type has no boundary")]
    NoBoundary,
    /// A multipart body ends before its closing delimiter.
    #[error("the multipart message ends before its closing boundary")]
    Unterminated,
    /// A part has a header line without a colon.
    #[error("a part has a line that is not a header")]
    PartHeader,
    /// A part has fewer bytes than its Content-Length says.
    #[error("a part is shorter than its Content-Length")]
    PartTooShort,
    /// A part has a Content-Encoding of its own.
    #[error("a part has a Content-Encoding, which only a whole message may have")]
    CompressedPart,
    /// The element that should hold a document is marked `xsi:nil`.
    #[error("the element is nil, and so holds no document")]
    Nil,
    /// A multipart body has no part that could hold the envelope.
    #[error("the multipart message has no root part")]
    NoRootPart,
    /// The envelope refers to a part that the message does not have.
    #[error("the message has no part for an xop:Include")]
    MissingPart,
    /// Two parts have the same Content-ID.
    #[error("two parts have the same Content-ID")]
    DuplicatePart,
    /// An `xop:Include` has other content beside it, or a reference is not a `cid:` URL.
    #[error("an xop:Include must stand alone in its element and have a cid: href")]
    BadInclude,
    /// A part has this unsupported Content-Transfer-Encoding.
    #[error("the Content-Transfer-Encoding {0:?} is not supported")]
    UnknownTransferEncoding(String),
    /// A document's base64 is malformed or cut short.
    #[error("the content is not valid base64")]
    Base64,
    /// A part's quoted-printable text is malformed or cut short.
    #[error("the content is not valid quoted-printable")]
    QuotedPrintable,
    /// A file could not be written or read, with this cause. Like `Busy`, this is not the sender's
    /// fault.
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
