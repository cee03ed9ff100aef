//! What an exchange has in the store besides its own record.

use std::collections::HashMap;

use disk::{Blob, BlobId, Error, Transaction};

use super::census::{Census, counted_in};
use super::index;
use crate::Exchange;
use crate::Stored;

/// An exchange's index keys, its files, and its place in its caller's count.
#[derive(Default)]
pub(super) struct Footprint {
    keys: Vec<String>,
    files: HashMap<BlobId, Blob>,
    /// The key of the count that includes the exchange.
    count: Option<String>,
}

impl Footprint {
    pub fn of(exchange: Option<&Exchange>) -> Self {
        let Some(exchange) = exchange else {
            return Self::default();
        };
        let files = exchange.stored().flat_map(Stored::files);
        Self {
            keys: index::keys(exchange),
            files: files.map(|blob| (blob.id, blob.clone())).collect(),
            count: counted_in(exchange),
        }
    }

    /// Releases those of `files` that are not part of this footprint.
    pub fn release_others<'a>(
        &self,
        transaction: &mut Transaction<'_>,
        files: impl Iterator<Item = &'a Blob>,
    ) {
        for blob in files {
            if !self.files.contains_key(&blob.id) {
                transaction.release_file(blob);
            }
        }
    }

    /// Writes the difference between this footprint and the `new` one.
    pub fn replace_with(
        self,
        new: Self,
        transaction: &mut Transaction<'_>,
        census: &Census,
    ) -> Result<(), Error> {
        for blob in new.files.values() {
            if !self.files.contains_key(&blob.id) {
                transaction.keep_file(blob)?;
            }
        }
        new.release_others(transaction, self.files.values());
        transaction.reindex(self.keys, new.keys);
        census.recount(transaction, self.count, new.count)
    }
}
