//! Extracts base64 documents from XML as it arrives, so that memory does not depend on their size.
//!
//! This follows tags only far enough to know where it is. The scanner checks the XML that is left.

use memchr::memchr;

use crate::Error;
use crate::transfer::Base64;
use crate::xml::resolve_reference;

/// The longest name of a reference that is accepted within base64 text.
const MAX_REFERENCE_BYTES: usize = 16;

/// A set of elements, each given as the local names from the root down to it.
pub type ElementPaths = &'static [&'static [&'static str]];

/// A step in the extraction of a document.
pub enum Event {
    /// A document's element begins at this offset of the XML that is kept.
    Start(usize),
    /// The document has more bytes, or text that cannot be decoded.
    Data(Result<Vec<u8>, Error>),
    /// The element ends. The error says that its text was cut short.
    End(Result<(), Error>),
}

/// Splits XML into the decoded text of certain elements, and everything else.
pub struct Base64Extractor {
    /// The XML so far, without the extracted text.
    pub xml: Vec<u8>,
    /// The elements that hold base64.
    document_paths: ElementPaths,
    /// The local names of the open elements, as deep as the longest of `document_paths` goes.
    path: Vec<String>,
    /// How many more elements are open below that.
    depth_below_path: usize,
    state: State,
    /// The open element that holds base64, if there is one.
    document: Option<DocumentElement>,
}

enum State {
    Text,
    /// Inside a tag, a comment, a processing instruction, or a CDATA section that is kept.
    Markup {
        /// The offset of its `<` in the XML that is kept.
        start: usize,
        /// The quote that opened the attribute value that is being read.
        quote: Option<u8>,
    },
    /// Inside a CDATA section whose text is extracted.
    CData {
        /// How many `]` came last, which may be the beginning of `]]>`.
        brackets: usize,
    },
}

impl Base64Extractor {
    pub fn new(document_paths: ElementPaths) -> Self {
        Self {
            xml: Vec::new(),
            document_paths,
            path: Vec::new(),
            depth_below_path: 0,
            state: State::Text,
            document: None,
        }
    }

    /// Takes the next bytes of UTF-8, and returns what they contribute to documents.
    pub fn push(&mut self, mut bytes: &[u8]) -> Vec<Event> {
        // White space before the declaration is forbidden, but common and unambiguous.
        if self.xml.is_empty() {
            bytes = bytes.trim_ascii_start();
        }
        let mut events = Vec::new();
        if self.document_paths.is_empty() {
            self.xml.extend_from_slice(bytes);
            return events;
        }
        while !bytes.is_empty() {
            let used = match self.state {
                State::Text => self.read_text(bytes, &mut events),
                State::CData { brackets } => self.read_cdata(bytes, brackets, &mut events),
                State::Markup { start, quote } => {
                    self.read_markup_byte(bytes[0], start, quote, &mut events);
                    1
                }
            };
            bytes = &bytes[used..];
        }
        events
    }

    /// Reads up to the next `<`, and returns how many bytes that was.
    fn read_text(&mut self, bytes: &[u8], events: &mut Vec<Event>) -> usize {
        let length = memchr(b'<', bytes).unwrap_or(bytes.len());
        let text = &bytes[..length];
        match &mut self.document {
            Some(document) if document.open_children == 0 => {
                events.push(Event::Data(document.decode_text(text)));
            }
            _ => self.xml.extend_from_slice(text),
        }
        if length < bytes.len() {
            self.state = State::Markup {
                start: self.xml.len(),
                quote: None,
            };
        }
        length
    }

    /// Reads some of a document's CDATA section, and returns how many bytes that was.
    fn read_cdata(&mut self, bytes: &[u8], brackets: usize, events: &mut Vec<Event>) -> usize {
        if brackets == 2 && bytes[0] == b'>' {
            self.state = State::Text;
            return 1;
        }
        if brackets < 2 && bytes[0] == b']' {
            self.state = State::CData {
                brackets: brackets + 1,
            };
            return 1;
        }
        if brackets > 0 {
            // The earliest bracket was text after all, and base64 has no such character.
            events.push(Event::Data(Err(Error::Base64)));
            self.state = State::CData {
                brackets: brackets - 1,
            };
            return 0;
        }
        let length = memchr(b']', bytes).unwrap_or(bytes.len());
        if let Some(document) = &mut self.document {
            events.push(Event::Data(document.decoder.push(&bytes[..length])));
        }
        length
    }

    /// Adds a byte to the markup that begins at `start`, and acts on the markup if it is complete.
    fn read_markup_byte(
        &mut self,
        byte: u8,
        start: usize,
        quote: Option<u8>,
        events: &mut Vec<Event>,
    ) {
        self.xml.push(byte);
        let is_complete = match &self.xml[start..] {
            b"<![CDATA[" if self.is_directly_in_document() => {
                self.xml.truncate(start);
                self.state = State::CData { brackets: 0 };
                return;
            }
            [b'<', b'!', b'[', rest @ ..] => rest.ends_with(b"]]>"),
            [b'<', b'!', b'-', b'-', rest @ ..] => rest.ends_with(b"-->"),
            [b'<', b'?', rest @ ..] => rest.ends_with(b"?>"),
            _ if quote.is_none() && byte == b'>' => {
                self.follow_tag(start, events);
                true
            }
            _ => {
                let quote = quote_after(quote, byte);
                self.state = State::Markup { start, quote };
                false
            }
        };
        if is_complete {
            self.state = State::Text;
        }
    }

    fn is_directly_in_document(&self) -> bool {
        self.document
            .as_ref()
            .is_some_and(|document| document.open_children == 0)
    }

    /// Enters or leaves an element, or both, as the complete tag at `start` says.
    fn follow_tag(&mut self, start: usize, events: &mut Vec<Event>) {
        let tag = &self.xml[start..];
        if tag.starts_with(b"</") {
            self.leave_element(events);
            return;
        }
        let is_empty_element = tag.ends_with(b"/>");
        self.enter_element(start, events);
        if is_empty_element {
            self.leave_element(events);
        }
    }

    fn enter_element(&mut self, start: usize, events: &mut Vec<Event>) {
        if let Some(document) = &mut self.document {
            document.open_children += 1;
            return;
        }
        if self
            .document_paths
            .iter()
            .all(|path| path.len() <= self.path.len())
        {
            self.depth_below_path += 1;
            return;
        }
        let name = local_name(&self.xml[start..]);
        self.path.push(String::from_utf8_lossy(name).into_owned());
        if self.document_paths.iter().any(|path| **path == *self.path) {
            self.document = Some(DocumentElement::default());
            events.push(Event::Start(start));
        }
    }

    fn leave_element(&mut self, events: &mut Vec<Event>) {
        match &mut self.document {
            Some(document) if document.open_children > 0 => document.open_children -= 1,
            None if self.depth_below_path > 0 => self.depth_below_path -= 1,
            _ => {
                self.path.pop();
                if let Some(document) = self.document.take() {
                    events.push(Event::End(document.finish()));
                }
            }
        }
    }
}

/// Returns the quote that is open after `byte`, given the one that was open before it.
fn quote_after(open_quote: Option<u8>, byte: u8) -> Option<u8> {
    match open_quote {
        None if byte == b'"' || byte == b'\'' => Some(byte),
        Some(quote) if byte == quote => None,
        unchanged => unchanged,
    }
}

/// Returns the local name in a start tag.
fn local_name(tag: &[u8]) -> &[u8] {
    let ends_name = |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, b'/' | b'>');
    let name = tag[1..].split(ends_name).next().unwrap_or_default();
    name.rsplit(|&byte| byte == b':').next().unwrap_or_default()
}

