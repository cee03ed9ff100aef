//! Reads and writes of records. Keys are text, and values JSON.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::local::Local;
use crate::pack::Pack;
use crate::postgres::Session;
use crate::{Blob, BlobId, Error};

const SEPARATOR: char = '\0';
/// Sorts after every part of a key.
pub const AFTER_ALL: &str = "\u{10FFFF}";

/// A key, which is also the prefix of every longer key with the same first parts.
pub fn key(parts: &[&str]) -> String {
    parts
        .iter()
        .flat_map(|part| {
            part.chars()
                .map(|c| if c == SEPARATOR { '\u{1}' } else { c })
                .chain([SEPARATOR])
        })
        .collect()
}

/// Values by their keys; `None` removes one.
pub(crate) type Writes = BTreeMap<String, Option<Vec<u8>>>;

/// What has been committed, or applied earlier in the same group.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Sled(&'a sled::Db, &'a Local),
    Postgres(&'a Session),
}

impl Source<'_> {
    pub fn get(self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        match self {
            Self::Sled(tree, _) => crate::values::get(tree, key),
            Self::Postgres(session) => session.get(key),
        }
    }

    /// Up to `limit` keys strictly between two others.
    pub fn scan(
        self,
        after: &str,
        before: &str,
        limit: usize,
        backwards: bool,
    ) -> Result<Vec<String>, Error> {
        let text = |key: &[u8]| String::from_utf8_lossy(key).into_owned();
        match self {
            Self::Sled(tree, _) => {
                let mut keys = tree
                    .range::<&str, _>((Bound::Excluded(after), Bound::Excluded(before)))
                    .keys();
                let next = || {
                    if backwards {
                        keys.next_back()
                    } else {
                        keys.next()
                    }
                };
                std::iter::from_fn(next)
                    .take(limit)
                    .map(|key| Ok(text(&key?)))
                    .collect()
            }
            Self::Postgres(session) => Ok(session
                .scan(after, before, limit, backwards)?
                .iter()
                .map(|key| text(key))
                .collect()),
        }
    }
}

/// Sees its own writes. They take effect together, or not at all.
pub struct Transaction<'a> {
    pub(crate) source: Source<'a>,
    pub(crate) writes: Writes,
    /// Each file with its place, if it is in a pack.
    pub(crate) released: Vec<(BlobId, Option<Range<u64>>)>,
    /// With sled, that of its whole group.
    pub(crate) pack: Pack,
}

impl<'a> Transaction<'a> {
    pub(crate) fn new(source: Source<'a>) -> Self {
        Self {
            source,
            writes: BTreeMap::new(),
            released: Vec::new(),
            pack: Pack::default(),
        }
    }

    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Error> {
        let value = match self.writes.get(key) {
            Some(written) => written.as_deref().map(serde_json::from_slice),
            None => self.source.get(key)?.as_deref().map(serde_json::from_slice),
        };
        Ok(value.transpose()?)
    }

    pub fn contains(&self, key: &str) -> Result<bool, Error> {
        self.writes.get(key).map_or_else(
            || Ok(self.source.get(key)?.is_some()),
            |written| Ok(written.is_some()),
        )
    }

    /// The parts after `prefix` of up to `limit` keys under it, in order, after the key `prefix + after`.
    pub fn keys(&self, prefix: &str, after: &str, limit: usize) -> Result<Vec<Vec<String>>, Error> {
        let from = format!("{prefix}{after}");
        let written = || {
            let range = self
                .writes
                .range::<str, _>((Bound::Excluded(from.as_str()), Bound::Unbounded));
            range.take_while(|(key, _)| key.starts_with(prefix))
        };
        let mut keys: Vec<_> = written()
            .filter(|(_, value)| value.is_some())
            .map(|(key, _)| key.clone())
            .collect();
        // Some of those that are committed may have been removed since.
        let committed = self.source.scan(
            &from,
            &format!("{prefix}{AFTER_ALL}{AFTER_ALL}"),
            limit.saturating_add(written().count()),
            false,
        )?;
        keys.extend(
            committed
                .into_iter()
                .filter(|key| !self.writes.contains_key(key)),
        );
        keys.sort();
        let parts = |key: &String| {
            key[prefix.len()..]
                .split_terminator(SEPARATOR)
                .map(str::to_owned)
                .collect()
        };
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
        let first_part = |key: &String| {
            key[prefix.len()..]
                .split(SEPARATOR)
                .next()
                .unwrap_or_default()
                .to_owned()
        };
        Ok(self
            .source
            .scan(prefix, &end, limit, true)?
            .iter()
            .map(first_part)
            .collect())
    }

    /// How many committed keys there are under `prefix`, counting no further than `limit`.
    pub fn count(&self, prefix: &str, limit: usize) -> Result<usize, Error> {
        let end = format!("{prefix}{AFTER_ALL}");
        match self.source {
            Source::Sled(sled, _) => crate::values::count(sled, prefix, &end, limit),
            Source::Postgres(session) => session.count(prefix, &end, limit),
        }
    }

    /// The last part of every key under `prefix`.
    pub fn members(&self, prefix: &str) -> Result<Vec<String>, Error> {
        Ok(self
            .keys(prefix, "", usize::MAX)?
            .into_iter()
            .filter_map(|mut parts| parts.pop())
            .collect())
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
        before
            .difference(&after)
            .for_each(|key| self.remove(key.clone()));
        after
            .difference(&before)
            .for_each(|key| self.mark(key.clone()));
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
        self.released.push((
            blob.id,
            blob.offset.map(|offset| offset..offset + blob.digest.size),
        ));
    }
}
