//! Reads and writes of records. Keys are text, and values JSON.

use std::collections::BTreeMap;
use std::ops::Bound;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Blob, BlobId, Error};

const SEPARATOR: char = '\0';
/// Sorts after every part of a key.
pub const AFTER_ALL: &str = "\u{10FFFF}";

/// A key, which is also the prefix of every longer key with the same first parts.
pub fn key(parts: &[&str]) -> String {
    parts
        .iter()
        .flat_map(|part| part.chars().map(|c| if c == SEPARATOR { '\u{1}' } else { c }).chain([SEPARATOR]))
        .collect()
}

/// Sees its own writes. They take effect together, or not at all.
pub struct Transaction<'a> {
    pub(crate) tree: &'a sled::Tree,
    pub(crate) writes: BTreeMap<String, Option<Vec<u8>>>,
    pub(crate) released: Vec<BlobId>,
}

impl<'a> Transaction<'a> {
    pub(crate) fn new(tree: &'a sled::Tree) -> Self {
        Self { tree, writes: BTreeMap::new(), released: Vec::new() }
    }

    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Error> {
        let value = match self.writes.get(key) {
            Some(written) => written.as_deref().map(serde_json::from_slice),
            None => self.tree.get(key)?.as_deref().map(serde_json::from_slice),
        };
        Ok(value.transpose()?)
    }

    pub fn contains(&self, key: &str) -> Result<bool, Error> {
        self.writes.get(key).map_or_else(|| Ok(self.tree.contains_key(key)?), |written| Ok(written.is_some()))
    }

    /// The parts after `prefix` of up to `limit` keys under it, in order, after the key `prefix + after`.
    pub fn keys(&self, prefix: &str, after: &str, limit: usize) -> Result<Vec<Vec<String>>, Error> {
        let from = format!("{prefix}{after}");
        let written = || {
            let range = self.writes.range::<str, _>((Bound::Excluded(from.as_str()), Bound::Unbounded));
            range.take_while(|(key, _)| key.starts_with(prefix))
        };
        let mut keys: Vec<_> =
            written().filter(|(_, value)| value.is_some()).map(|(key, _)| key.clone()).collect();
        let enough = limit.saturating_add(keys.len());
        for key in self.tree.range::<&str, _>((Bound::Excluded(from.as_str()), Bound::Unbounded)).keys() {
            let key = String::from_utf8_lossy(&key?).into_owned();
            if !key.starts_with(prefix) || keys.len() >= enough {
                break;
            }
            keys.extend((!self.writes.contains_key(&key)).then_some(key));
        }
        keys.sort();
        let parts =
            |key: &String| key[prefix.len()..].split_terminator(SEPARATOR).map(str::to_owned).collect();
        Ok(keys.iter().take(limit).map(parts).collect())
    }

    /// The first part after `prefix` of up to `limit` committed keys, backwards from before `before`.
    pub fn keys_backwards(
        &self,
        prefix: &str,
        before: Option<&str>,
        limit: usize,
    ) -> Result<Vec<String>, Error> {
        let end = format!("{prefix}{}", before.unwrap_or(AFTER_ALL));
        let first_part = |key: sled::IVec| {
            String::from_utf8_lossy(&key[prefix.len()..])
                .split(SEPARATOR)
                .next()
                .unwrap_or_default()
                .to_owned()
        };
        self.tree
            .range(prefix..end.as_str())
            .keys()
            .rev()
            .take(limit)
            .map(|key| Ok(first_part(key?)))
            .collect()
    }

    /// The last part of every key under `prefix`.
    pub fn members(&self, prefix: &str) -> Result<Vec<String>, Error> {
        Ok(self.keys(prefix, "", usize::MAX)?.into_iter().filter_map(|mut parts| parts.pop()).collect())
    }

    pub fn put(&mut self, key: String, value: &impl Serialize) -> Result<(), Error> {
        self.writes.insert(key, Some(serde_json::to_vec(value)?));
        Ok(())
    }

    /// Writes a key that says everything by itself, as an index's does.
    pub fn mark(&mut self, key: String) {
        self.writes.insert(key, Some(Vec::new()));
    }

    pub fn remove(&mut self, key: String) {
        self.writes.insert(key, None);
    }

    /// Turns one set of index keys into another, and touches only those that differ.
    pub fn reindex(&mut self, before: Vec<String>, after: Vec<String>) {
        let [before, after] = [before, after].map(std::collections::HashSet::<String>::from_iter);
        before.difference(&after).for_each(|key| self.remove(key.clone()));
        after.difference(&before).for_each(|key| self.mark(key.clone()));
    }

    /// Records that a file is in use, so that no sweep removes it.
    pub fn keep_file(&mut self, blob: &Blob) -> Result<(), Error> {
        self.put(blob.id.key(), blob)
    }

    /// Removes a file, once this transaction is durable.
    pub fn release_file(&mut self, blob: &Blob) {
        if self.contains(&blob.id.key()).unwrap_or(true) {
            self.remove(blob.id.key());
        }
        self.released.push(blob.id);
    }
}
