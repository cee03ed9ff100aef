//! Reads and writes of records. Keys are text, and values are JSON.

use std::collections::HashSet;
use std::ops::Bound;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::blob::ReleasedFile;
use crate::pack::Pack;
use crate::records::{Order, SEPARATOR, Writes};
use crate::source::Source;
use crate::{AFTER_ALL, Blob, Error};

/// A view of the records that sees its own writes. They take effect together, or not at all.
pub struct Transaction<'a> {
    pub(crate) source: Source<'a>,
    pub(crate) writes: Writes,
    /// The files to remove once the transaction is durable.
    pub(crate) released: Vec<ReleasedFile>,
    /// With sled, the small files that the transaction's whole commit group has saved so far.
    pub(crate) pack: Pack,
}

impl<'a> Transaction<'a> {
    pub(crate) fn new(source: Source<'a>) -> Self {
        Self {
            source,
            writes: Writes::new(),
            released: Vec::new(),
            pack: Pack::default(),
        }
    }

    /// Reads the record with this key, if there is one.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Error> {
        let value = match self.writes.get(key) {
            Some(written) => written.as_deref().map(serde_json::from_slice),
            None => self.source.get(key)?.as_deref().map(serde_json::from_slice),
        };
        Ok(value.transpose()?)
    }

    /// Whether a record has this key.
    pub fn contains(&self, key: &str) -> Result<bool, Error> {
        match self.writes.get(key) {
            Some(written) => Ok(written.is_some()),
            None => Ok(self.source.get(key)?.is_some()),
        }
    }

    /// Lists up to `limit` keys under `prefix` in ascending order.
    ///
    /// The list begins after the key `prefix + after`. Each key is returned as its parts after
    /// `prefix`.
    pub fn keys(&self, prefix: &str, after: &str, limit: usize) -> Result<Vec<Vec<String>>, Error> {
        let from = format!("{prefix}{after}");
        let mut keys = Vec::new();
        let mut scan_limit = limit;
        let later = (Bound::Excluded(from.as_str()), Bound::Unbounded);
        for (key, value) in self.writes.range::<str, _>(later) {
            if !key.starts_with(prefix) {
                break;
            }
            if value.is_some() {
                keys.push(key.clone());
            }
            // Each write of this transaction may have removed a committed key.
            scan_limit = scan_limit.saturating_add(1);
        }

        let end = format!("{prefix}{AFTER_ALL}{AFTER_ALL}");
        for key in self
            .source
            .scan(&from, &end, scan_limit, Order::Ascending)?
        {
            if !self.writes.contains_key(&key) {
                keys.push(key);
            }
        }
        keys.sort();
        keys.truncate(limit);
        Ok(keys
            .iter()
            .map(|key| split_parts(&key[prefix.len()..]))
            .collect())
    }

    /// Lists up to `limit` committed keys under `prefix` in descending order, beginning before the
    /// key `prefix + before`. Each is returned as its first part after `prefix`.
    pub fn keys_backwards(
        &self,
        prefix: &str,
        before: Option<&str>,
        limit: usize,
    ) -> Result<Vec<String>, Error> {
        let end = format!("{prefix}{}", before.unwrap_or(AFTER_ALL));
        let keys = self.source.scan(prefix, &end, limit, Order::Descending)?;
        Ok(keys
            .iter()
            .map(|key| first_part(&key[prefix.len()..]))
            .collect())
    }

    /// Counts the committed keys under `prefix`, no further than `limit`.
    pub fn count(&self, prefix: &str, limit: usize) -> Result<usize, Error> {
        let end = format!("{prefix}{AFTER_ALL}");
        self.source.count(prefix, &end, limit)
    }

    /// Returns the last part of every key under `prefix`.
    pub fn members(&self, prefix: &str) -> Result<Vec<String>, Error> {
        let keys = self.keys(prefix, "", usize::MAX)?;
        Ok(keys
            .into_iter()
            .filter_map(|mut parts| parts.pop())
            .collect())
    }

    /// Adds or replaces a record.
    pub fn put(&mut self, key: String, value: &impl Serialize) -> Result<(), Error> {
        self.writes.insert(key, Some(serde_json::to_vec(value)?));
        Ok(())
    }

    /// Writes a key without a value, such as an entry of an index.
    pub fn mark(&mut self, key: String) {
        self.writes.insert(key, Some(Vec::new()));
    }

    /// Removes the record with this key, if there is one.
    pub fn remove(&mut self, key: String) {
        self.writes.insert(key, None);
    }

    /// Turns one set of index keys into another, and touches only those that differ.
    pub fn reindex(&mut self, before: Vec<String>, after: Vec<String>) {
        let before: HashSet<String> = before.into_iter().collect();
        let after: HashSet<String> = after.into_iter().collect();
        for key in before.difference(&after) {
            self.remove(key.clone());
        }
        for key in after.difference(&before) {
            self.mark(key.clone());
        }
    }

    /// Records that a file is in use, so that no sweep removes it.
    pub fn keep_file(&mut self, blob: &Blob) -> Result<(), Error> {
        if let Source::Postgres(_) = self.source {
            if !self.contains(&blob.id.pending_key())? && !self.contains(&blob.id.key())? {
                return Err(Error::Io(
                    "a file waited so long for its record that it was swept".to_owned(),
                ));
            }
            self.remove(blob.id.pending_key());
        }
        self.put(blob.id.key(), blob)
    }

    /// Removes a file, once this transaction is durable.
    pub fn release_file(&mut self, blob: &Blob) {
        for key in [blob.id.key(), blob.id.pending_key()] {
            // With sled, a write that changes nothing would cost a flush.
            if matches!(self.source, Source::Postgres(_)) || self.contains(&key).unwrap_or(true) {
                self.remove(key);
            }
        }
        self.released.push(ReleasedFile {
            id: blob.id,
            range_in_pack: blob.range_in_pack(),
        });
    }
}

fn split_parts(key: &str) -> Vec<String> {
    key.split_terminator(SEPARATOR).map(str::to_owned).collect()
}

fn first_part(key: &str) -> String {
    key.split(SEPARATOR).next().unwrap_or_default().to_owned()
}
