//! Writes a SOAP 1.2 message, plain or MTOM.

use std::iter::Peekable;

use bytes::Bytes;
use futures_util::{StreamExt, stream};

use crate::addressing::ANONYMOUS;
use crate::xml::{Fragment, SharedText, Writer};
use crate::{Attachment, ByteStream, EndpointReference, Fault, fault, ns};

/// The largest block of text that is sent at once. A larger one could hide that a slow link makes
/// progress.
const MAX_BLOCK_BYTES: usize = 120 * 1024;
/// Texts shorter than this are copied together, rather than sent one by one.
const SHORT_TEXT_BYTES: usize = 4 * 1024;
/// The number of the part that holds the envelope. The attachments follow from 1.
const ROOT_PART: usize = 0;

/// How a message is packaged for HTTP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packaging {
    /// A bare envelope, unless the message has attachments.
    Plain,
    /// A multipart message, even when there is no attachment.
    Mtom,
}

/// The SOAP header of an outgoing message, apart from its action.
#[derive(Clone, Debug)]
pub struct Header {
    /// The `wsa:MessageID`.
    pub message_id: String,
    /// The destination. Its reference parameters become header blocks.
    pub to: EndpointReference,
    /// The address for the reply, which is set on a request.
    pub reply_to: Option<String>,
    /// The MessageID of the request, which is set on a reply.
    pub relates_to: Option<String>,
    /// Further header blocks, such as a Security header.
    pub blocks: Vec<Fragment>,
}

impl Header {
    /// Makes the header of a request that is answered on its own connection.
    pub fn request(to: &str) -> Self {
        Self {
            reply_to: Some(ANONYMOUS.to_owned()),
            ..Self::reply(EndpointReference::new(to), None)
        }
    }

    /// Makes the header of a reply to the request whose MessageID is `relates_to`.
    pub fn reply(to: EndpointReference, relates_to: Option<String>) -> Self {
        Self {
            message_id: crate::new_urn_uuid(),
            to,
            reply_to: None,
            relates_to,
            blocks: Vec::new(),
        }
    }

    fn write(&self, w: &mut Writer, action: &str) {
        w.element("wsa:Action")
            .attribute("s:mustUnderstand", "1")
            .text(action);
        w.element("wsa:MessageID").text(&self.message_id);
        if let Some(relates_to) = &self.relates_to {
            w.element("wsa:RelatesTo").text(relates_to);
        }
        if let Some(address) = &self.reply_to {
            w.element("wsa:ReplyTo")
                .children(|w| w.element("wsa:Address").text(address));
        }
        if !self.to.is_anonymous() {
            w.element("wsa:To").text(&self.to.address);
        }
        w.splice(self.to.parameters.iter().chain(&self.blocks));
    }
}

/// The parts that follow the envelope of an outgoing message.
pub struct Attachments {
    /// The MIME boundary. It is random, so that no document can contain it.
    boundary: String,
    parts: Vec<Attachment>,
}

impl Attachments {
    /// Writes an `xop:Include`, and sends the attachment as the part that it names.
    pub fn include(&mut self, w: &mut Writer, attachment: Attachment) {
        self.parts.push(attachment);
        let href = format!("cid:{}", self.content_id(self.parts.len()));
        w.element("xop:Include")
            .attribute("xmlns:xop", ns::XOP)
            .attribute("href", href)
            .empty();
    }

    /// Returns the Content-ID of a part, which needs no escaping in a `cid:` URL.
    fn content_id(&self, number: usize) -> String {
        format!("{number}.{}@xca-gateway", self.boundary)
    }

    /// Returns the delimiter and the headers that come before a part.
    fn part_header(&self, number: usize, content_type: &str) -> Piece {
        let newline = if number == ROOT_PART { "" } else { "\r\n" };
        let boundary = &self.boundary;
        let id = self.content_id(number);
        Piece::literal(format!(
            "{newline}--{boundary}\r\n\
             Content-Type: {content_type}\r\n\
             Content-Transfer-Encoding: binary\r\n\
             Content-ID: <{id}>\r\n\r\n"
        ))
    }
}

/// A message that is ready to be sent.
pub struct Outgoing {
    /// The value for the HTTP Content-Type header.
    pub content_type: String,
    pieces: Vec<Piece>,
}

impl Outgoing {
    /// Builds a message. `body` writes the content of the SOAP Body, and may add attachments.
    pub fn new(
        action: &str,
        header: &Header,
        packaging: Packaging,
        body: impl FnOnce(&mut Writer, &mut Attachments),
    ) -> Self {
        let mut attachments = Attachments {
            boundary: uuid::Uuid::new_v4().simple().to_string(),
            parts: Vec::new(),
        };
        let mut w = Writer::document();
        w.element("s:Envelope")
            .attribute("xmlns:s", ns::SOAP)
            .attribute("xmlns:wsa", ns::WSA)
            .children(|w| {
                w.element("s:Header").children(|w| header.write(w, action));
                w.element("s:Body").children(|w| body(w, &mut attachments));
            });
        let envelope = Piece::Text(w.into_pieces());
        if packaging == Packaging::Plain && attachments.parts.is_empty() {
            Self::plain(action, envelope)
        } else {
            Self::mtom(action, envelope, attachments)
        }
    }

