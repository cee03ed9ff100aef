//! The part of a message that holds the envelope, while it arrives.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::Mutex;

use crate::inline::{Lifted, Lifter};

use crate::multipart::MAX_PARTS;
use crate::parts::Parts;
use crate::xml::{Document, Transcoder};
use crate::{Content, Envelope, Error, Message, Receiver, Spool, xop};

/// From this size on, a message's XML is scanned off the runtime.
const LARGE: usize = 1024 * 1024;

pub struct Root<'r> {
    receiver: &'r Receiver,
    transcoder: Transcoder,
    lifter: Lifter,
    lifting: Option<(usize, Result<Spool, Error>)>,
    inline: HashMap<usize, Result<Content, Error>>,
    /// Bytes received, less twice the documents' size: bounds text that yields no document.
    received: u64,
}

impl<'r> Root<'r> {
    /// `length` is the size to expect, if that is known.
    pub fn new(receiver: &'r Receiver, charset: Option<&str>, length: u64) -> Self {
        let (transcoder, mut lifter) = (Transcoder::new(charset), Lifter::new(receiver.documents));
        // Pages that are never written cost nothing, and growing would copy. Documents are not kept here.
        lifter
            .xml
            .reserve(length.min(if receiver.documents.is_empty() {
                16 * LARGE
            } else {
                LARGE / 16
            } as u64) as usize);

        Self {
            receiver,
            transcoder,
            lifter,
            lifting: None,
            inline: HashMap::new(),
            received: 0,
        }
    }

    pub async fn push(&mut self, chunk: &[u8], parts: &mut Parts) -> Result<(), Error> {
        self.take(chunk, false, parts).await
    }

    async fn take(&mut self, chunk: &[u8], last: bool, parts: &mut Parts) -> Result<(), Error> {
        let text = self.transcoder.push(chunk, last)?;
        let before = self.lifter.xml.len();
        self.received += text.len() as u64;
        for event in self.lifter.push(&text) {
            match (event, self.lifting.take()) {
                (Lifted::Start(_), _) if self.inline.len() == MAX_PARTS => {
                    return Err(Error::TooManyParts(MAX_PARTS));
                }
                (Lifted::Start(at), _) => self.lifting = Some((at, Ok(self.receiver.spool()))),
                (Lifted::Data(Ok(data)), Some((at, Ok(mut spool)))) => {
                    spool.write(&data).await?;
                    self.received = self.received.saturating_sub(2 * data.len() as u64);
                    self.lifting = Some((at, Ok(spool)));
                }
                (Lifted::Data(data), Some((at, spool))) => {
                    self.lifting = Some((at, data.and(spool)))
                }
                (Lifted::End(end), Some((at, spool))) => {
                    let content = match end.and(spool) {
                        Ok(spool) => Ok(parts.keep(spool).await?),
                        Err(error) => Err(error),
                    };
                    self.inline.insert(at, content);
                }
                (_, None) => {}
            }
        }
        let limit = self.receiver.limits.message;
        if self.received.max(self.lifter.xml.len() as u64) > limit {
            return Err(Error::MessageTooLarge(limit));
        }
        parts
            .share
            .add(self.lifter.xml.len().saturating_sub(before) as u64)
    }

    pub async fn finish(mut self, mut parts: Parts) -> Result<Message, Error> {
        self.take(&[], true, &mut parts).await?;
        let mut text =
            String::from_utf8(self.lifter.xml).map_err(|_| Error::NotInEncoding("UTF-8"))?;
        // Some stacks send the whole of a buffer.
        text.truncate(text.trim_end_matches('\0').len());
        let mut document = scan(text).await?;
        let limit = self.receiver.limits.message;
        if let Some(text) = xop::resolve(&document, &mut self.inline, &mut parts, limit).await? {
            parts
                .share
                .add(text.len().saturating_sub(document.text().len()) as u64)?;
            document = scan(text).await?;
        }
        let (envelope, parts) = (Envelope::new(document)?, Arc::new(Mutex::new(parts)));
        Ok(Message {
            envelope,
            inline: self.inline,
            parts,
        })
    }
}

async fn scan(text: String) -> Result<Document, Error> {
    match text.len() {
        0 => Err(Error::Empty),
        1..LARGE => Ok(Document::parse(text)?),
        _ => Ok(tokio::task::spawn_blocking(|| Document::parse(text))
            .await
            .map_err(Error::disk)??),
    }
}
