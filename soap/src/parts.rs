//! The documents of a received message: held already, or still on their way.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::memory::Share;
use crate::multipart::Multipart;
use crate::{ByteStream, Content, Error, Receiver, Spool};

/// The most that the small documents of one message keep in memory together. A file each costs five times as much.
const MEMORY_BUDGET: u64 = 32 * 1024 * 1024;

/// The content of an element that may be sent as an MTOM part.
#[derive(Clone)]
pub enum Attachment {
    Held(Content),
    /// A part that has not been read yet. It can be read once.
    Arriving {
        parts: Arc<Mutex<Parts>>,
        id: String,
    },
}

impl Attachment {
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
                    parts: theirs,
                    id: other,
                },
            ) => Arc::ptr_eq(parts, theirs) && id == other,
            _ => false,
        }
    }

    /// Waits until all of it is here.
    pub async fn hold(self) -> Result<Content, Error> {
        match self {
            Self::Held(content) => Ok(content),
            Self::Arriving { parts, id } => {
                let mut parts = parts.lock().await;
                parts.hold_all().await;
                parts.get(&id)
            }
        }
    }

    /// Streams straight from the sender if the part is next; parts before it are spooled.
    pub fn stream(self) -> ByteStream {
        let (parts, id) = match self {
            Self::Held(content) => return content.stream(),
            Self::Arriving { parts, id } => (parts, id),
        };
        let open = async move {
            let mut parts = parts.lock_owned().await;
            match parts.advance_to(Some(&id)).await? {
                true => Ok::<_, Error>(stream::try_unfold((parts, 0), pass_through).boxed()),
                false => Ok(parts.get(&id)?.stream()),
            }
        };
        stream::once(open).try_flatten().boxed()
    }
}

type Passing = (OwnedMutexGuard<Parts>, u64);

async fn pass_through((mut parts, size): Passing) -> Result<Option<(Bytes, Passing)>, Error> {
    let limit = parts.receiver.limits.document;
    let multipart = parts.rest.as_mut().ok_or(Error::MissingPart)?;
    if let Some(chunk) = multipart.chunk().await?? {
        let size = size + chunk.len() as u64;
        return if size > limit {
            Err(Error::DocumentTooLarge(limit))
        } else {
            Ok(Some((chunk, (parts, size))))
        };
    }
    // After the last part that anyone wants, the message must still end well.
    if parts.wanted.keys().all(|id| parts.held.contains_key(id)) {
        parts.advance_to(None).await?;
    }
    Ok(None)
}

pub struct Parts {
    receiver: Receiver,
    held: HashMap<String, Held>,
    /// How often the envelope refers to each Content-ID.
    pub(crate) wanted: HashMap<String, usize>,
    pub(crate) rest: Option<Multipart>,
    /// Why the message did not reach its end.
    pub(crate) broken: Option<Error>,
    /// The bytes of its documents that are in memory.
    in_memory: u64,
    /// Of its XML and those documents.
    pub(crate) share: Share,
    /// Nothing is to be trusted before the checksum at the end.
    pub(crate) is_compressed: bool,
}

enum Held {
    Whole(Content),
    Spoilt(Error),
    PassedThrough,
}

impl Parts {
    pub(crate) fn new(receiver: Receiver) -> Self {
        let (held, wanted) = Default::default();
        let share = receiver.memory.share(receiver.limits.message);
        Self {
            receiver,
            held,
            wanted,
            rest: None,
            broken: None,
            in_memory: 0,
            share,
            is_compressed: false,
        }
    }

    pub(crate) fn get(&self, id: &str) -> Result<Content, Error> {
        match self.held.get(id) {
            Some(Held::Whole(content)) => Ok(content.clone()),
            Some(Held::Spoilt(error)) => Err(error.clone()),
            _ => Err(self.broken.clone().unwrap_or(Error::MissingPart)),
        }
    }

    /// In memory if it is small and there is room, and otherwise in a file.
    pub(crate) async fn keep(&mut self, spool: Spool) -> Result<Content, Error> {
        spool
            .finish(|size| {
                let fits =
                    self.in_memory + size <= MEMORY_BUDGET && self.share.add_if_plentiful(size);
                self.in_memory += if fits { size } else { 0 };
                fits
            })
            .await
    }

    /// Takes a part that is held away, so that nothing can refer to it.
    pub(crate) fn take(&mut self, id: &str) -> Result<Content, Error> {
        self.get(id).inspect(|_| drop(self.held.remove(id)))
    }

    pub(crate) async fn hold_all(&mut self) {
        if let Err(error) = self.advance_to(None).await {
            self.broken = Some(error);
        }
    }

    /// Reads until the part is held, or is next and can be passed through: then returns true.
    async fn advance_to(&mut self, goal: Option<&str>) -> Result<bool, Error> {
        if goal.is_some_and(|id| self.held.contains_key(id)) {
            return Ok(false);
        }
        let Some(mut multipart) = self.rest.take() else {
            return Ok(false);
        };
        while let Some(headers) = multipart.next_part(self.receiver.limits.document).await? {
            let Some(id) = headers.id.filter(|id| self.wanted.contains_key(id)) else {
                continue;
            };
            if goal == Some(&id) && self.wanted.get(&id) == Some(&1) {
                self.held.insert(id, Held::PassedThrough);
                self.rest = Some(multipart);
                return Ok(true);
            }
            self.hold(&mut multipart, id).await?;
        }
        if self.is_compressed {
            multipart.drain().await?
        } else {
            multipart.finish().await
        }
        Ok(false)
    }

    /// Spools the part that `multipart` stands at.
    pub(crate) async fn hold(
        &mut self,
        multipart: &mut Multipart,
        id: String,
    ) -> Result<(), Error> {
        let mut spool = self.receiver.spool();
        let held = match self.held.get(&id) {
            Some(Held::PassedThrough) => return Err(Error::DuplicatePart),
            Some(_) => Held::Spoilt(Error::DuplicatePart),
            None => loop {
                match multipart.chunk().await? {
                    Ok(Some(chunk)) => spool.write(&chunk).await?,
                    Ok(None) => break Held::Whole(self.keep(spool).await?),
                    Err(error) => break Held::Spoilt(error),
                }
            },
        };
        self.held.insert(id, held);
        Ok(())
    }
}