/// An open element whose text is a document in base64.
#[derive(Default)]
struct DocumentElement {
    decoder: Base64,
    /// The name of a reference that has not ended yet. Java writes line ends as `&#13;`.
    reference: Option<Vec<u8>>,
    /// How many elements are open inside it, such as `xop:Include`.
    open_children: usize,
}

impl DocumentElement {
    /// Resolves the references in some text, and decodes it.
    fn decode_text(&mut self, text: &[u8]) -> Result<Vec<u8>, Error> {
        if self.reference.is_none() && memchr(b'&', text).is_none() {
            return self.decoder.push(text);
        }
        let mut resolved = Vec::with_capacity(text.len());
        for &byte in text {
            match &mut self.reference {
                None if byte == b'&' => self.reference = Some(Vec::new()),
                None => resolved.push(byte),
                Some(name) if byte == b';' => {
                    resolved.push(referenced_byte(name).ok_or(Error::Base64)?);
                    self.reference = None;
                }
                Some(name) if name.len() < MAX_REFERENCE_BYTES => name.push(byte),
                Some(_) => return Err(Error::Base64),
            }
        }
        self.decoder.push(&resolved)
    }

    fn finish(self) -> Result<(), Error> {
        if self.reference.is_some() {
            return Err(Error::Base64);
        }
        self.decoder.finish()
    }
}

/// Returns the character that `&name;` stands for, if it fits in a byte.
fn referenced_byte(name: &[u8]) -> Option<u8> {
    let character = resolve_reference(&String::from_utf8_lossy(name)).ok()?;
    u8::try_from(character).ok()
}
