//! Reads stored records from either engine.

use std::ops::Bound;
use std::path::Path;

use crate::postgres::Session;
use crate::records::Order;
use crate::{Error, values};

/// What a transaction reads from: all that has been committed, or applied earlier in the same group.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Sled {
        sled: &'a sled::Db,
        directory: &'a Path,
    },
    Postgres(&'a Session),
}

impl Source<'_> {
    pub fn get(self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        match self {
            Self::Sled { sled, .. } => values::get(sled, key),
            Self::Postgres(session) => session.get(key),
        }
    }

    /// Returns up to `limit` keys strictly between two others.
    pub fn scan(
        self,
        after: &str,
        before: &str,
        limit: usize,
        order: Order,
    ) -> Result<Vec<String>, Error> {
        match self {
            Self::Sled { sled, .. } => {
                let range = (Bound::Excluded(after), Bound::Excluded(before));
                let keys = sled.range::<&str, _>(range).keys();
                let to_text = |key: sled::Result<sled::IVec>| Ok(key_text(&key?));
                match order {
                    Order::Ascending => keys.take(limit).map(to_text).collect(),
                    Order::Descending => keys.rev().take(limit).map(to_text).collect(),
                }
            }
            Self::Postgres(session) => {
                let keys = session.scan(after, before, limit, order)?;
                Ok(keys.iter().map(|key| key_text(key)).collect())
            }
        }
    }

    /// Counts up to `limit` keys strictly between two others.
    pub fn count(self, after: &str, before: &str, limit: usize) -> Result<usize, Error> {
        match self {
            Self::Sled { sled, .. } => values::count(sled, after, before, limit),
            Self::Postgres(session) => session.count(after, before, limit),
        }
    }
}

fn key_text(key: &[u8]) -> String {
    String::from_utf8_lossy(key).into_owned()
}
