//! Documents and large values, in files: sled neither syncs them nor returns their space.
//!
//! A file is durable before the record that names it, so a crash leaves at worst an orphan.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use soap::{Content, Digest};
use uuid::Uuid;

use crate::database::Engine;
use crate::local::Local;
use crate::postgres::Mode;
use crate::transaction::Source;
use crate::{Database, Error, Transaction, blocking, key, sync};

/// A file up to this size shares its syncs with others.
const SMALL: usize = 256 * 1024;

/// Holds the time at which the file was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BlobId(pub(crate) Uuid);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blob {
    pub id: BlobId,
    #[serde(flatten)]
    pub digest: Digest,
    /// Where it begins, if it was written in a pack.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) offset: Option<u64>,
}

impl Blob {
    pub(crate) fn content_in(&self, directory: &Path) -> Content {
        Content::stored(self.id.path_in(directory), self.offset, self.digest.clone())
    }
}

impl BlobId {
    pub(crate) fn key(self) -> String {
        key(&["file", &self.0.to_string()])
    }

    pub(crate) fn pending_key(self) -> String {
        key(&["pending", &self.0.to_string()])
    }

    pub(crate) fn path_in(self, directory: &Path) -> PathBuf {
        directory.join("files").join(self.0.to_string())
    }

    fn made(self) -> Option<SystemTime> {
        let (seconds, nanoseconds) = self.0.get_timestamp()?.to_unix();
        SystemTime::UNIX_EPOCH.checked_add(Duration::new(seconds, nanoseconds))
    }
}

impl Local {
    fn save(&self, files: &[(Blob, Content)]) -> Result<(), Error> {
        let path = |blob: &Blob| blob.id.path_in(&self.directory);
        self.flushes
            .fetch_add(files.len() as u64 + 1, Ordering::Relaxed);
        let saved = files
            .iter()
            .try_for_each(|(blob, content)| content.save_as(&path(blob))?.sync_all())
            .and_then(|()| sync(&self.directory.join("files")));
        Ok(saved.inspect_err(|_| {
            files
                .iter()
                .for_each(|(blob, _)| drop(fs::remove_file(path(blob))))
        })?)
    }

    fn made_before(&self, time: SystemTime) -> Result<Vec<BlobId>, Error> {
        let names = fs::read_dir(self.directory.join("files"))?
            .flatten()
            .map(|entry| entry.file_name());
        let ids = names.filter_map(|name| name.to_str()?.parse().ok().map(BlobId));
        Ok(ids
            .filter(|id| id.made().is_some_and(|made| made < time))
            .collect())
    }
}

fn pending_before(transaction: &Transaction<'_>, time: SystemTime) -> Result<Vec<BlobId>, Error> {
    let mut old = Vec::new();
    for id in transaction
        .members(&key(&["pending"]))?
        .iter()
        .filter_map(|id| id.parse().ok().map(BlobId))
    {
        old.extend(
            transaction
                .get::<SystemTime>(&id.pending_key())?
                .filter(|&saved| saved < time)
                .map(|_| id),
        );
    }
    Ok(old)
}

impl Transaction<'_> {
    /// Saves a small file with the commit of this transaction's group.
    fn add_file(&mut self, blob: &mut Blob, bytes: Bytes) -> Result<(), Error> {
        let Source::Postgres(session) = self.source else {
            blob.offset = Some(self.pack.add(blob.id, bytes));
            return Ok(());
        };
        session.wait(session.put_chunk(blob.id, 0, &bytes))?;
        self.put(blob.id.pending_key(), &SystemTime::now())
    }

    /// With sled, damage to a file shows only when it is read.
    pub fn content(&self, blob: &Blob) -> Result<Content, Error> {
        match self.source {
            Source::Sled(_, local) => Ok(local.content(blob)),
            Source::Postgres(session) => session.wait(session.get_file(blob, &mut 0)),
        }
    }
}

impl Database {
    /// Makes a durable file of each. A transaction must then keep or release it.
    pub async fn save(&self, contents: Vec<Content>) -> Result<Vec<Blob>, Error> {
        let (mut blobs, mut small, mut large) = (Vec::new(), Vec::new(), Vec::new());
        for content in contents {
            let blob = Blob {
                id: BlobId(Uuid::now_v7()),
                digest: content.digest().clone(),
                offset: None,
            };
            match content
                .as_bytes()
                .filter(|bytes| (1..=SMALL).contains(&bytes.len()))
            {
                Some(bytes) => small.push((blobs.len(), bytes.clone())),
                None => large.push((blob.clone(), content)),
            }
            blobs.push(blob);
        }
        match self.engine.clone() {
            _ if large.is_empty() => {}
            Engine::Local(local) => blocking(move || local.save(&large)).await?,
            Engine::Postgres(cluster) => cluster.save(&large).await?,
        }
        if small.is_empty() {
            return Ok(blobs);
        }
        let add = move |transaction: &mut Transaction<'_>| {
            small
                .into_iter()
                .try_for_each(|(place, bytes)| transaction.add_file(&mut blobs[place], bytes))?;
            Ok(blobs)
        };
        self.write(add).await
    }

    /// Like [`Transaction::content`], but small files stay in memory.
    pub async fn load<'a>(
        &self,
        blobs: impl IntoIterator<Item = &'a Blob, IntoIter: Send>,
    ) -> Result<Vec<Content>, Error> {
        const IN_MEMORY: u64 = 1024 * 1024;
        let (mut blobs, mut contents, mut budget) =
            (blobs.into_iter().peekable(), Vec::new(), IN_MEMORY);
        match &self.engine {
            Engine::Local(local) => contents.extend(blobs.map(|blob| local.content(blob))),
            Engine::Postgres(_) if blobs.peek().is_none() => {}
            Engine::Postgres(cluster) => {
                let session = cluster.begin(Mode::Read).await?;
                for blob in blobs {
                    contents.push(session.get_file(blob, &mut budget).await?);
                }
                session.commit().await?;
            }
        }
        Ok(contents)
    }

    /// Removes the files that no record keeps, unless they are so new that one still might.
    pub async fn sweep(&self, made_before: SystemTime) -> Result<usize, Error> {
        let old = match self.engine.clone() {
            Engine::Local(local) => blocking(move || local.made_before(made_before)).await?,
            Engine::Postgres(_) => {
                self.read(move |transaction| pending_before(transaction, made_before))
                    .await?
            }
        };
        let mut removed = 0;
        for ids in old.chunks(256).map(<[_]>::to_vec) {
            let release_orphans = move |transaction: &mut Transaction<'_>| {
                for id in ids {
                    if !transaction.contains(&id.key())? {
                        transaction.remove(id.pending_key());
                        transaction.released.push((id, None));
                    }
                }
                Ok::<_, Error>(transaction.released.len())
            };
            removed += self.write(release_orphans).await?;
        }
        Ok(removed)
    }
}
