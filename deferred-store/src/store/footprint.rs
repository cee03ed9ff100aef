//! What an exchange has in the store besides its own record.

use std::collections::HashMap;

use disk::{Blob, BlobId, Error, Transaction};

use super::census::{Census, counted_in};
use super::{Stored, index};
use crate::Exchange;

#[derive(Default)]
pub(super) struct Footprint {
    keys: Vec<String>,
    files: HashMap<BlobId, Blob>,
    count: Option<String>,
}

impl Footprint {
    pub fn of(exchange: Option<&Exchange>) -> Self {
        exchange.map_or_else(Self::default, |exchange| Self {
            keys: index::keys(exchange),

            files: exchange
                .stored()
                .flat_map(Stored::files)
                .map(|blob| (blob.id, blob.clone()))
                .collect(),
            count: counted_in(exchange),
        })
    }

    /// Removes those of `files` that are not its own.
    pub fn release_others<'a>(
        &self,
        transaction: &mut Transaction<'_>,
        files: impl Iterator<Item = &'a Blob>,
    ) {
        files
            .filter(|blob| !self.files.contains_key(&blob.id))
            .for_each(|blob| transaction.release_file(blob));
    }

    /// Writes the difference.
    pub fn replace_with(
        self,
        new: Self,
        transaction: &mut Transaction<'_>,
        census: &Census,
    ) -> Result<(), Error> {
        let mut added = new
            .files
            .values()
            .filter(|blob| !self.files.contains_key(&blob.id));
        added.try_for_each(|blob| transaction.keep_file(blob))?;
        new.release_others(transaction, self.files.values());
        transaction.reindex(self.keys, new.keys);
        census.recount(transaction, self.count, new.count)
    }
}
