//! Durable records and files, in sled and a directory or in PostgreSQL, for the deferred store and the registry.

mod database;
mod files;
mod local;
mod pack;
mod postgres;
mod snapshot;
mod transaction;
mod values;

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

pub use database::Database;
pub use files::{Blob, BlobId};
pub use postgres::{BadSettings, Candidate, Settings};
pub use snapshot::amend_snapshot;
pub use transaction::{AFTER_ALL, Transaction, key};

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("{0} is in use by another process")]
    InUse(PathBuf),
    #[error(
        "{path} has format version {found}, but this release reads only up to {supported}; use a newer release"
    )]
    NewerFormat {
        path: PathBuf,
        found: u32,
        supported: u32,
    },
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
        Self::Damaged(format!(
            "{:?} error at byte {}",
            error.classify(),
            error.column()
        ))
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
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| Error::Io(error.to_string()))?
}

/// Refuses a directory whose `format` file names a newer version, and otherwise makes it name `supported`.
/// Every format so far reads the earlier ones as they are. Blocks.
pub fn check_format(directory: &Path, supported: u32) -> Result<(), Error> {
    let path = directory.join("format");
    let unreadable = |_| Error::Damaged(format!("{} holds no version number", path.display()));
    let found = match fs::read_to_string(&path) {
        Ok(text) => text.trim().parse().map_err(unreadable)?,
        Err(error) if error.kind() == ErrorKind::NotFound => 0,
        Err(error) => return Err(error.into()),
    };
    if found > supported {
        return Err(Error::NewerFormat {
            path: directory.to_owned(),
            found,
            supported,
        });
    }
    if found < supported {
        let draft = path.with_extension("new");
        fs::write(&draft, format!("{supported}\n"))?;
        sync(&draft)
            .and_then(|()| fs::rename(&draft, &path))
            .and_then(|()| sync(directory))?;
    }
    Ok(())
}

/// Keeps other processes out of a directory for as long as the file is open. Blocks.
pub fn lock(directory: &Path) -> Result<File, Error> {
    let lock = File::create(directory.join("lock"))?;
    lock.try_lock()
        .map_err(|_| Error::InUse(directory.to_owned()))?;
    Ok(lock)
}
