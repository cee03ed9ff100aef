//! A streaming reader of MIME multipart bodies (RFC 2046, 5.1).

mod delimiter;
mod headers;

use std::time::Duration;

use bytes::{Buf, Bytes};
use futures_util::TryStreamExt;

use self::delimiter::{Delimiter, DelimiterFinder, Input, LineEnding};
pub use self::headers::normalise_content_id;
use self::headers::{PartBody, PartHeaders};
use crate::limits::MAX_PARTS;
use crate::{ByteStream, Error};

/// The most bytes of headers that one part may have.
const MAX_HEADER_BYTES: usize = 16 * 1024;

/// Reads the parts of a multipart body, one after another.
pub struct Multipart {
    source: ByteStream,
    /// Whether `source` has ended.
    input: Input,
    /// The bytes that have arrived, but have not been handed out or skipped yet.
    buffer: Bytes,
    /// Whether the buffer begins with a line feed that is not content, but may begin a delimiter.
    has_leading_line_feed: bool,
    delimiters: DelimiterFinder,
    line_ending: LineEnding,
    state: State,
    parts_seen: usize,
    current_body: PartBody,
}

/// What the buffer begins with.
#[derive(PartialEq)]
enum State {
    /// The preamble, or the body of a part.
    Content,
    Headers,
    /// The closing delimiter.
    Closed,
}

/// What comes next in the current part.
pub enum PartData {
    Chunk(Bytes),
    End,
    /// This part cannot be read, but the parts after it can.
    Damaged(Error),
}

impl Multipart {
    pub fn new(source: ByteStream, boundary: &str) -> Self {
        Self {
            source,
            input: Input::Open,
            // With a line feed in front, a delimiter on the first line is found like any other.
            buffer: Bytes::from_static(b"\n"),
            has_leading_line_feed: true,
            delimiters: DelimiterFinder::new(boundary),
            line_ending: LineEnding::CrLf,
            state: State::Content,
            parts_seen: 0,
            current_body: PartBody::default(),
        }
    }

    /// Skips what is left of the preamble or the current part, and reads the next part's headers.
    pub async fn next_part(&mut self, skip_at_most: u64) -> Result<Option<PartHeaders>, Error> {
        if self.parts_seen == 0 {
            self.skip_byte_order_mark().await?;
        }
        let mut skipped = 0;
        while let Some(chunk) = self.next_raw_chunk().await? {
            skipped += chunk.len() as u64;
            if skipped > skip_at_most {
                return Err(Error::DocumentTooLarge(skip_at_most));
            }
        }
        if self.state == State::Closed {
            return Ok(None);
        }
        self.parts_seen += 1;
        if self.parts_seen > MAX_PARTS {
            return Err(Error::TooManyParts(MAX_PARTS));
        }
        let lines = self.read_header_lines().await?;
        let (headers, body) = headers::parse(&lines);
        self.current_body = body;
        self.state = State::Content;
        self.has_leading_line_feed = true;
        Ok(Some(headers))
    }

    /// Reads and decodes more of the current part. An error means that the whole message is broken.
    pub async fn next_data(&mut self) -> Result<PartData, Error> {
        let raw = self.next_raw_chunk().await?;
        let body = &mut self.current_body;
        let decoded = match raw {
            Some(raw) => {
                body.missing_bytes = body.missing_bytes.saturating_sub(raw.len() as u64);
                body.decoder.push(raw).map(PartData::Chunk)
            }
            None if body.missing_bytes > 0 => Err(Error::PartTooShort),
            None => body.decoder.finish().map(|()| PartData::End),
        };
        Ok(decoded.unwrap_or_else(PartData::Damaged))
    }

    /// Does the same as [`Multipart::next_data`], for a caller to whom a damaged part is an error too.
    pub async fn next_chunk(&mut self) -> Result<Option<Bytes>, Error> {
        match self.next_data().await? {
            PartData::Chunk(chunk) => Ok(Some(chunk)),
            PartData::End => Ok(None),
            PartData::Damaged(error) => Err(error),
        }
    }

