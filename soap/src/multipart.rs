//! A streaming reader of MIME multipart bodies (RFC 2046, 5.1).

use bytes::{Buf, Bytes};
use futures_util::TryStreamExt;
use memchr::memmem::Finder;

use crate::body::Compression;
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
    /// How much more the part must have, by its Content-Length.
    owed: u64,
    /// The source has ended.
    ended: bool,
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

/// Content-IDs compare without angle brackets, `cid:` and percent-escapes, since peers differ on where those go.
pub fn content_id(text: &str) -> String {
    let decode = |text: &str| {
        percent_encoding::percent_decode_str(text)
            .decode_utf8_lossy()
            .into_owned()
    };
    // Twice, since a URL escapes the % of an id that has one (RFC 2392, 2).
    let decoded = decode(&decode(text));
    let bracketed = decoded
        .trim()
        .strip_prefix('<')
        .and_then(|rest| Some(rest.rsplit_once('>')?.0));
    let id = bracketed.unwrap_or(&decoded).trim();
    id.strip_prefix("cid:").unwrap_or(id).to_owned()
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
            owed: 0,
            ended: false,
        }
    }

    /// Skips what is left of the preamble or the current part.
    pub async fn next_part(&mut self, skip_at_most: u64) -> Result<Option<PartHeaders>, Error> {
        if self.parts == 0 {
            self.skip_bom().await?;
        }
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
        self.headers().await.map(Some)
    }

    async fn skip_bom(&mut self) -> Result<(), Error> {
        const START: &[u8] = "\n\u{FEFF}".as_bytes();
        while self.buffer.len() < START.len() {
            self.fill().await?;
        }
        if let Some(rest) = self.buffer.strip_prefix(START) {
            self.buffer = [b"\n", rest].concat().into();
        }
        Ok(())
    }

    /// The next piece of the current part. The inner error spoils this part alone.
    pub async fn chunk(&mut self) -> Result<Result<Option<Bytes>, Error>, Error> {
        Ok(match self.raw_chunk().await? {
            Some(raw) => {
                self.owed = self.owed.saturating_sub(raw.len() as u64);
                self.decoder.push(raw).map(Some)
            }
            None if self.owed > 0 => Err(Error::PartTooShort),
            None => self.decoder.finish().map(|()| None),
        })
    }

    /// Reads the epilogue, which lets the connection be used again.
    pub async fn finish(&mut self) {
        let end = async {
            for _ in 0..if self.ended { 0 } else { 4 } {
                self.source.try_next().await.ok()??;
            }
            Some(())
        };
        let _ = tokio::time::timeout(std::time::Duration::from_millis(100), end).await;
    }

    /// Reads all that is left, since the checksum of a compressed message comes last.
    pub async fn drain(&mut self) -> Result<(), Error> {
        while !self.ended && self.source.try_next().await?.is_some() {}
        Ok(())
    }

    async fn raw_chunk(&mut self) -> Result<Option<Bytes>, Error> {
        while self.state == State::Content {
            let (content, delimiter) = self.find_delimiter();
            let mut chunk = self.buffer.split_to(content);
            if !chunk.is_empty() && std::mem::take(&mut self.leading_newline) {
                chunk.advance(1);
            }
            match delimiter {
                Some((
                    length,
                    Ending::Next {
                        length: padding,
                        crlf,
                    },
                )) => {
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
            match ending(&buffer[at + needle.len()..], self.ended) {
                Ending::NotADelimiter => {}
                Ending::Unknown => return (line_end(at), None),
                ending => {
                    return (
                        line_end(at),
                        Some((at - line_end(at) + needle.len(), ending)),
                    );
                }
            }
        }
        let tail = buffer.len().saturating_sub(needle.len())..buffer.len();
        let begun = tail
            .into_iter()
            .find(|&at| needle.starts_with(&buffer[at..]));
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
                self.crlf |= line == "\r";
                break;
            }
            self.buffer.advance(1);
            match lines.last_mut() {
                Some(folded) if line.starts_with([' ', '\t']) => folded.push_str(line.trim_end()),
                _ => lines.push(line.trim_end().to_owned()),
            }
        }
        (self.state, self.leading_newline) = (State::Content, true);
        let (mut headers, mut spoilt) = (PartHeaders::default(), None);
        (self.decoder, self.owed) = (Decoder::Identity, 0);
        for line in lines {
            let Some((name, value)) = line.split_once(':') else {
                spoilt = Some(Error::PartHeader);
                continue;
            };
            match name.trim().to_ascii_lowercase().as_str() {
                "content-id" => headers.id = Some(content_id(value)),
                "content-type" => headers.media_type = MediaType::parse(value),
                "content-transfer-encoding" => self.decoder = Decoder::named(value),
                "content-length" => self.owed = value.trim().parse().unwrap_or(0),
                "content-encoding" if Compression::named(value) != Ok(None) => {
                    spoilt = Some(Error::CompressedPart)
                }
                _ => {}
            }
        }
        if let Some(error) = spoilt {
            self.decoder = Decoder::Spoilt(error);
        }
        Ok(headers)
    }

    async fn fill(&mut self) -> Result<(), Error> {
        if self.ended {
            return Err(Error::Unterminated);
        }
        // The end may be what shows that a delimiter is whole.
        let Some(more) = self.source.try_next().await? else {
            self.ended = true;
            return Ok(());
        };
        self.buffer = if self.buffer.is_empty() {
            more
        } else {
            [&self.buffer[..], &more].concat().into()
        };
        Ok(())
    }
}

fn ending(rest: &[u8], is_all: bool) -> Ending {
    let (closes, line) = rest
        .strip_prefix(b"--")
        .map_or((false, rest), |line| (true, line));
    let padding = line
        .iter()
        .take(MAX_PADDING)
        .take_while(|b| matches!(b, b' ' | b'\t'))
        .count();
    match &line[padding..] {
        [b'\r' | b'\n' | 0, ..] if closes => Ending::Close,
        [] if closes && is_all => Ending::Close,
        [b'\n', ..] => Ending::Next {
            length: padding + 1,
            crlf: false,
        },
        [b'\r', b'\n', ..] => Ending::Next {
            length: padding + 2,
            crlf: true,
        },
        [] | [b'\r'] => Ending::Unknown,
        [b'-'] if rest.len() == 1 => Ending::Unknown,
        _ => Ending::NotADelimiter,
    }
}
