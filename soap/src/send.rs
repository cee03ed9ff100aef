//! Writes a SOAP 1.2 message, plain or MTOM.

use bytes::Bytes;
use futures_util::{StreamExt, stream};

use crate::addressing::ANONYMOUS;
use crate::xml::{Fragment, Shared, Writer};
use crate::{Attachment, ByteStream, EndpointReference, Fault, fault, ns};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packaging {
    Plain,
    /// Multipart even when there is no attachment.
    Mtom,
}

#[derive(Clone, Debug)]
pub struct Header {
    pub message_id: String,
    pub to: EndpointReference,
    /// Set on a request.
    pub reply_to: Option<String>,
    /// Set on a reply.
    pub relates_to: Option<String>,
    pub blocks: Vec<Fragment>,
}

impl Header {
    /// A request that is answered on its own connection.
    pub fn request(to: &str) -> Self {
        Self {
            reply_to: Some(ANONYMOUS.to_owned()),
            ..Self::reply(EndpointReference::new(to), None)
        }
    }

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

/// The parts that follow the envelope.
pub struct Attachments {
    /// Random, so that no document can hold the boundary.
    token: String,
    parts: Vec<Attachment>,
}

impl Attachments {
    /// Writes an `xop:Include`, and sends the attachment as the part that it names.
    pub fn include(&mut self, w: &mut Writer, attachment: Attachment) {
        self.parts.push(attachment);
        let href = format!("cid:{}", self.id(self.parts.len()));
        w.element("xop:Include")
            .attribute("xmlns:xop", ns::XOP)
            .attribute("href", href)
            .empty();
    }

    /// Needs no escaping in a `cid:` URL.
    fn id(&self, number: usize) -> String {
        format!("{number}.{}@xca-gateway", self.token)
    }

    fn part_header(&self, number: usize, content_type: &str) -> Piece {
        let (newline, token, id) = (
            if number == 0 { "" } else { "\r\n" },
            &self.token,
            self.id(number),
        );
        literal(format!(
            "{newline}--{token}\r\nContent-Type: {content_type}\r\nContent-Transfer-Encoding: binary\r\nContent-ID: <{id}>\r\n\r\n"
        ))
    }
}

pub struct Outgoing {
    pub content_type: String,
    pieces: Vec<Piece>,
}

impl Outgoing {
    pub fn new(
        action: &str,
        header: &Header,
        packaging: Packaging,
        body: impl FnOnce(&mut Writer, &mut Attachments),
    ) -> Self {
        let mut attachments = Attachments {
            token: uuid::Uuid::new_v4().simple().to_string(),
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
        let envelope = Piece::Text(w.pieces());
        if packaging == Packaging::Plain && attachments.parts.is_empty() {
            let content_type = format!("application/soap+xml; charset=UTF-8; action=\"{action}\"");
            return Self {
                content_type,
                pieces: vec![envelope],
            };
        }
        let root_type = "application/xop+xml; charset=UTF-8; type=\"application/soap+xml\"";
        let mut pieces = vec![attachments.part_header(0, root_type), envelope];
        for (index, part) in std::mem::take(&mut attachments.parts)
            .into_iter()
            .enumerate()
        {
            // The declared type is outside text; it stays in the XML, out of the headers.
            pieces.extend([
                attachments.part_header(index + 1, "application/octet-stream"),
                Piece::Part(part),
            ]);
        }
        pieces.push(literal(format!("\r\n--{}--\r\n", attachments.token)));
        let content_type = format!(
            "multipart/related; boundary=\"{}\"; type=\"application/xop+xml\"; start=\"<{}>\"; start-info=\"application/soap+xml\"; action=\"{action}\"",
            attachments.token,
            attachments.id(0),
        );
        Self {
            content_type,
            pieces,
        }
    }

    pub fn fault(mut header: Header, fault: &Fault) -> Self {
        header.blocks.extend(fault.header_blocks.iter().cloned());
        Self::new(fault.action(), &header, Packaging::Plain, |w, _| {
            fault.write(w)
        })
    }

    /// The answer to SOAP 1.1, in a form that its sender can read (SOAP 1.2 Part 1, Appendix A).
    pub fn upgrade_from_soap_1_1() -> Self {
        let mut w = Writer::document();
        w.element("s:Envelope")
            .attribute("xmlns:s", ns::SOAP_1_1)
            .children(|w| {
                w.element("s:Header")
                    .children(|w| w.splice([&fault::upgrade()]));
                w.element("s:Body").children(|w| {
                    w.element("s:Fault").children(|w| {
                        w.element("faultcode").text("s:VersionMismatch");
                        w.element("faultstring")
                            .text("this is SOAP 1.1; send SOAP 1.2");
                    });
                });
            });
        Self {
            content_type: "text/xml; charset=UTF-8".to_owned(),
            pieces: vec![literal(w.finish())],
        }
    }

    /// Unknown while a document is still arriving.
    pub fn size(&self) -> Option<u64> {
        let size = |piece: &Piece| match piece {
            Piece::Text(texts) => Some(texts.iter().map(|text| text.as_str().len() as u64).sum()),
            Piece::Part(part) => part.size(),
        };
        self.pieces.iter().map(size).sum()
    }

    /// Ends in an error, without the closing boundary, if a document breaks off.
    pub fn stream(self) -> ByteStream {
        let pieces = stream::iter(self.pieces).flat_map(|piece| match piece {
            Piece::Text(texts) => stream::iter(in_blocks(texts).map(Ok)).boxed(),
            Piece::Part(part) => part.stream(),
        });
        let until_broken = |broken: &mut bool, chunk: Result<_, _>| {
            std::future::ready((!std::mem::replace(broken, chunk.is_err())).then_some(chunk))
        };
        pieces.scan(false, until_broken).boxed()
    }
}

enum Piece {
    Text(Vec<Shared>),
    Part(Attachment),
}

fn literal(text: String) -> Piece {
    Piece::Text(vec![text.into()])
}

/// Long texts as they are, and the short ones between them joined. No block is so large as to hide that a slow
/// link makes progress.
fn in_blocks(texts: Vec<Shared>) -> impl Iterator<Item = Bytes> {
    const BLOCK: usize = 120 * 1024;
    const WORTH_SHARING: usize = 4 * 1024;
    let mut texts = texts.into_iter().peekable();
    let joined = std::iter::from_fn(move || {
        let is_short = |text: &Shared| text.as_str().len() < WORTH_SHARING;
        let first = texts.next()?;
        if !is_short(&first) || !texts.peek().is_some_and(is_short) {
            return Some(Bytes::from_owner(first));
        }
        let mut block = first.as_str().to_owned();
        while let Some(text) = texts.next_if(|text| is_short(text) && block.len() < BLOCK) {
            block.push_str(text.as_str());
        }
        Some(block.into())
    });
    joined.flat_map(|mut rest| {
        std::iter::from_fn(move || (!rest.is_empty()).then(|| rest.split_to(rest.len().min(BLOCK))))
    })
}
