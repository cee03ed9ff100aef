//! Lifts base64 content out of XML as it arrives, so that memory does not depend on its size.
//!
//! This follows tags only far enough to know where it is. The scanner checks what is left.

use crate::Error;
use crate::transfer::Base64;

pub enum Lifted {
    /// An element begins at this offset of the XML that is kept.
    Start(usize),
    Data(Result<Vec<u8>, Error>),
    End(Result<(), Error>),
}

pub struct Lifter {
    /// The XML without the lifted text.
    pub xml: Vec<u8>,
    /// The local names from the root down to each element that holds base64.
    paths: &'static [&'static [&'static str]],
    path: Vec<String>,
    /// Open elements below the longest of `paths`.
    deeper: usize,
    state: State,
    content: Option<Text>,
}

enum State {
    Text,
    Markup {
        start: usize,
        quote: Option<u8>,
    },
    /// A CDATA section whose text is lifted, and how many `]` came last.
    CData {
        brackets: usize,
    },
}

#[derive(Default)]
struct Text {
    decoder: Base64,
    /// A character reference that has not ended yet. Java writes line ends as `&#13;`.
    reference: Option<Vec<u8>>,
    /// Open elements inside it, such as `xop:Include`.
    depth: usize,
}

impl Lifter {
    pub fn new(paths: &'static [&'static [&'static str]]) -> Self {
        Self {
            xml: Vec::new(),
            paths,
            path: Vec::new(),
            deeper: 0,
            state: State::Text,
            content: None,
        }
    }

    pub fn push(&mut self, mut bytes: &[u8]) -> Vec<Lifted> {
        // White space before the declaration is forbidden, but common and unambiguous.
        if self.xml.is_empty() {
            bytes = bytes.trim_ascii_start();
        }
        let mut lifted = Vec::new();
        if self.paths.is_empty() {
            self.xml.extend_from_slice(bytes);
            return lifted;
        }
        while !bytes.is_empty() {
            let used = match self.state {
                State::Text => self.text(bytes, &mut lifted),
                State::CData { brackets } => self.cdata(bytes, brackets, &mut lifted),
                State::Markup { start, quote } => {
                    self.markup(bytes[0], start, quote, &mut lifted);
                    1
                }
            };
            bytes = &bytes[used..];
        }
        lifted
    }

    fn text(&mut self, bytes: &[u8], lifted: &mut Vec<Lifted>) -> usize {
        let text = &bytes[..memchr::memchr(b'<', bytes).unwrap_or(bytes.len())];
        match &mut self.content {
            Some(content) if content.depth == 0 => lifted.push(Lifted::Data(content.push(text))),
            _ => self.xml.extend_from_slice(text),
        }
        if text.len() < bytes.len() {
            self.state = State::Markup {
                start: self.xml.len(),
                quote: None,
            };
        }
        text.len()
    }

    fn cdata(&mut self, bytes: &[u8], brackets: usize, lifted: &mut Vec<Lifted>) -> usize {
        let (state, used) = match (brackets, bytes[0]) {
            (2, b'>') => (State::Text, 1),
            (0 | 1, b']') => (
                State::CData {
                    brackets: brackets + 1,
                },
                1,
            ),
            (0, _) => {
                let text = &bytes[..memchr::memchr(b']', bytes).unwrap_or(bytes.len())];
                lifted.extend(
                    self.content
                        .as_mut()
                        .map(|content| Lifted::Data(content.decoder.push(text))),
                );
                (State::CData { brackets: 0 }, text.len())
            }
            _ => {
                lifted.push(Lifted::Data(Err(Error::Base64)));
                (
                    State::CData {
                        brackets: brackets - 1,
                    },
                    0,
                )
            }
        };
        self.state = state;
        used
    }

    fn markup(&mut self, byte: u8, start: usize, quote: Option<u8>, lifted: &mut Vec<Lifted>) {
        self.xml.push(byte);
        let ended = match &self.xml[start..] {
            b"<![CDATA["
                if self
                    .content
                    .as_ref()
                    .is_some_and(|content| content.depth == 0) =>
            {
                self.xml.truncate(start);
                self.state = State::CData { brackets: 0 };
                return;
            }
            [b'<', b'!', b'[', rest @ ..] => rest.ends_with(b"]]>"),
            [b'<', b'!', b'-', b'-', rest @ ..] => rest.ends_with(b"-->"),
            [b'<', b'?', rest @ ..] => rest.ends_with(b"?>"),
            _ if quote.is_none() && byte == b'>' => {
                self.tag(start, lifted);
                true
            }
            _ => {
                let opened = matches!(byte, b'"' | b'\'').then_some(byte);
                let quote = if quote == opened {
                    None
                } else {
                    quote.or(opened)
                };
                self.state = State::Markup { start, quote };
                false
            }
        };
        if ended {
            self.state = State::Text;
        }
    }

    fn tag(&mut self, start: usize, lifted: &mut Vec<Lifted>) {
        let tag = &self.xml[start..];
        let closes = tag.starts_with(b"</") || tag.ends_with(b"/>");
        if !tag.starts_with(b"</") {
            let name = tag[1..]
                .split(|b| b.is_ascii_whitespace() || b"/>".contains(b))
                .next();
            let local = name
                .and_then(|name| name.rsplit(|&b| b == b':').next())
                .unwrap_or_default();
            if let Some(content) = &mut self.content {
                content.depth += 1;
            } else if self.paths.iter().all(|path| path.len() <= self.path.len()) {
                self.deeper += 1;
            } else {
                self.path.push(String::from_utf8_lossy(local).into_owned());
                if self.paths.iter().any(|path| **path == *self.path) {
                    self.content = Some(Text::default());
                    lifted.push(Lifted::Start(start));
                }
            }
        }
        match &mut self.content {
            _ if !closes => {}
            Some(content) if content.depth > 0 => content.depth -= 1,
            None if self.deeper > 0 => self.deeper -= 1,
            _ => {
                self.path.pop();
                lifted.extend(
                    self.content
                        .take()
                        .map(|content| Lifted::End(content.finish())),
                );
            }
        }
    }
}

impl Text {
    fn push(&mut self, text: &[u8]) -> Result<Vec<u8>, Error> {
        if self.reference.is_none() && memchr::memchr(b'&', text).is_none() {
            return self.decoder.push(text);
        }
        let mut plain = Vec::with_capacity(text.len());
        for &byte in text {
            match (&mut self.reference, byte) {
                (None, b'&') => self.reference = Some(Vec::new()),
                (None, _) => plain.push(byte),
                (Some(name), b';') => {
                    let c = crate::xml::reference(&String::from_utf8_lossy(name)).ok();
                    plain.push(c.and_then(|c| u8::try_from(c).ok()).ok_or(Error::Base64)?);
                    self.reference = None;
                }
                (Some(name), _) if name.len() < 16 => name.push(byte),
                (Some(_), _) => return Err(Error::Base64),
            }
        }
        self.decoder.push(&plain)
    }

    fn finish(self) -> Result<(), Error> {
        if self.reference.is_some() {
            Err(Error::Base64)
        } else {
            self.decoder.finish()
        }
    }
}
