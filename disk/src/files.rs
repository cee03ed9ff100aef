//! Saves, loads and sweeps files, which hold documents and other large values.
//!
//! sled neither syncs large values nor returns their space. A file is durable before the record
//! that names it, so a crash leaves at worst an orphan.

use std::time::SystemTime;

use bytes::Bytes;
use soap::Content;

use crate::blob::ReleasedFile;
use crate::database::Engine;
use crate::postgres::Mode;
use crate::source::Source;
use crate::{Blob, BlobId, Database, Error, Transaction, blocking, key};

/// A file of up to this many bytes shares its syncs with others.
const MAX_SMALL_FILE: usize = 256 * 1024;
/// How many bytes one [`Database::load`] from PostgreSQL keeps in memory. The rest is spooled.
const MEMORY_PER_LOAD: u64 = 1024 * 1024;
/// How many files one transaction of a sweep checks.
const SWEEP_BATCH: usize = 256;

/// A file that is saved with the commit of a group.
struct SmallFile {
    /// Its position among the files of one [`Database::save`].
    index: usize,
    bytes: Bytes,
}

impl Database {
    /// Makes a durable file of each content. A transaction must then keep or release it.
    pub async fn save(&self, contents: Vec<Content>) -> Result<Vec<Blob>, Error> {
        let mut blobs = Vec::new();
        let mut small = Vec::new();
        let mut large = Vec::new();
        for (index, content) in contents.into_iter().enumerate() {
            let blob = Blob {
                id: BlobId::generate(),
                digest: content.digest().clone(),
                offset: None,
            };
            if let Some(bytes) = content.as_bytes()
                && (1..=MAX_SMALL_FILE).contains(&bytes.len())
            {
                let bytes = bytes.clone();
                small.push(SmallFile { index, bytes });
            } else {
                large.push((blob.clone(), content));
            }
            blobs.push(blob);
        }
        if !large.is_empty() {
            match self.engine.clone() {
                Engine::Local(local) => blocking(move || local.save(&large)).await?,
                Engine::Postgres(cluster) => cluster.save(&large).await?,
            }
        }
        if small.is_empty() {
            return Ok(blobs);
        }
        self.write(move |transaction| {
            for file in small {
                transaction.add_small_file(&mut blobs[file.index], file.bytes)?;
            }
            Ok(blobs)
        })
        .await
    }

    /// Returns the content of each file, like [`Transaction::content`], but keeps small ones in memory.
    pub async fn load<'a>(
        &self,
        blobs: impl IntoIterator<Item = &'a Blob, IntoIter: Send>,
    ) -> Result<Vec<Content>, Error> {
        let mut blobs = blobs.into_iter().peekable();
        let cluster = match &self.engine {
            Engine::Local(local) => return Ok(blobs.map(|blob| local.content(blob)).collect()),
            Engine::Postgres(cluster) => cluster,
        };
        if blobs.peek().is_none() {
            return Ok(Vec::new());
        }
        let session = cluster.begin(Mode::Read).await?;
        let mut memory_budget = MEMORY_PER_LOAD;
        let mut contents = Vec::new();
        for blob in blobs {
            contents.push(session.get_file(blob, &mut memory_budget).await?);
        }
        session.commit().await?;
        Ok(contents)
    }

    /// Removes the files that no record keeps, and returns how many there were.
    ///
    /// Only files from before `made_before` count, since a newer one may still get its record.
    pub async fn sweep(&self, made_before: SystemTime) -> Result<usize, Error> {
        let old = match self.engine.clone() {
            Engine::Local(local) => blocking(move || local.files_made_before(made_before)).await?,
            Engine::Postgres(_) => {
                self.read(move |transaction| transaction.files_pending_before(made_before))
                    .await?
            }
        };
        let mut removed = 0;
        for batch in old.chunks(SWEEP_BATCH) {
            let ids = batch.to_vec();
            removed += self
                .write(move |transaction| transaction.release_orphans(ids))
                .await?;
        }
        Ok(removed)
    }
}

impl Transaction<'_> {
    /// Returns a file's content. With sled, damage to the file shows only when the content is read.
    pub fn content(&self, blob: &Blob) -> Result<Content, Error> {
        match self.source {
            Source::Sled { directory, .. } => Ok(blob.content_in(directory)),
            Source::Postgres(session) => {
                let mut memory_budget = 0;
                session.wait(session.get_file(blob, &mut memory_budget))
            }
        }
    }

    /// Saves a small file with the commit of this transaction's group.
    fn add_small_file(&mut self, blob: &mut Blob, bytes: Bytes) -> Result<(), Error> {
        match self.source {
            Source::Sled { .. } => {
                blob.offset = Some(self.pack.add(blob.id, bytes));
                Ok(())
            }
            Source::Postgres(session) => {
                session.wait(session.put_chunk(blob.id, 0, &bytes))?;
                self.put(blob.id.pending_key(), &SystemTime::now())
            }
        }
    }

    /// Lists the files in PostgreSQL that were saved before `time`, and that no record has kept yet.
    fn files_pending_before(&self, time: SystemTime) -> Result<Vec<BlobId>, Error> {
        let mut ids = Vec::new();
        for name in self.members(&key(&["pending"]))? {
            if let Some(id) = BlobId::parse(&name)
                && let Some(saved) = self.get::<SystemTime>(&id.pending_key())?
                && saved < time
            {
                ids.push(id);
            }
        }
        Ok(ids)
    }

    /// Releases those of the files that no record keeps, and returns how many there are.
    fn release_orphans(&mut self, ids: Vec<BlobId>) -> Result<usize, Error> {
        for id in ids {
            if !self.contains(&id.key())? {
                self.remove(id.pending_key());
                self.released.push(ReleasedFile {
                    id,
                    range_in_pack: None,
                });
            }
        }
        Ok(self.released.len())
    }
}
