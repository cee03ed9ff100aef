//! Reads an HTTP body as a SOAP message, plain or MTOM.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt};
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, HeaderMap};
use tokio::sync::Mutex;

use crate::body::{Compression, at_most, broke_off, read_ahead, with_idle_limit};
use crate::media_type::MediaType;

use crate::multipart::{Multipart, content_id};
use crate::parts::Parts;
use crate::root::Root;
use crate::xml::Element;
use crate::{Attachment, ByteStream, Content, Envelope, Error, Memory, Spool, ns, xop};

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
    pub memory: Memory,
    /// Where large documents wait.
    pub directory: Arc<Path>,
    /// The local names from `Envelope` down to each element that may hold a document.
    pub documents: &'static [&'static [&'static str]],
}

pub struct Message {
    pub envelope: Envelope,
    /// The base64 content of elements, by where they begin.
    pub(crate) inline: HashMap<usize, Result<Content, Error>>,
    pub(crate) parts: Arc<Mutex<Parts>>,
}

impl Receiver {
    /// Returns when the envelope is here. The parts after it may still be arriving.
    pub async fn receive<E: std::error::Error + 'static>(
        &self,
        headers: &HeaderMap,
        body: impl Stream<Item = Result<Bytes, E>> + Send + 'static,
    ) -> Result<Message, Error> {
        let header = |name| {
            headers
                .get(name)
                .map(|value| String::from_utf8_lossy(value.as_bytes()))
                .unwrap_or_default()
        };
        let media_type = MediaType::parse(&header(CONTENT_TYPE));
        let body = with_idle_limit(body.map_err(broke_off).boxed(), self.limits.idle);
        let (length, compression) = (
            header(CONTENT_LENGTH).parse().unwrap_or(0),
            Compression::named(&header(CONTENT_ENCODING))?,
        );
        let mut body = self.bounded(body, compression, length)?;
        let mut parts = Parts::new(self.clone());
        if !media_type.essence.starts_with("multipart/") {
            let mut root = Root::new(self, media_type.parameter("charset"), length);
            while let Some(chunk) = body.try_next().await? {
                root.push(&chunk, &mut parts).await?;
            }
            return root.finish(parts).await;
        }

        let boundary = media_type.parameter("boundary").ok_or(Error::NoBoundary)?;
        // Boxed, so that a plain message's future stays small.
        Box::pin(self.multipart(body, boundary, &media_type, compression.is_some(), parts)).await
    }

    async fn multipart(
        &self,
        body: ByteStream,
        boundary: &str,
        media_type: &MediaType,
        is_compressed: bool,
        mut parts: Parts,
    ) -> Result<Message, Error> {
        let (body, ended) = read_ahead(body).await;
        let mut multipart = Multipart::new(body, boundary);
        let root = self.root(&mut multipart, media_type, &mut parts).await?;
        (parts.rest, parts.is_compressed) = (Some(multipart), is_compressed);
        let message = root.finish(parts).await?;
        let broken = if ended || is_compressed {
            message.hold().await
        } else {
            None
        };
        broken.filter(|_| is_compressed).map_or(Ok(message), Err)
    }

    /// Reads the part that `start` names, or else the first. The parts before it are held.
    async fn root(
        &self,
        multipart: &mut Multipart,
        whole: &MediaType,
        parts: &mut Parts,
    ) -> Result<Root<'_>, Error> {
        let (start, mut first) = (whole.parameter("start").map(content_id), None);
        let begin = |part: &MediaType| {
            let within = MediaType::parse(part.parameter("type").unwrap_or_default());
            Root::new(
                self,
                [part, &within, whole]
                    .iter()
                    .find_map(|it| it.parameter("charset")),
                0,
            )
        };
        while let Some(part) = multipart.next_part(self.limits.document).await? {
            if start.is_none() || start == part.id {
                let mut root = begin(&part.media_type);
                while let Some(chunk) = multipart.chunk().await?? {
                    root.push(&chunk, parts).await?;
                }
                return Ok(root);
            }
            if let Some(id) = part
                .id
                .or_else(|| first.is_none().then(crate::new_urn_uuid))
            {
                first.get_or_insert((id.clone(), part.media_type));
                parts.hold(multipart, id).await?;
            }
        }
        let (id, media_type) = first.ok_or(Error::NoRootPart)?;
        let (mut root, mut chunks) = (begin(&media_type), parts.take(&id)?.stream());
        while let Some(chunk) = chunks.try_next().await? {
            root.push(&chunk, parts).await?;
        }
        Ok(root)
    }

    /// Twice each limit leaves room for UTF-16 and for base64.
    fn bounded(
        &self,
        body: ByteStream,
        compression: Option<Compression>,
        length: u64,
    ) -> Result<ByteStream, Error> {
        let Limits {
            message, document, ..
        } = self.limits;
        let (alone, with_documents) = (
            message.saturating_mul(2),
            message.saturating_add(document).saturating_mul(2),
        );
        let too_large = Error::MessageTooLarge(message);
        Ok(match (self.documents, compression) {
            ([], _) if length > alone => return Err(too_large),
            ([], None) => at_most(body, alone, too_large),
            ([], Some(compression)) => at_most(compression.inflate(body), alone, too_large),
            (_, None) => body,
            (_, Some(compression)) => at_most(
                compression.inflate(body),
                with_documents,
                Error::InflatedTooLarge(with_documents),
            ),
        })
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
        let inline = self
            .inline
            .get(&element.span().start)
            .ok_or(Error::MissingPart)?
            .clone()?;
        let (mut children, is_empty) = (element.children(), inline.digest().size == 0);
        let is_nil = element
            .attribute_in(ns::XSI, "nil")
            .is_some_and(|nil| matches!(nil.trim(), "true" | "1"));
        let id = match (children.next(), children.next()) {
            (None, _) if is_empty && is_nil => return Err(Error::Nil),
            // As SOAP with Attachments refers to a part.
            (None, _) if is_empty && element.token("href").is_some() => xop::reference(element),
            (None, _) => return Ok(Attachment::Held(inline)),
            (Some(include), None) if is_empty && include.is(ns::XOP, "Include") => {
                xop::reference(include)
            }
            _ => None,
        };
        let id = id.ok_or(Error::BadInclude)?;
        match self.parts.try_lock() {
            Ok(parts) if parts.rest.is_none() => parts.get(&id).map(Attachment::Held),
            _ => Ok(Attachment::Arriving {
                parts: self.parts.clone(),
                id,
            }),
        }
    }
}
