//! Keeps a reply's bytes while it is read, in case another node is waiting for it.

use std::io;
use std::path::Path;
use std::sync::Arc;

use axum::body::Body;
use bytes::Bytes;
use deferred_store::RawMessage;
use futures_util::TryStreamExt;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, HeaderName};
use soap::{Content, Spool};
use tokio::sync::Mutex;

/// The spool that a body writes to as it is read. It is taken out when the copy is finished.
type SharedSpool = Arc<Mutex<Option<Spool>>>;

/// A copy of a request's body as it came, with the headers that are needed to read it again.
pub struct RawCopy {
    content_type: String,
    content_encoding: String,
    spool: SharedSpool,
}

impl RawCopy {
    /// Begins a copy in `directory`, and returns it with a body that fills it.
    ///
    /// The request must be read through that body, whose reader enforces the limits.
    pub fn of(directory: Arc<Path>, headers: &HeaderMap, body: Body) -> (Self, Body) {
        let spool = Arc::new(Mutex::new(Some(Spool::new(directory, u64::MAX))));
        let copy = Self {
            content_type: header_text(headers, CONTENT_TYPE),
            content_encoding: header_text(headers, CONTENT_ENCODING),
            spool: spool.clone(),
        };
        let chunks = body
            .into_data_stream()
            .map_err(io::Error::other)
            .and_then(move |chunk| copy_chunk(spool.clone(), chunk));
        (copy, Body::from_stream(chunks))
    }

    /// Ends the copy, and returns what has been read so far as a file.
    pub async fn finish(self) -> Result<RawMessage<Content>, soap::Error> {
        let Some(spool) = self.spool.lock().await.take() else {
            return Err(soap::Error::MissingPart);
        };
        let has_room_in_memory = |_size| false;
        Ok(RawMessage {
            content_type: self.content_type,
            content_encoding: self.content_encoding,
            body: spool.finish(has_room_in_memory).await?,
        })
    }
}

/// The value of a header, or the empty string if it is absent.
fn header_text(headers: &HeaderMap, name: HeaderName) -> String {
    match headers.get(name) {
        Some(value) => String::from_utf8_lossy(value.as_bytes()).into_owned(),
        None => String::new(),
    }
}

/// Adds a chunk to the copy, unless that is finished, and passes it on.
async fn copy_chunk(spool: SharedSpool, chunk: Bytes) -> io::Result<Bytes> {
    if let Some(spool) = spool.lock().await.as_mut() {
        spool.write(&chunk).await.map_err(io::Error::other)?;
    }
    Ok(chunk)
}
