//! Reads an HTTP body as a SOAP message, plain or MTOM.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_compression::tokio::bufread::{GzipDecoder, ZlibDecoder};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, HeaderMap};
use tokio::sync::Mutex;
use tokio_util::io::{ReaderStream, StreamReader};

use crate::inline::{Lifted, Lifter};
use crate::media_type::MediaType;
use crate::multipart::{MAX_PARTS, Multipart, content_id};
use crate::parts::Parts;
use crate::xml::{Document, Element, Transcoder};
use crate::{Attachment, ByteStream, Content, Envelope, Error, Spool, ns};

/// A message that ends within this many bytes is read whole, so that a part
/// that is missing or cut off is known before anything is passed on.
const READ_AHEAD: usize = 1024 * 1024;
/// A sender that trickles less than this in [`Limits::idle`] is taken to have stopped.
const PROGRESS: usize = 16 * 1024;
/// Scanning more than this would hold up the runtime's other tasks.
const SCAN_IN_PLACE: usize = 1024 * 1024;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Bytes of XML, documents aside, after inflating.
    pub message: u64,
    /// Bytes of one document.
    pub document: u64,
    /// How long a body may take to make progress.
    pub idle: Duration,
}

#[derive(Clone)]
pub struct Receiver {
    pub limits: Limits,
    /// Where large documents wait.
    pub directory: Arc<Path>,
    /// The local names from `Envelope` down to each element that may hold a document.
    pub documents: &'static [&'static [&'static str]],
}

pub struct Message {
    pub envelope: Envelope,
    /// The base64 content of elements, by where they begin.
    inline: HashMap<usize, Result<Content, Error>>,
    parts: Arc<Mutex<Parts>>,
}

impl Receiver {
    /// Returns when the envelope is here. The parts after it may still be arriving.
    pub async fn receive<E: std::error::Error + 'static>(
        &self,
        headers: &HeaderMap,
        body: impl Stream<Item = Result<Bytes, E>> + Send + 'static,
    ) -> Result<Message, Error> {
        let header = |name| {
            headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes())).unwrap_or_default()
        };
        let media_type = MediaType::parse(&header(CONTENT_TYPE));
        let body = with_idle_limit(body.map_err(broke_off).boxed(), self.limits.idle);
        let mut body = inflate(body, &header(CONTENT_ENCODING))?;
        let mut parts = Parts::new(self.clone());

        if !media_type.essence.starts_with("multipart/") {
            let mut root = Root::new(self, &media_type);
            root.lifter.xml.reserve(header(CONTENT_LENGTH).parse().unwrap_or(0).min(READ_AHEAD));
            while let Some(chunk) = body.try_next().await? {
                root.push(&chunk, false, &mut parts.budget).await?;
            }
            return root.finish(parts).await;
        }

        let boundary = media_type.parameter("boundary").ok_or(Error::NoBoundary)?;
        let start = media_type.parameter("start").map(content_id);
        let (body, ended) = read_ahead(body).await;
        let mut multipart = Multipart::new(body, boundary);
        let mut root = loop {
            let part = multipart.next_part(self.limits.document).await?.ok_or(Error::NoRootPart)?;
            match part.id {
                Some(id) if start.as_ref().is_some_and(|start| *start != id) => {
                    parts.hold(&mut multipart, id).await?
                }
                _ => break Root::new(self, &part.media_type),
            }
        };
        while let Some(chunk) = multipart.chunk().await?? {
            root.push(&chunk, false, &mut parts.budget).await?;
        }
        parts.rest = Some(multipart);
        let message = root.finish(parts).await?;
        if ended {
            message.hold().await;
        }
        Ok(message)
    }

    pub fn spool(&self) -> Spool {
        Spool::new(self.directory.clone(), self.limits.document)
    }
}

impl Message {
    /// Reads the rest of the message. Returns why it did not reach its end, if it did not.
    pub async fn hold(&self) -> Option<Error> {
        let mut parts = self.parts.lock().await;
        parts.hold_all().await;
        parts.broken.clone()
    }

    /// The content of one of the elements named in [`Receiver::documents`].
    pub fn attachment(&self, element: Element<'_>) -> Result<Attachment, Error> {
        let inline = self.inline.get(&(element.node().start as usize)).ok_or(Error::MissingPart)?.clone()?;
        let mut children = element.children();
        let Some(include) = children.next() else { return Ok(Attachment::Held(inline)) };
        let alone = children.next().is_none() && inline.digest().size == 0;
        let id = included(include).filter(|_| alone).ok_or(Error::BadInclude)?;
        match self.parts.try_lock() {
            Ok(parts) if parts.rest.is_none() => parts.get(&id).map(Attachment::Held),
            _ => Ok(Attachment::Arriving { parts: self.parts.clone(), id }),
        }
    }
}