    fn plain(action: &str, envelope: Piece) -> Self {
        Self {
            content_type: format!("application/soap+xml; charset=UTF-8; action=\"{action}\""),
            pieces: vec![envelope],
        }
    }

    fn mtom(action: &str, envelope: Piece, mut attachments: Attachments) -> Self {
        let root_type = "application/xop+xml; charset=UTF-8; type=\"application/soap+xml\"";
        let mut pieces = vec![attachments.part_header(ROOT_PART, root_type), envelope];
        let parts = std::mem::take(&mut attachments.parts);
        for (index, part) in parts.into_iter().enumerate() {
            // A document's declared type is untrusted text. It stays in the XML, out of the headers.
            pieces.push(attachments.part_header(index + 1, "application/octet-stream"));
            pieces.push(Piece::Part(part));
        }
        let boundary = &attachments.boundary;
        pieces.push(Piece::literal(format!("\r\n--{boundary}--\r\n")));

        let start = attachments.content_id(ROOT_PART);
        let content_type = format!(
            "multipart/related; boundary=\"{boundary}\"; type=\"application/xop+xml\"; \
             start=\"<{start}>\"; start-info=\"application/soap+xml\"; action=\"{action}\""
        );
        Self {
            content_type,
            pieces,
        }
    }

    /// Builds a message that carries a fault.
    pub fn fault(mut header: Header, fault: &Fault) -> Self {
        header.blocks.extend(fault.header_blocks.iter().cloned());
        Self::new(fault.action(), &header, Packaging::Plain, |w, _| {
            fault.write(w)
        })
    }

    /// Builds the answer to a SOAP 1.1 request, in a form that its sender can read (SOAP 1.2 Part
    /// 1, Appendix A).
    pub fn upgrade_from_soap_1_1() -> Self {
        let mut w = Writer::document();
        w.element("s:Envelope")
            .attribute("xmlns:s", ns::SOAP_1_1)
            .children(|w| {
                w.element("s:Header")
                    .children(|w| w.splice([&fault::upgrade_block()]));
                w.element("s:Body")
                    .children(write_soap_1_1_version_mismatch);
            });
        Self {
            content_type: "text/xml; charset=UTF-8".to_owned(),
            pieces: vec![Piece::literal(w.finish())],
        }
    }

    /// Returns the size in bytes, which is unknown while a document is still arriving.
    pub fn size(&self) -> Option<u64> {
        self.pieces.iter().map(Piece::size).sum()
    }

    /// Streams the HTTP body. If a document breaks off, the stream ends in an error, without the
    /// closing boundary.
    pub fn stream(self) -> ByteStream {
        let mut has_failed = false;
        stream::iter(self.pieces)
            .flat_map(Piece::stream)
            .take_while(move |chunk| {
                let follows_error = has_failed;
                has_failed = chunk.is_err();
                std::future::ready(!follows_error)
            })
            .boxed()
    }
}

fn write_soap_1_1_version_mismatch(w: &mut Writer) {
    w.element("s:Fault").children(|w| {
        w.element("faultcode").text("s:VersionMismatch");
        w.element("faultstring")
            .text("this is SOAP 1.1; send SOAP 1.2");
    });
}

/// A stretch of an outgoing body.
enum Piece {
    Text(Vec<SharedText>),
    Part(Attachment),
}

impl Piece {
    fn literal(text: String) -> Self {
        Self::Text(vec![text.into()])
    }

    fn size(&self) -> Option<u64> {
        match self {
            Self::Text(texts) => Some(texts.iter().map(|text| text.as_str().len() as u64).sum()),
            Self::Part(part) => part.size(),
        }
    }

    fn stream(self) -> ByteStream {
        match self {
            Self::Text(texts) => stream::iter(Blocks::new(texts).map(Ok)).boxed(),
            Self::Part(part) => part.stream(),
        }
    }
}

/// Cuts texts into blocks for sending. Long texts are not copied, and the short ones between them
/// are joined.
struct Blocks {
    texts: Peekable<std::vec::IntoIter<SharedText>>,
    /// What is left of the text that is being sent.
    current: Bytes,
}

impl Blocks {
    fn new(texts: Vec<SharedText>) -> Self {
        Self {
            texts: texts.into_iter().peekable(),
            current: Bytes::new(),
        }
    }

    /// Returns the next text as it is, or the next few short ones joined.
    fn next_joined(&mut self) -> Option<Bytes> {
        let first = self.texts.next()?;
        if !is_short(&first) || !self.texts.peek().is_some_and(is_short) {
            return Some(Bytes::from_owner(first));
        }
        let mut joined = first.as_str().to_owned();
        while joined.len() < MAX_BLOCK_BYTES
            && let Some(text) = self.texts.next_if(is_short)
        {
            joined.push_str(text.as_str());
        }
        Some(joined.into())
    }
}

impl Iterator for Blocks {
    type Item = Bytes;

    fn next(&mut self) -> Option<Bytes> {
        while self.current.is_empty() {
            self.current = self.next_joined()?;
        }
        let length = self.current.len().min(MAX_BLOCK_BYTES);
        Some(self.current.split_to(length))
    }
}

fn is_short(text: &SharedText) -> bool {
    text.as_str().len() < SHORT_TEXT_BYTES
}
