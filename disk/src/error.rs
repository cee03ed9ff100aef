//! The errors of a database.

use std::io;
use std::path::PathBuf;

/// Why a database could not be opened, read or written.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// Another process has locked the directory.
    #[error("{0} is in use by another process")]
    InUse(PathBuf),
    #[error(
        "{path} has format version {found}, but this release reads only up to {supported}; use a newer release"
    )]
    /// The data was written by a newer release.
    NewerFormat {
        /// The directory, or the part of the PostgreSQL schema, that has the newer format.
        path: PathBuf,
        /// The format version of the data.
        found: u32,
        /// The newest version that this release reads.
        supported: u32,
    },
    /// A record or a file is not as it was written.
    #[error("a stored record is damaged: {0}")]
    Damaged(String),
    /// A snapshot was to be loaded into a database that already holds data.
    #[error("the database is not empty, and a restore overwrites nothing")]
    NotEmpty,
    /// The file system, sled or PostgreSQL failed.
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
    /// Leaves the parser's message out, since it may quote patient data.
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(format!(
            "{:?} error at byte {}",
            error.classify(),
            error.column()
        ))
    }
}
