//! Adapters for the stream of an HTTP body: an idle limit, decompression and a size limit.

use std::io;
use std::pin::Pin;
use std::time::{Duration, Instant};

use async_compression::tokio::bufread::{DeflateDecoder, GzipDecoder, ZlibDecoder};
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::io::{AsyncBufReadExt, AsyncRead};
use tokio_util::io::{ReaderStream, StreamReader};

use crate::{ByteStream, Error};

/// A message that ends within this many bytes is read whole, so that a part
/// that is missing or cut off is known before anything is passed on.
const READ_AHEAD_BYTES: usize = 1024 * 1024;
/// A sender that trickles less than this in [`crate::Limits::idle`] is taken to have stopped.
const MIN_PROGRESS_BYTES: usize = 16 * 1024;
/// The size of the chunks of a decompressed body.
const INFLATED_CHUNK_BYTES: usize = 64 * 1024;

/// Converts a transport's error. It names the innermost cause, which is the one that says what
/// happened.
pub fn broke_off(error: impl std::error::Error) -> Error {
    let mut innermost: &dyn std::error::Error = &error;
    while let Some(cause) = innermost.source() {
        innermost = cause;
    }
    Error::BrokeOff(innermost.to_string())
}

/// Ends a body with [`Error::Idle`] if its sender makes too little progress in `limit`.
///
/// Only the time spent waiting for the sender counts, so a slow reader is not held against it.
pub fn with_idle_limit(body: ByteStream, limit: Duration) -> ByteStream {
    let timer = IdleTimer {
        body,
        limit,
        time_left: limit,
        received: 0,
    };
    stream::try_unfold(timer, IdleTimer::next_chunk)
        .fuse()
        .boxed()
}

/// A body, and how its sender has done since it last made progress.
struct IdleTimer {
    body: ByteStream,
    limit: Duration,
    time_left: Duration,
    received: usize,
}

impl IdleTimer {
    async fn next_chunk(mut self) -> Result<Option<(Bytes, Self)>, Error> {
        let waiting_since = Instant::now();
        let Ok(next) = tokio::time::timeout(self.time_left, self.body.try_next()).await else {
            return Err(Error::Idle(self.limit));
        };
        let Some(chunk) = next? else {
            return Ok(None);
        };
        self.received += chunk.len();
        if self.received >= MIN_PROGRESS_BYTES {
            self.received = 0;
            self.time_left = self.limit;
        } else {
            self.time_left = self.time_left.saturating_sub(waiting_since.elapsed());
        }
        Ok(Some((chunk, self)))
    }
}

/// A Content-Encoding that can be decompressed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Deflate,
}

impl Compression {
    /// Reads a Content-Encoding header. Returns `None` if it names no compression.
    pub fn from_header(header: &str) -> Result<Option<Self>, Error> {
        let header = header.to_ascii_lowercase();
        let codings: Vec<&str> = header
            .split(',')
            .map(str::trim)
            .filter(|name| !means_uncompressed(name))
            .collect();
        match codings[..] {
            [] => Ok(None),
            ["gzip" | "x-gzip"] => Ok(Some(Self::Gzip)),
            ["deflate"] => Ok(Some(Self::Deflate)),
            _ => Err(Error::UnknownContentEncoding(header)),
        }
    }

    /// Decompresses a body as it arrives.
    pub fn inflate(self, body: ByteStream) -> ByteStream {
        stream::once(self.open_decoder(body))
            .map_ok(|decoder| ReaderStream::with_capacity(decoder, INFLATED_CHUNK_BYTES))
            .try_flatten()
            // The body's own errors come back wrapped. Any other is the decoder's.
            .map_err(|error| error.downcast().unwrap_or_else(broke_off))
            .boxed()
    }

    /// Waits for the first bytes of a body, and chooses its decoder.
    async fn open_decoder(self, body: ByteStream) -> io::Result<Pin<Box<dyn AsyncRead + Send>>> {
        let mut reader = StreamReader::new(body.map_err(io::Error::other));
        // "deflate" means zlib (RFC 9110, 8.4.1.2), but some leave its header out. That header has
        // the compression method, 8, in the low bits of its first byte.
        let head = reader.fill_buf().await?;
        let has_zlib_header = head.first().is_some_and(|first| first & 0x0F == 8);
        Ok(match self {
            Self::Gzip => {
                let mut decoder = GzipDecoder::new(reader);
                decoder.multiple_members(true);
                Box::pin(decoder)
            }
            Self::Deflate if has_zlib_header => Box::pin(ZlibDecoder::new(reader)),
            Self::Deflate => Box::pin(DeflateDecoder::new(reader)),
        })
    }
}

/// Whether an item of a Content-Encoding compresses nothing. Some stacks put a charset there.
fn means_uncompressed(name: &str) -> bool {
    matches!(name, "" | "identity" | "none")
        || encoding_rs::Encoding::for_label(name.as_bytes()).is_some()
}

/// A body whose beginning has been read into memory.
pub struct ReadAhead {
    /// All of the body, from its first byte.
    pub body: ByteStream,
    /// Whether the body ended or broke off within [`READ_AHEAD_BYTES`].
    pub has_ended: bool,
}

/// Reads the beginning of a body, to learn whether it is short.
pub async fn read_ahead(mut body: ByteStream) -> ReadAhead {
    let mut items = Vec::new();
    let mut size = 0;
    while let Some(item) = body.next().await {
        let Ok(chunk) = &item else {
            items.push(item);
            break;
        };
        size += chunk.len();
        items.push(item);
        if size >= READ_AHEAD_BYTES {
            return ReadAhead {
                body: stream::iter(items).chain(body).boxed(),
                has_ended: false,
            };
        }
    }
    ReadAhead {
        body: stream::iter(items).boxed(),
        has_ended: true,
    }
}

/// Makes a body yield `error` once it exceeds `limit` bytes.
pub fn with_size_limit(body: ByteStream, limit: u64, error: Error) -> ByteStream {
    let mut size = 0;
    body.and_then(move |chunk| {
        size += chunk.len() as u64;
        let item = if size > limit {
            Err(error.clone())
        } else {
            Ok(chunk)
        };
        after_other_tasks(item)
    })
    .boxed()
}

/// Returns `item`, but now and then lets other tasks run first.
///
/// Decompression is always ready, and would otherwise keep the thread to itself.
async fn after_other_tasks<T>(item: T) -> T {
    tokio::task::coop::consume_budget().await;
    item
}