    /// Reads a short epilogue if it comes soon, so that the connection can be used again.
    pub async fn skip_epilogue(&mut self) {
        const MAX_CHUNKS: usize = 4;
        const MAX_WAIT: Duration = Duration::from_millis(100);
        if self.input == Input::Ended {
            return;
        }
        let skip = async {
            for _ in 0..MAX_CHUNKS {
                let Ok(Some(_)) = self.source.try_next().await else {
                    break;
                };
            }
        };
        let _ = tokio::time::timeout(MAX_WAIT, skip).await;
    }

    /// Reads all that is left, since the checksum of a compressed message comes last.
    pub async fn drain(&mut self) -> Result<(), Error> {
        if self.input == Input::Open {
            while self.source.try_next().await?.is_some() {}
        }
        Ok(())
    }

    async fn skip_byte_order_mark(&mut self) -> Result<(), Error> {
        const LINE_FEED_AND_MARK: &[u8] = "\n\u{FEFF}".as_bytes();
        while self.buffer.len() < LINE_FEED_AND_MARK.len() {
            self.fill_buffer().await?;
        }
        if let Some(rest) = self.buffer.strip_prefix(LINE_FEED_AND_MARK) {
            self.buffer = [b"\n", rest].concat().into();
        }
        Ok(())
    }

    /// Returns more of the preamble or the current part as it was sent, or `None` at its end.
    async fn next_raw_chunk(&mut self) -> Result<Option<Bytes>, Error> {
        while self.state == State::Content {
            let found = self
                .delimiters
                .search(&self.buffer, self.line_ending, self.input);
            let mut chunk = self.buffer.split_to(found.content_length);
            if self.has_leading_line_feed && !chunk.is_empty() {
                chunk.advance(1);
                self.has_leading_line_feed = false;
            }
            match found.delimiter {
                Some(Delimiter::NextPart {
                    length,
                    line_ending,
                }) => {
                    self.buffer.advance(length);
                    self.line_ending = line_ending;
                    self.state = State::Headers;
                }
                Some(Delimiter::Close) => self.state = State::Closed,
                None if chunk.is_empty() => self.fill_buffer().await?,
                None => {}
            }
            if !chunk.is_empty() {
                return Ok(Some(chunk));
            }
        }
        Ok(None)
    }

    /// Reads a part's header lines, and unfolds them.
    ///
    /// The line feed of the blank line stays in the buffer. If the part is empty, it begins the next
    /// delimiter.
    async fn read_header_lines(&mut self) -> Result<Vec<String>, Error> {
        let mut lines: Vec<String> = Vec::new();
        let mut size = 0;
        loop {
            let line_feed = memchr::memchr(b'\n', &self.buffer);
            if size + line_feed.unwrap_or(self.buffer.len()) > MAX_HEADER_BYTES {
                return Err(Error::PartHeadersTooLarge(MAX_HEADER_BYTES));
            }
            let Some(line_feed) = line_feed else {
                self.fill_buffer().await?;
                continue;
            };
            size += line_feed + 1;
            let line = String::from_utf8_lossy(&self.buffer.split_to(line_feed)).into_owned();
            if line.is_empty() {
                return Ok(lines);
            }
            if line == "\r" {
                self.line_ending = LineEnding::CrLf;
                return Ok(lines);
            }
            self.buffer.advance(1);
            match lines.last_mut() {
                Some(folded) if line.starts_with([' ', '\t']) => folded.push_str(line.trim_end()),
                _ => lines.push(line.trim_end().to_owned()),
            }
        }
    }

    /// Appends the source's next chunk to the buffer.
    ///
    /// Reaching the end is not yet an error, since the end may show that a delimiter is complete.
    /// Asking for more after that is one.
    async fn fill_buffer(&mut self) -> Result<(), Error> {
        if self.input == Input::Ended {
            return Err(Error::Unterminated);
        }
        let Some(more) = self.source.try_next().await? else {
            self.input = Input::Ended;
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
