//! A streaming reader of MIME multipart bodies (RFC 2046, 5.1).

use bytes::{Buf, Bytes};
use futures_util::TryStreamExt;
use memchr::memmem::Finder;

use crate::media_type::MediaType;
use crate::transfer::Decoder;
use crate::{ByteStream, Error};

pub const MAX_PARTS: usize = 10_000;
const MAX_HEADERS: usize = 16 * 1024;
/// How much white space may follow a boundary on its line.
const MAX_PADDING: usize = 256;

#[derive(Default)]
pub struct PartHeaders {
    pub id: Option<String>,
    pub media_type: MediaType,
    transfer_encoding: String,
}

pub struct Multipart {
    source: ByteStream,
    buffer: Bytes,
    /// A line feed, two hyphens and the boundary.
    delimiter: Finder<'static>,
    state: State,
    /// The buffer begins with a line feed that is not content, but may begin a delimiter.
    leading_newline: bool,
    /// Whether lines end in CRLF. If not, a CR before a delimiter is content.
    crlf: bool,
    parts: usize,
    decoder: Decoder,
}

#[derive(PartialEq)]
enum State {
    Content,
    Headers,
    Closed,
}

/// What follows a boundary on its line.
enum Ending {
    Next { length: usize, crlf: bool },
    Close,
    NotADelimiter,
    Unknown,
}

/// Content-IDs compare without angle brackets and percent-escapes, since peers differ on where those go.
pub fn content_id(text: &str) -> String {
    let decoded = percent_encoding::percent_decode_str(text).decode_utf8_lossy();
    decoded.trim().trim_start_matches('<').trim_end_matches('>').to_owned()
}

impl Multipart {
    pub fn new(source: ByteStream, boundary: &str) -> Self {
        Self {
            source,
            buffer: Bytes::from_static(b"\n"),
            delimiter: Finder::new(&format!("\n--{boundary}")).into_owned(),
            state: State::Content,
            leading_newline: true,
            crlf: true,
            parts: 0,
            decoder: Decoder::Identity,
        }
    }

    /// Skips what is left of the preamble or the current part.
    pub async fn next_part(&mut self, skip_at_most: u64) -> Result<Option<PartHeaders>, Error> {
        let mut skipped = 0;
        while let Some(chunk) = self.raw_chunk().await? {
            skipped += chunk.len() as u64;
            if skipped > skip_at_most {
                return Err(Error::DocumentTooLarge(skip_at_most));
            }
        }
        if self.state == State::Closed {
            return Ok(None);
        }
        self.parts += 1;
        if self.parts > MAX_PARTS {
            return Err(Error::TooManyParts(MAX_PARTS));
        }
        let headers = self.headers().await?;
        self.decoder = Decoder::named(&headers.transfer_encoding);
        Ok(Some(headers))
    }

    /// The next piece of the current part. The inner error spoils this part alone.
    pub async fn chunk(&mut self) -> Result<Result<Option<Bytes>, Error>, Error> {
        Ok(match self.raw_chunk().await? {
            Some(raw) => self.decoder.push(raw).map(Some),
            None => self.decoder.finish().map(|()| None),
        })
    }

    /// Reads the epilogue, which lets the connection be used again.
    pub async fn finish(&mut self) {
        let end = async {
            for _ in 0..4 {
                self.source.try_next().await.ok()??;
            }
            Some(())
        };
        let _ = tokio::time::timeout(std::time::Duration::from_millis(100), end).await;
    }

    async fn raw_chunk(&mut self) -> Result<Option<Bytes>, Error> {
        while self.state == State::Content {
            let (content, delimiter) = self.find_delimiter();
            let mut chunk = self.buffer.split_to(content);
            if !chunk.is_empty() && std::mem::take(&mut self.leading_newline) {
                chunk.advance(1);
            }
            match delimiter {
                Some((length, Ending::Next { length: padding, crlf })) => {
                    self.buffer.advance(length + padding);
                    self.crlf = crlf;
                    self.state = State::Headers;
                }
                Some(_) => self.state = State::Closed,
                None if chunk.is_empty() => self.fill().await?,
                None => {}
            }
            if !chunk.is_empty() {
                return Ok(Some(chunk));
            }
        }
        Ok(None)
    }

    /// How much of the buffer is surely content, and the delimiter after it if that is whole.
    fn find_delimiter(&self) -> (usize, Option<(usize, Ending)>) {
        let (buffer, needle) = (&self.buffer[..], self.delimiter.needle());
        let line_end = |at: usize| at - usize::from(self.crlf && buffer[..at].ends_with(b"\r"));
        for at in self.delimiter.find_iter(buffer) {
            match ending(&buffer[at + needle.len()..]) {
                Ending::NotADelimiter => {}
                Ending::Unknown => return (line_end(at), None),
                ending => return (line_end(at), Some((at - line_end(at) + needle.len(), ending))),
            }
        }
        let tail = buffer.len().saturating_sub(needle.len())..buffer.len();
        let begun = tail.into_iter().find(|&at| needle.starts_with(&buffer[at..]));
        (line_end(begun.unwrap_or(buffer.len())), None)
    }

    async fn headers(&mut self) -> Result<PartHeaders, Error> {
        let (mut lines, mut size) = (Vec::<String>::new(), 0);
        loop {
            let end = memchr::memchr(b'\n', &self.buffer);
            if size + end.unwrap_or(self.buffer.len()) > MAX_HEADERS {
                return Err(Error::PartHeadersTooLarge(MAX_HEADERS));
            }
            let Some(end) = end else {
                self.fill().await?;
                continue;
            };
            size += end + 1;
            let line = String::from_utf8_lossy(&self.buffer.split_to(end)).into_owned();
            if matches!(line.as_str(), "" | "\r") {
                break;
            }
            self.buffer.advance(1);
            match lines.last_mut() {
                Some(folded) if line.starts_with([' ', '\t']) => folded.push_str(line.trim_end()),
                _ => lines.push(line.trim_end().to_owned()),
            }
        }
        (self.state, self.leading_newline) = (State::Content, true);
        let mut headers = PartHeaders::default();
        for line in lines {
            let (name, value) = line.split_once(':').ok_or(Error::PartHeader)?;
            match name.trim().to_ascii_lowercase().as_str() {
                "content-id" => headers.id = Some(content_id(value)),
                "content-type" => headers.media_type = MediaType::parse(value),
                "content-transfer-encoding" => headers.transfer_encoding = value.trim().to_ascii_lowercase(),
                _ => {}
            }
        }
        Ok(headers)
    }

    async fn fill(&mut self) -> Result<(), Error> {
        let more = self.source.try_next().await?.ok_or(Error::Unterminated)?;
        self.buffer = if self.buffer.is_empty() { more } else { [&self.buffer[..], &more].concat().into() };
        Ok(())
    }
}

fn ending(rest: &[u8]) -> Ending {
    let padding = rest.iter().take(MAX_PADDING).take_while(|b| matches!(b, b' ' | b'\t')).count();
    match (padding, &rest[padding..]) {
        (0, [b'-', b'-', ..]) => Ending::Close,
        (_, [b'\n', ..]) => Ending::Next { length: padding + 1, crlf: false },
        (_, [b'\r', b'\n', ..]) => Ending::Next { length: padding + 2, crlf: true },
        (_, [] | [b'\r']) | (0, [b'-']) => Ending::Unknown,
        _ => Ending::NotADelimiter,
    }
}
