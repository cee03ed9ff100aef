//! Documents and large values, in files: sled neither syncs them nor returns their space.
//!
//! A file is durable before the record that names it, so a crash leaves at worst an orphan.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use soap::{Content, Digest};
use uuid::Uuid;

use crate::database::Shared;
use crate::{Database, Error, blocking, key, sync};

/// Holds the time at which the file was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BlobId(Uuid);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blob {
    pub id: BlobId,
    #[serde(flatten)]
    pub digest: Digest,
}

impl BlobId {
    pub(crate) fn key(self) -> String {
        key(&["file", &self.0.to_string()])
    }

    fn made(self) -> Option<SystemTime> {
        let (seconds, nanoseconds) = self.0.get_timestamp()?.to_unix();
        SystemTime::UNIX_EPOCH.checked_add(Duration::new(seconds, nanoseconds))
    }
}

impl Shared {
    pub(crate) fn content(&self, blob: &Blob) -> Content {
        Content::stored(self.file(blob.id), blob.digest.clone())
    }

    pub(crate) fn file(&self, id: BlobId) -> PathBuf {
        self.directory.join("files").join(id.0.to_string())
    }
}

impl Database {
    /// Makes a durable file of each. A transaction must then keep or release it.
    pub async fn save(&self, contents: Vec<Content>) -> Result<Vec<Blob>, Error> {
        if contents.is_empty() {
            return Ok(Vec::new());
        }
        let shared = self.shared.clone();
        blocking(move || {
            let blobs: Vec<_> = contents
                .iter()
                .map(|c| Blob { id: BlobId(Uuid::now_v7()), digest: c.digest().clone() })
                .collect();
            let saved = (contents.iter().zip(&blobs))
                .try_for_each(|(content, blob)| content.save_as(&shared.file(blob.id))?.sync_all())
                .and_then(|()| sync(&shared.directory.join("files")));
            if saved.is_err() {
                blobs.iter().for_each(|blob| drop(fs::remove_file(shared.file(blob.id))));
            }
            Ok(saved.map(|()| blobs)?)
        })
        .await
    }

    pub fn content(&self, blob: &Blob) -> Content {
        self.shared.content(blob)
    }

    /// Removes the files that no record keeps, unless they are so new that one still might.
    pub async fn sweep(&self, made_before: SystemTime) -> Result<usize, Error> {
        let shared = self.shared.clone();
        let old: Vec<BlobId> = blocking(move || {
            let names =
                fs::read_dir(shared.directory.join("files"))?.flatten().map(|entry| entry.file_name());
            let ids = names.filter_map(|name| name.to_str()?.parse().ok().map(BlobId));
            Ok(ids.filter(|id| id.made().is_some_and(|made| made < made_before)).collect())
        })
        .await?;
        let mut removed = 0;
        for ids in old.chunks(256).map(<[_]>::to_vec) {
            let release_orphans = move |transaction: &mut crate::Transaction<'_>| {
                for id in ids {
                    if !transaction.contains(&id.key())? {
                        transaction.released.push(id);
                    }
                }
                Ok::<_, Error>(transaction.released.len())
            };
            removed += self.write(release_orphans).await?;
        }
        Ok(removed)
    }
}
