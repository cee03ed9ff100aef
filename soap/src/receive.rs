//! Reads an HTTP body as a SOAP message, plain or MTOM.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt};
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, HeaderMap, HeaderName};

use crate::body::{Compression, broke_off, read_ahead, with_idle_limit, with_size_limit};
use crate::media_type::MediaType;
use crate::multipart::{Multipart, normalise_content_id};
use crate::parts::Parts;
use crate::root::RootReader;
use crate::{ByteStream, Error, Limits, MemoryBudget, Message, Spool};

/// Reads SOAP messages from HTTP bodies, within limits.
#[derive(Clone)]
pub struct Receiver {
    /// The limits on each message.
    pub limits: Limits,
    /// The limit on the memory of all messages together.
    pub memory: MemoryBudget,
    /// The directory in which large documents are spooled.
    pub directory: Arc<Path>,
    /// The elements that may hold a document, each as the local names from `Envelope` down to it.
    pub documents: &'static [&'static [&'static str]],
}

/// The first part of a message, which is its root if no part has the name that `start` gives.
struct FirstPart {
    id: String,
    media_type: MediaType,
}

impl Receiver {
    /// Reads a message up to the end of its envelope. The parts after that may still be arriving.
    pub async fn receive<E: std::error::Error + 'static>(
        &self,
        headers: &HeaderMap,
        body: impl Stream<Item = Result<Bytes, E>> + Send + 'static,
    ) -> Result<Message, Error> {
        let media_type = MediaType::parse(&header_text(headers, CONTENT_TYPE));
        let length = header_text(headers, CONTENT_LENGTH).parse().unwrap_or(0);
        let compression = Compression::from_header(&header_text(headers, CONTENT_ENCODING))?;

        let body = with_idle_limit(body.map_err(broke_off).boxed(), self.limits.idle);
        let body = self.inflate_within_limits(body, compression, length)?;
        let mut parts = Parts::new(self.limits, self.directory.clone(), &self.memory);
        if media_type.essence.starts_with("multipart/") {
            // Boxed, so that a plain message's future stays small.
            return Box::pin(self.receive_multipart(body, &media_type, compression, parts)).await;
        }
        let mut root = RootReader::new(self.documents, media_type.parameter("charset"), length);
        root.push_stream(body, &mut parts).await?;
        root.finish(parts).await
    }

    /// Returns an empty spool for one document, with this receiver's directory and limit.
    pub fn spool(&self) -> Spool {
        Spool::new(self.directory.clone(), self.limits.document)
    }

    /// Decompresses a body if need be, and limits its size. `length` is the Content-Length, or 0.
    ///
    /// The limits are doubled here, to leave room for UTF-16 and for base64.
    fn inflate_within_limits(
        &self,
        body: ByteStream,
        compression: Option<Compression>,
        length: u64,
    ) -> Result<ByteStream, Error> {
        if self.documents.is_empty() {
            let limit = self.limits.message.saturating_mul(2);
            let too_large = Error::MessageTooLarge(self.limits.message);
            if length > limit {
                return Err(too_large);
            }
            let body = match compression {
                Some(compression) => compression.inflate(body),
                None => body,
            };
            return Ok(with_size_limit(body, limit, too_large));
        }
        // A message with documents has no limit as a whole, unless it is compressed.
        let Some(compression) = compression else {
            return Ok(body);
        };
        let limit = self
            .limits
            .message
            .saturating_add(self.limits.document)
            .saturating_mul(2);
        let too_large = Error::InflatedTooLarge(limit);
        Ok(with_size_limit(compression.inflate(body), limit, too_large))
    }

    async fn receive_multipart(
        &self,
        body: ByteStream,
        media_type: &MediaType,
        compression: Option<Compression>,
        mut parts: Parts,
    ) -> Result<Message, Error> {
        let boundary = media_type.parameter("boundary").ok_or(Error::NoBoundary)?;
        let ahead = read_ahead(body).await;
        let mut multipart = Multipart::new(ahead.body, boundary);
        let root = self
            .read_root_part(&mut multipart, media_type, &mut parts)
            .await?;
        parts.set_unread(multipart, compression);
        let message = root.finish(parts).await?;
        if compression.is_some() {
            // Nothing can be trusted before the checksum at the end.
            message.read_to_end().await?;
        } else if ahead.has_ended {
            // A failure shows in the attachments that it affects, and the others can be used.
            let _ = message.read_to_end().await;
        }
        Ok(message)
    }

    /// Reads the part that the `start` parameter names, or else the first part.
    ///
    /// The parts before it are spooled, since the envelope may refer to them.
    async fn read_root_part(
        &self,
        multipart: &mut Multipart,
        message_type: &MediaType,
        parts: &mut Parts,
    ) -> Result<RootReader, Error> {
        let start = message_type.parameter("start").map(normalise_content_id);
        let mut first = None;
        while let Some(part) = multipart.next_part(self.limits.document).await? {
            if start.is_none() || start == part.id {
                let mut root = self.root_reader(&part.media_type, message_type);
                while let Some(chunk) = multipart.next_chunk().await? {
                    root.push(&chunk, parts).await?;
                }
                return Ok(root);
            }
            if first.is_none() {
                // It may yet turn out to be the root, so it is kept even if it has no Content-ID.
                let id = part.id.unwrap_or_else(crate::new_urn_uuid);
                parts.spool_part(multipart, id.clone()).await?;
                first = Some(FirstPart {
                    id,
                    media_type: part.media_type,
                });
            } else if let Some(id) = part.id {
                parts.spool_part(multipart, id).await?;
            }
        }
        let first = first.ok_or(Error::NoRootPart)?;
        let mut root = self.root_reader(&first.media_type, message_type);
        let content = parts.take(&first.id)?;
        root.push_stream(content.stream(), parts).await?;
        Ok(root)
    }

    /// Makes the reader for a root part.
    ///
    /// The charset is the part's, or else that in its `type` parameter, or else the message's.
    fn root_reader(&self, part_type: &MediaType, message_type: &MediaType) -> RootReader {
        let inner_type = MediaType::parse(part_type.parameter("type").unwrap_or_default());
        let charset = part_type
            .parameter("charset")
            .or_else(|| inner_type.parameter("charset"))
            .or_else(|| message_type.parameter("charset"));
        RootReader::new(self.documents, charset, 0)
    }
}

/// Returns a header's value, which is empty if the header is missing.
fn header_text(headers: &HeaderMap, name: HeaderName) -> Cow<'_, str> {
    match headers.get(name) {
        Some(value) => String::from_utf8_lossy(value.as_bytes()),
        None => Cow::Borrowed(""),
    }
}
