//! What an offer consists of.

use std::collections::BTreeSet;

use xds::RegistryError;

use super::row::Row;
use crate::actors::responding::work::error::Error;
use crate::actors::responding::work::object::Object;
use crate::actors::summary::Entry;

/// The rows that staff choose from, and all else that a release may send with them.
#[derive(Default)]
pub struct Offer {
    pub rows: Vec<Row>,
    /// A query's folders, submission sets and associations that have not been sent, and its references.
    pub others: Vec<Object>,
    /// The objects of a query's earlier messages that are still current. Each later message repeats them (invariant 12).
    pub sent: Vec<Object>,
    /// Errors that are sent only with the whole answer, since they may reveal a withheld entry.
    pub errors: Vec<RegistryError>,
    /// Warnings that are sent with any message.
    pub warnings: Vec<RegistryError>,
    /// Problems that only staff are told about.
    pub problems: Vec<String>,
}

impl Offer {
    /// The folders and submission sets among its other objects.
    pub fn packages(&self) -> Vec<Entry> {
        let metadata = self
            .others
            .iter()
            .filter_map(|object| object.metadata.as_ref());
        metadata
            .filter(|metadata| metadata.link().is_none())
            .map(Entry::from)
            .collect()
    }

    /// A fingerprint that identifies its other objects together, as a row's id identifies that row.
    pub fn others_id(&self) -> String {
        let others = self.others.iter().filter(|object| !object.is_reference);
        xds::fingerprint(others.map(|object| &object.id).collect::<BTreeSet<_>>())
    }

    /// Finds the row that has this id, entryUUID or uniqueId. A uniqueId that several
    /// versions share names the one that is not deprecated.
    pub fn find(&self, name: &str) -> Result<&Row, Error> {
        let mut rows =
            self.rows_where(|row| row.id == name || row.entry.entry_uuid.as_deref() == Some(name));
        if rows.is_empty() {
            rows = self.rows_where(|row| row.entry.unique_id == name && !row.entry.is_deprecated());
        }
        if rows.is_empty() {
            rows = self.rows_where(|row| row.entry.unique_id == name);
        }
        match rows[..] {
            [row] => Ok(row),
            [] => Err(Error::UnknownDocument(name.to_owned())),
            _ => Err(Error::AmbiguousDocument(name.to_owned())),
        }
    }

    /// The rows that can be released.
    pub fn ready_rows(&self) -> Vec<&Row> {
        self.rows_where(Row::is_ready)
    }

    fn rows_where(&self, test: impl Fn(&Row) -> bool) -> Vec<&Row> {
        self.rows.iter().filter(|row| test(row)).collect()
    }
}
