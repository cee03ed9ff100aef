//! How a record refers to a file.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use soap::{Content, Digest};
use uuid::Uuid;

use crate::key;

/// The name of a stored file: a UUID of version 7, which holds the time at which the file was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BlobId(Uuid);

/// A reference to a stored file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blob {
    /// The file's name.
    pub id: BlobId,
    /// The size and hash of its content, which show any damage.
    #[serde(flatten)]
    pub digest: Digest,
    /// Where the content begins, if it was written in a pack.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) offset: Option<u64>,
}

/// A file that is to be removed once the transaction that released it is durable.
pub(crate) struct ReleasedFile {
    pub id: BlobId,
    /// Its bytes within its pack, if it is known to be in one.
    pub range_in_pack: Option<Range<u64>>,
}

impl Blob {
    /// The file's content in the directory of a local database or of a snapshot.
    pub(crate) fn content_in(&self, directory: &Path) -> Content {
        Content::stored(self.id.path_in(directory), self.offset, self.digest.clone())
    }

    pub(crate) fn range_in_pack(&self) -> Option<Range<u64>> {
        self.offset.map(|offset| offset..offset + self.digest.size)
    }
}

impl BlobId {
    pub(crate) fn generate() -> Self {
        Self(Uuid::now_v7())
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        text.parse().ok().map(Self)
    }

    pub(crate) fn uuid(self) -> Uuid {
        self.0
    }

    /// The key of the record that says that the file is in use.
    pub(crate) fn key(self) -> String {
        key(&["file", &self.uuid().to_string()])
    }

    /// The key that marks a file in PostgreSQL as saved but not yet in use.
    pub(crate) fn pending_key(self) -> String {
        key(&["pending", &self.uuid().to_string()])
    }

    pub(crate) fn path_in(self, directory: &Path) -> PathBuf {
        directory.join("files").join(self.uuid().to_string())
    }

    pub(crate) fn made_at(self) -> Option<SystemTime> {
        let (seconds, nanoseconds) = self.uuid().get_timestamp()?.to_unix();
        SystemTime::UNIX_EPOCH.checked_add(Duration::new(seconds, nanoseconds))
    }
}
