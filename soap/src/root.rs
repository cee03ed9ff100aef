//! Reads the XML of an envelope as it arrives: a plain body, or the root part of a multipart one.

use std::sync::Arc;

use futures_util::TryStreamExt;
use tokio::sync::Mutex;

use crate::inline::{Base64Extractor, ElementPaths, Event};
use crate::limits::MAX_PARTS;
use crate::message::InlineDocuments;
use crate::parts::Parts;
use crate::xml::{Chunk, Document, Transcoder};
use crate::{ByteStream, Envelope, Error, Message, Spool, xop};

/// From this size on, a message's XML is scanned on a thread that may block.
const BLOCKING_SCAN_BYTES: usize = 1024 * 1024;
/// The most memory that is reserved in advance for a message that is all XML.
const MAX_RESERVED_BYTES: u64 = 16 * 1024 * 1024;
/// The same for a message that may hold documents, since those are not kept with the XML.
const MAX_RESERVED_BYTES_WITH_DOCUMENTS: u64 = 64 * 1024;

/// Converts an envelope to UTF-8, moves its inline documents to spools, and scans what is left.
pub struct RootReader {
    transcoder: Transcoder,
    extractor: Base64Extractor,
    current: Option<ArrivingDocument>,
    documents: InlineDocuments,
    /// The bytes received, less twice the size of the documents. Limiting this bounds the text that
    /// is neither kept nor decoded to anything, such as white space in base64.
    counted_bytes: u64,
}

/// An inline document whose element has not ended yet.
struct ArrivingDocument {
    /// Where its element begins in the XML that is kept.
    offset: usize,
    /// Its bytes so far, or the reason why it cannot be decoded.
    spool: Result<Spool, Error>,
}

impl RootReader {
    /// Makes a reader. `expected_length` is the size of the input, or 0 if that is unknown.
    pub fn new(document_paths: ElementPaths, charset: Option<&str>, expected_length: u64) -> Self {
        let max_reserved = if document_paths.is_empty() {
            MAX_RESERVED_BYTES
        } else {
            MAX_RESERVED_BYTES_WITH_DOCUMENTS
        };
        let mut extractor = Base64Extractor::new(document_paths);
        // Pages that are never written cost nothing, and growing would copy.
        extractor
            .xml
            .reserve(expected_length.min(max_reserved) as usize);
        Self {
            transcoder: Transcoder::new(charset),
            extractor,
            current: None,
            documents: InlineDocuments::new(),
            counted_bytes: 0,
        }
    }

    /// Takes the next bytes of the envelope.
    pub async fn push(&mut self, bytes: &[u8], parts: &mut Parts) -> Result<(), Error> {
        self.process(bytes, Chunk::NotLast, parts).await
    }

    /// Takes all the bytes of a stream.
    pub async fn push_stream(
        &mut self,
        mut stream: ByteStream,
        parts: &mut Parts,
    ) -> Result<(), Error> {
        while let Some(chunk) = stream.try_next().await? {
            self.push(&chunk, parts).await?;
        }
        Ok(())
    }

    async fn process(
        &mut self,
        bytes: &[u8],
        chunk: Chunk,
        parts: &mut Parts,
    ) -> Result<(), Error> {
        let text = self.transcoder.push(bytes, chunk)?;
        let length_before = self.extractor.xml.len();
        self.counted_bytes += text.len() as u64;
        for event in self.extractor.push(&text) {
            match event {
                Event::Start(offset) => self.start_document(offset, parts)?,
                Event::Data(data) => self.extend_document(data).await?,
                Event::End(decoding) => self.end_document(decoding, parts).await?,
            }
        }
        let length = self.extractor.xml.len();
        let limit = parts.limits.message;
        if self.counted_bytes > limit || length as u64 > limit {
            return Err(Error::MessageTooLarge(limit));
        }
        parts
            .reservation
            .grow(length.saturating_sub(length_before) as u64)
    }

    fn start_document(&mut self, offset: usize, parts: &Parts) -> Result<(), Error> {
        if self.documents.len() == MAX_PARTS {
            return Err(Error::TooManyParts(MAX_PARTS));
        }
        self.current = Some(ArrivingDocument {
            offset,
            spool: Ok(parts.new_spool()),
        });
        Ok(())
    }

    /// Spools decoded bytes. An error in `data` spoils only this document, not the message.
    async fn extend_document(&mut self, data: Result<Vec<u8>, Error>) -> Result<(), Error> {
        let Some(document) = &mut self.current else {
            return Ok(());
        };
        match data {
            Ok(bytes) => {
                if let Ok(spool) = &mut document.spool {
                    spool.write(&bytes).await?;
                    self.counted_bytes = self.counted_bytes.saturating_sub(2 * bytes.len() as u64);
                }
            }
            Err(error) => document.spool = Err(error),
        }
        Ok(())
    }

    /// Records the current document, or the reason why it could not be decoded.
    async fn end_document(
        &mut self,
        decoding: Result<(), Error>,
        parts: &mut Parts,
    ) -> Result<(), Error> {
        let Some(document) = self.current.take() else {
            return Ok(());
        };
        let content = match decoding.and(document.spool) {
            Ok(spool) => Ok(parts.finish_spool(spool).await?),
            Err(error) => Err(error),
        };
        self.documents.insert(document.offset, content);
        Ok(())
    }

    /// Scans the envelope, and links it to the parts that it refers to.
    pub async fn finish(mut self, mut parts: Parts) -> Result<Message, Error> {
        self.process(&[], Chunk::Last, &mut parts).await?;
        let mut text =
            String::from_utf8(self.extractor.xml).map_err(|_| Error::NotInEncoding("UTF-8"))?;
        // Some stacks send the whole of a buffer, including its unused end.
        text.truncate(text.trim_end_matches('\0').len());
        let mut xml = scan(text).await?;

        if let Some(expanded) = xop::resolve(&xml, &mut self.documents, &mut parts).await? {
            let growth = expanded.len().saturating_sub(xml.text().len());
            parts.reservation.grow(growth as u64)?;
            xml = scan(expanded).await?;
        }
        Ok(Message {
            envelope: Envelope::new(xml)?,
            inline: self.documents,
            parts: Arc::new(Mutex::new(parts)),
        })
    }
}

async fn scan(text: String) -> Result<Document, Error> {
    if text.is_empty() {
        return Err(Error::Empty);
    }
    let parsed = if text.len() < BLOCKING_SCAN_BYTES {
        Document::parse(text)
    } else {
        tokio::task::spawn_blocking(|| Document::parse(text))
            .await
            .map_err(Error::disk)?
    };
    Ok(parsed?)
}
