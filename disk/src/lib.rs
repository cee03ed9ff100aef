//! Durable records and files, in sled and a directory or in PostgreSQL, for the deferred store and the registry.

mod database;
mod files;
mod local;
mod postgres;
mod snapshot;
mod transaction;

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

pub use database::Database;
pub use files::{Blob, BlobId};
pub use postgres::{BadSettings, Candidate, Settings};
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
    #[error("the database is not empty, and a restore overwrites nothing")]
    NotEmpty,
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

/// Refuses a directory whose `format` file names a newer version, and writes one if there is none. Blocks.
pub fn check_format(directory: &Path, supported: u32) -> Result<(), Error> {
    let path = directory.join("format");
    match fs::read_to_string(&path) {
        Ok(text) => match text
            .trim()
            .parse()
            .map_err(|_| Error::Damaged(format!("{} holds no version number", path.display())))?
        {
            found if found > supported => {
                Err(Error::NewerFormat { path: directory.to_owned(), found, supported })
            }
            _ => Ok(()),
        },
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let draft = path.with_extension("new");
            fs::write(&draft, format!("{supported}\n"))?;
            Ok(sync(&draft).and_then(|()| fs::rename(&draft, &path))?)
        }
        Err(error) => Err(error.into()),
    }
}

/// Keeps other processes out of a directory for as long as the file is open. Blocks.
pub fn lock(directory: &Path) -> Result<File, Error> {
    let lock = File::create(directory.join("lock"))?;
    lock.try_lock().map_err(|_| Error::InUse(directory.to_owned()))?;
    Ok(lock)
}
