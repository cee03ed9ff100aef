//! Durable records and files, for the deferred store and the registry.
//!
//! A [`Database`] keeps records, with text keys and JSON values, either in sled in a local directory
//! or in PostgreSQL, where several nodes can share them. All access goes through a [`Transaction`].
//! Writing transactions run one at a time on one thread, which commits them in groups so that they
//! share a sync.
//!
//! Documents and other large values are files, and a record refers to one by a [`Blob`]. A file is
//! saved before the record that names it and removed after it, so a crash leaves at worst an orphan.
//!
//! Nodes that share a database divide their work by leases (see [`Candidate`]). A snapshot
//! ([`Database::snapshot`]) is a copy of all records and files that either engine can load.

#![warn(missing_docs)]

mod blob;
mod database;
mod directory;
mod error;
mod files;
mod job;
mod leases;
mod local;
mod pack;
mod postgres;
mod records;
mod snapshot;
mod source;
mod transaction;
mod values;
mod writer;

pub use blob::{Blob, BlobId};
pub use database::Database;
pub use directory::{check_format, create_private_directory, lock, sync};
pub use error::Error;
pub use leases::ExpiredLeases;
pub use postgres::{BadSettings, Candidate, Settings};
pub use records::{AFTER_ALL, key};
pub use snapshot::amend_snapshot;
pub use transaction::Transaction;

/// Runs blocking work on a thread outside the async runtime.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| Error::Io(error.to_string()))?
}
