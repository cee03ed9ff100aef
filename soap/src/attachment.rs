//! A document of a message, which is either here already or still on its way.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::parts::{Parts, Reached};
use crate::{ByteStream, Content, Error};

/// The content of an element that may be sent as an MTOM part.
#[derive(Clone)]
pub enum Attachment {
    /// A document that is here whole, in memory or in a file.
    Held(Content),
    /// A part that has not been read yet. It can be read once.
    Arriving {
        /// The parts of the message that is being received.
        parts: Arc<Mutex<Parts>>,
        /// The part's Content-ID.
        id: String,
    },
}

impl Attachment {
    /// Returns the size in bytes, which is unknown while the document is arriving.
    pub fn size(&self) -> Option<u64> {
        match self {
            Self::Held(content) => Some(content.digest().size),
            Self::Arriving { .. } => None,
        }
    }

    /// Whether both are known to have the same bytes.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Held(one), Self::Held(other)) => one.digest() == other.digest(),
            (
                Self::Arriving { parts, id },
                Self::Arriving {
                    parts: other_parts,
                    id: other_id,
                },
            ) => Arc::ptr_eq(parts, other_parts) && id == other_id,
            _ => false,
        }
    }

    /// Returns the whole document. If it is still arriving, this spools the rest of its message.
    pub async fn into_content(self) -> Result<Content, Error> {
        match self {
            Self::Held(content) => Ok(content),
            Self::Arriving { parts, id } => {
                let mut parts = parts.lock().await;
                parts.spool_remaining().await;
                parts.get(&id)
            }
        }
    }

    /// Does the same as [`Attachment::into_content`].
    #[deprecated(note = "use `into_content`")]
    pub async fn hold(self) -> Result<Content, Error> {
        self.into_content().await
    }

    /// Streams the document. One that is arriving comes straight from the sender, once the parts
    /// before it have been spooled.
    pub fn stream(self) -> ByteStream {
        match self {
            Self::Held(content) => content.stream(),
            Self::Arriving { parts, id } => {
                stream::once(open_part(parts, id)).try_flatten().boxed()
            }
        }
    }
}

/// Reads on to a part, and returns its bytes from the connection or from the spool.
async fn open_part(parts: Arc<Mutex<Parts>>, id: String) -> Result<ByteStream, Error> {
    let mut parts = parts.lock_owned().await;
    match parts.advance_to(Some(&id)).await? {
        Reached::StartOfPart => {
            let part = PassThrough { parts, size: 0 };
            Ok(stream::try_unfold(part, PassThrough::next_chunk).boxed())
        }
        Reached::NothingToStream => Ok(parts.get(&id)?.stream()),
    }
}

/// A part that is passed on as it arrives. The message stays locked meanwhile.
struct PassThrough {
    parts: OwnedMutexGuard<Parts>,
    /// The bytes that have been passed on so far.
    size: u64,
}

impl PassThrough {
    async fn next_chunk(mut self) -> Result<Option<(Bytes, Self)>, Error> {
        let Some(chunk) = self.parts.next_streamed_chunk().await? else {
            return Ok(None);
        };
        self.size += chunk.len() as u64;
        let limit = self.parts.limits.document;
        if self.size > limit {
            return Err(Error::DocumentTooLarge(limit));
        }
        Ok(Some((chunk, self)))
    }
}