/// The Content-ID that an `xop:Include` names. Only `cid:` is followed (RFC 2392).
fn included(element: Element<'_>) -> Option<String> {
    let href = element.is(ns::XOP, "Include").then(|| element.token("href"))??;
    let (_, id) = href.split_once(':').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("cid"))?;
    Some(content_id(id))
}

/// The part that holds the envelope, while it arrives.
struct Root<'r> {
    receiver: &'r Receiver,
    transcoder: Transcoder,
    lifter: Lifter,
    lifting: Option<(usize, Result<Spool, Error>)>,
    inline: HashMap<usize, Result<Content, Error>>,
    /// Bytes received, less twice the documents' size: bounds text that yields no document.
    received: u64,
}

impl<'r> Root<'r> {
    fn new(receiver: &'r Receiver, media_type: &MediaType) -> Self {
        let transcoder = Transcoder::new(media_type.parameter("charset"));
        let lifter = Lifter::new(receiver.documents);
        Self { receiver, transcoder, lifter, lifting: None, inline: HashMap::new(), received: 0 }
    }

    async fn push(&mut self, chunk: &[u8], last: bool, budget: &mut u64) -> Result<(), Error> {
        let text = self.transcoder.push(chunk, last)?;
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
                (Lifted::Data(data), Some((at, spool))) => self.lifting = Some((at, data.and(spool))),
                (Lifted::End(end), Some((at, spool))) => {
                    let content = match end.and(spool) {
                        Ok(spool) => Ok(spool.finish(budget).await?),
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
        Ok(())
    }

    async fn finish(mut self, mut parts: Parts) -> Result<Message, Error> {
        self.push(&[], true, &mut parts.budget).await?;
        let text = String::from_utf8(self.lifter.xml).map_err(|_| Error::NotInEncoding("UTF-8"))?;
        let document = match text.len() {
            0 => return Err(Error::Empty),
            1..SCAN_IN_PLACE => Document::parse(text)?,
            _ => tokio::task::spawn_blocking(|| Document::parse(text)).await.map_err(Error::disk)??,
        };
        if !self.inline.is_empty() {
            for id in document.root().descendants().filter_map(included) {
                *parts.wanted.entry(id).or_default() += 1;
            }
        }
        Ok(Message {
            envelope: Envelope::new(document)?,
            inline: self.inline,
            parts: Arc::new(Mutex::new(parts)),
        })
    }
}

/// Names the innermost cause, which is the one that says what happened.
fn broke_off(error: impl std::error::Error) -> Error {
    let innermost = std::iter::successors(error.source(), |cause| cause.source()).last();
    Error::BrokeOff(innermost.map_or_else(|| error.to_string(), ToString::to_string))
}

/// Counts only the time spent waiting for the sender, so a slow reader is not held against it.
fn with_idle_limit(body: ByteStream, idle: Duration) -> ByteStream {
    stream::try_unfold((body, idle, 0), move |(mut body, left, received)| async move {
        let since = Instant::now();
        let next = tokio::time::timeout(left, body.try_next()).await.map_err(|_| Error::Idle(idle))??;
        Ok(next.map(|chunk| match received + chunk.len() {
            PROGRESS.. => (chunk, (body, idle, 0)),
            received => (chunk, (body, left.saturating_sub(since.elapsed()), received)),
        }))
    })
    .fuse()
    .boxed()
}

fn inflate(body: ByteStream, encoding: &str) -> Result<ByteStream, Error> {
    const CHUNK: usize = 64 * 1024;
    let reader = |body: ByteStream| StreamReader::new(body.map_err(io::Error::other));
    let unwrap = |error: io::Error| error.downcast().unwrap_or_else(broke_off);
    match encoding.trim().to_ascii_lowercase().as_str() {
        "" | "identity" => Ok(body),
        "gzip" | "x-gzip" => {
            let mut decoder = GzipDecoder::new(reader(body));
            decoder.multiple_members(true);
            Ok(ReaderStream::with_capacity(decoder, CHUNK).map_err(unwrap).boxed())
        }
        "deflate" => {
            Ok(ReaderStream::with_capacity(ZlibDecoder::new(reader(body)), CHUNK).map_err(unwrap).boxed())
        }
        other => Err(Error::UnknownContentEncoding(other.to_owned())),
    }
}

/// The same stream, and whether it ended or broke within [`READ_AHEAD`].
async fn read_ahead(mut body: ByteStream) -> (ByteStream, bool) {
    let (mut ahead, mut size) = (Vec::new(), 0);
    while size < READ_AHEAD {
        let next = body.next().await;
        let length = next.as_ref().and_then(|next| next.as_ref().ok()).map(Bytes::len);
        ahead.extend(next);
        match length {
            Some(length) => size += length,
            None => return (stream::iter(ahead).boxed(), true),
        }
    }
    (stream::iter(ahead).chain(body).boxed(), false)
}
