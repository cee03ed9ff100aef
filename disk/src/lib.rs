//! Durable records in sled and durable files beside them, for the deferred store and the registry.

mod database;
mod files;
mod snapshot;
mod transaction;
mod writer;

use std::fs::{DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

pub use database::{Database, check_format};
pub use files::{Blob, BlobId};
pub use transaction::{AFTER_ALL, Transaction, key};

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("{0} is in use by another process")]
    InUse(PathBuf),
    #[error(
        "{path} has format version {found}, but this release reads only up to {supported}; use a newer release"
    )]
    NewerFormat { path: PathBuf, found: u32, supported: u32 },
    #[error("a stored record is damaged: {0}")]
    Damaged(String),
    #[error("the store cannot be read or written: {0}")]
    Io(String),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Io(error.to_string())
    }
}

impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        Self::Io(error.to_string())
    }
}

impl From<serde_json::Error> for Error {
    /// Leaves the message out: it may quote patient data.
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(format!("{:?} error at byte {}", error.classify(), error.column()))
    }
}

/// Makes a directory that only its owner can enter, and makes its name durable. Blocks.
pub fn create_private_directory(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    sync(&path.join(".."))
}

/// Makes a file's content, or a directory's names, durable. Blocks.
pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Runs work that blocks, off the runtime.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::Io(error.to_string()))?
}
