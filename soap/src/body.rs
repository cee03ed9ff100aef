//! An HTTP body as a stream: in time, inflated, and within bounds.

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
const READ_AHEAD: usize = 1024 * 1024;
/// A sender that trickles less than this in [`crate::Limits::idle`] is taken to have stopped.
const PROGRESS: usize = 16 * 1024;

/// Names the innermost cause, which is the one that says what happened.
pub fn broke_off(error: impl std::error::Error) -> Error {
    let innermost = std::iter::successors(error.source(), |cause| cause.source()).last();
    Error::BrokeOff(innermost.map_or_else(|| error.to_string(), ToString::to_string))
}

/// Counts only the time spent waiting for the sender, so a slow reader is not held against it.
pub fn with_idle_limit(body: ByteStream, idle: Duration) -> ByteStream {
    stream::try_unfold(
        (body, idle, 0),
        move |(mut body, left, received)| async move {
            let since = Instant::now();
            let next = tokio::time::timeout(left, body.try_next())
                .await
                .map_err(|_| Error::Idle(idle))??;
            Ok(next.map(|chunk| match received + chunk.len() {
                PROGRESS.. => (chunk, (body, idle, 0)),
                received => (
                    chunk,
                    (body, left.saturating_sub(since.elapsed()), received),
                ),
            }))
        },
    )
    .fuse()
    .boxed()
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Deflate,
}

impl Compression {
    /// Reads a Content-Encoding. Some stacks put a charset there, which compresses nothing.
    pub fn named(header: &str) -> Result<Option<Self>, Error> {
        let header = header.to_ascii_lowercase();
        let is_coding = |name: &&str| {
            !matches!(*name, "" | "identity" | "none")
                && encoding_rs::Encoding::for_label(name.as_bytes()).is_none()
        };
        match header
            .split(',')
            .map(str::trim)
            .filter(is_coding)
            .collect::<Vec<_>>()[..]
        {
            [] => Ok(None),
            ["gzip" | "x-gzip"] => Ok(Some(Self::Gzip)),
            ["deflate"] => Ok(Some(Self::Deflate)),
            _ => Err(Error::UnknownContentEncoding(header)),
        }
    }

    pub fn inflate(self, body: ByteStream) -> ByteStream {
        const CHUNK: usize = 64 * 1024;
        let inflated = async move {
            let mut reader = StreamReader::new(body.map_err(io::Error::other));
            // "deflate" means zlib (RFC 9110, 8.4.1.2), but some leave its header out.
            let is_zlib = reader
                .fill_buf()
                .await?
                .first()
                .is_some_and(|first| first & 0x0F == 8);
            let decoder: Pin<Box<dyn AsyncRead + Send>> = match self {
                Self::Gzip => {
                    let mut decoder = GzipDecoder::new(reader);
                    decoder.multiple_members(true);
                    Box::pin(decoder)
                }
                Self::Deflate if is_zlib => Box::pin(ZlibDecoder::new(reader)),
                Self::Deflate => Box::pin(DeflateDecoder::new(reader)),
            };
            Ok::<_, io::Error>(ReaderStream::with_capacity(decoder, CHUNK))
        };
        stream::once(inflated)
            .try_flatten()
            .map_err(|error| error.downcast().unwrap_or_else(broke_off))
            .boxed()
    }
}

/// The same stream, and whether it ended or broke within [`READ_AHEAD`].
pub async fn read_ahead(mut body: ByteStream) -> (ByteStream, bool) {
    let (mut ahead, mut size) = (Vec::new(), 0);
    while size < READ_AHEAD {
        let next = body.next().await;
        let length = next
            .as_ref()
            .and_then(|next| next.as_ref().ok())
            .map(Bytes::len);
        ahead.extend(next);
        match length {
            Some(length) => size += length,
            None => return (stream::iter(ahead).boxed(), true),
        }
    }
    (stream::iter(ahead).chain(body).boxed(), false)
}

/// Ends with `error` after `limit` bytes.
pub fn at_most(body: ByteStream, limit: u64, error: Error) -> ByteStream {
    let mut size = 0;
    let count = move |chunk: Bytes| {
        size += chunk.len() as u64;
        let outcome = if size > limit {
            Err(error.clone())
        } else {
            Ok(chunk)
        };
        async {
            // Inflating is always ready, and would keep the thread to itself.
            tokio::task::coop::consume_budget().await;
            outcome
        }
    };
    body.and_then(count).boxed()
}
