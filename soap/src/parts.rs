//! Keeps track of a received message's MIME parts: which are wanted, and which have been read.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use crate::body::Compression;
use crate::memory::Reservation;
use crate::multipart::{Multipart, PartData};
use crate::{Content, Error, Limits, MemoryBudget, Spool};

/// The most that the small documents of one message keep in memory together. A file for each costs
/// five times as much.
const MAX_BYTES_IN_MEMORY: u64 = 32 * 1024 * 1024;

/// The parts of one received message, and the reader of those that have not arrived yet.
pub struct Parts {
    pub(crate) limits: Limits,
    spool_directory: Arc<Path>,
    /// What has become of each part that has been reached, by its Content-ID.
    received: HashMap<String, ReceivedPart>,
    /// How often the envelope refers to each Content-ID.
    references: HashMap<String, usize>,
    /// The rest of the message, while there is any to read.
    unread: Option<Multipart>,
    /// Why the message did not reach its end.
    failure: Option<Error>,
    /// The size of the documents that are kept in memory.
    bytes_in_memory: u64,
    /// The memory that the message's XML and those documents take.
    pub(crate) reservation: Reservation,
    /// A compressed message cannot be trusted before the checksum at its end has been read.
    compression: Option<Compression>,
}

enum ReceivedPart {
    Whole(Content),
    Damaged(Error),
    /// It was handed to its one reader as it arrived, and not kept.
    PassedThrough,
}

/// Where [`Parts::advance_to`] has stopped.
pub(crate) enum Reached {
    /// The part is next, and can be streamed from the sender.
    StartOfPart,
    /// The part had been read already, or the message has ended. [`Parts::get`] has the outcome.
    NothingToStream,
}

impl Parts {
    pub(crate) fn new(limits: Limits, spool_directory: Arc<Path>, memory: &MemoryBudget) -> Self {
        Self {
            limits,
            spool_directory,
            received: HashMap::new(),
            references: HashMap::new(),
            unread: None,
            failure: None,
            bytes_in_memory: 0,
            reservation: memory.reservation(limits.message),
            compression: None,
        }
    }

    /// Takes over the reader of the parts that follow the root part.
    pub(crate) fn set_unread(&mut self, multipart: Multipart, compression: Option<Compression>) {
        self.unread = Some(multipart);
        self.compression = compression;
    }

    /// Whether more parts may still arrive.
    pub(crate) fn has_unread(&self) -> bool {
        self.unread.is_some()
    }

    /// Returns why the message did not reach its end, if it did not.
    pub(crate) fn failure(&self) -> Option<Error> {
        self.failure.clone()
    }

    /// Notes that the envelope refers to a part. Later parts that nothing refers to are skipped.
    pub(crate) fn add_reference(&mut self, id: String) {
        *self.references.entry(id).or_default() += 1;
    }

    /// Returns a part that has been spooled, or the reason why it is not here.
    pub(crate) fn get(&self, id: &str) -> Result<Content, Error> {
        match self.received.get(id) {
            Some(ReceivedPart::Whole(content)) => Ok(content.clone()),
            Some(ReceivedPart::Damaged(error)) => Err(error.clone()),
            Some(ReceivedPart::PassedThrough) | None => {
                Err(self.failure().unwrap_or(Error::MissingPart))
            }
        }
    }

    /// Removes and returns a part that has been spooled, so that nothing can refer to it.
    pub(crate) fn take(&mut self, id: &str) -> Result<Content, Error> {
        let content = self.get(id)?;
        self.received.remove(id);
        Ok(content)
    }

    /// Returns an empty spool for one of this message's documents.
    pub(crate) fn new_spool(&self) -> Spool {
        Spool::new(self.spool_directory.clone(), self.limits.document)
    }

    /// Finishes a document: in memory if it is small and there is room, and otherwise in a file.
    pub(crate) async fn finish_spool(&mut self, spool: Spool) -> Result<Content, Error> {
        spool.finish(|size| self.try_reserve_memory(size)).await
    }

    fn try_reserve_memory(&mut self, size: u64) -> bool {
        let fits = self.bytes_in_memory + size <= MAX_BYTES_IN_MEMORY
            && self.reservation.grow_if_plentiful(size);
        if fits {
            self.bytes_in_memory += size;
        }
        fits
    }

    /// Reads the message to its end, and spools every part that is referred to.
    pub(crate) async fn spool_remaining(&mut self) {
        if let Err(error) = self.advance_to(None).await {
            self.failure = Some(error);
        }
    }

    /// Spools parts until the one named `goal` can be streamed, or else until the message ends.
    ///
    /// A part can be streamed only if the envelope refers to it exactly once.
    pub(crate) async fn advance_to(&mut self, goal: Option<&str>) -> Result<Reached, Error> {
        if goal.is_some_and(|id| self.received.contains_key(id)) {
            return Ok(Reached::NothingToStream);
        }
        let Some(mut multipart) = self.unread.take() else {
            return Ok(Reached::NothingToStream);
        };
        while let Some(headers) = multipart.next_part(self.limits.document).await? {
            let Some(id) = headers.id else {
                continue;
            };
            let Some(&references) = self.references.get(&id) else {
                continue;
            };
            if goal == Some(&id) && references == 1 {
                self.received.insert(id, ReceivedPart::PassedThrough);
                self.unread = Some(multipart);
                return Ok(Reached::StartOfPart);
            }
            self.spool_part(&mut multipart, id).await?;
        }
        if self.compression.is_some() {
            multipart.drain().await?;
        } else {
            multipart.skip_epilogue().await;
        }
        Ok(Reached::NothingToStream)
    }

    /// Returns the next chunk of the part at which [`Parts::advance_to`] has stopped.
    pub(crate) async fn next_streamed_chunk(&mut self) -> Result<Option<Bytes>, Error> {
        let multipart = self.unread.as_mut().ok_or(Error::MissingPart)?;
        if let Some(chunk) = multipart.next_chunk().await? {
            return Ok(Some(chunk));
        }
        // After the last part that anyone wants, the message must still end well.
        if self
            .references
            .keys()
            .all(|id| self.received.contains_key(id))
        {
            self.advance_to(None).await?;
        }
        Ok(None)
    }

    /// Spools the current part of `multipart` under this Content-ID.
    pub(crate) async fn spool_part(
        &mut self,
        multipart: &mut Multipart,
        id: String,
    ) -> Result<(), Error> {
        let part = match self.received.get(&id) {
            // The first part of this name has been passed on, so the whole message must fail.
            Some(ReceivedPart::PassedThrough) => return Err(Error::DuplicatePart),
            Some(_) => ReceivedPart::Damaged(Error::DuplicatePart),
            None => self.read_part(multipart).await?,
        };
        self.received.insert(id, part);
        Ok(())
    }

    async fn read_part(&mut self, multipart: &mut Multipart) -> Result<ReceivedPart, Error> {
        let mut spool = self.new_spool();
        loop {
            match multipart.next_data().await? {
                PartData::Chunk(chunk) => spool.write(&chunk).await?,
                PartData::End => return Ok(ReceivedPart::Whole(self.finish_spool(spool).await?)),
                PartData::Damaged(error) => return Ok(ReceivedPart::Damaged(error)),
            }
        }
    }
}
