//! What staff can release from a work item now. The page and the release both come from this,
//! so that a release is of exactly the rows that were shown.

mod documents;
mod entries;

use std::collections::{BTreeSet, HashMap};

use soap::Content;
use xds::{DocumentResponse, RegistryError, Results};

use super::object::Object;
use super::scan::StagedScan;
use super::{Error, OpenItem, backend_request_for_staff};
use crate::actors::backend::{self, Fetched, Streaming};
use crate::actors::summary::Entry;
use crate::state::Gateway;

/// All that a work item holds.
#[derive(Default)]
pub struct Offer {
    pub rows: Vec<Row>,
    /// A query's folders, submission sets and associations that have not been sent, and its references.
    pub others: Vec<Object>,
    /// What earlier messages of a query held and is still current, which each later one repeats (invariant 12).
    pub sent: Vec<Object>,
    /// What goes with the whole, and not with a part: it may give a withheld entry away.
    pub errors: Vec<RegistryError>,
    /// What goes with any message.
    pub warnings: Vec<RegistryError>,
    /// What only staff are told.
    pub problems: Vec<String>,
}

/// One entry of a query's answer, or one requested document.
pub struct Row {
    /// Names it as it is shown, and so changes when that does.
    pub id: String,
    pub entry: Entry,
    pub state: RowState,
}

pub enum RowState {
    Ready(Box<Source>),
    Sent,
    /// A requested document that the backend does not have.
    Missing,
    /// It has been deprecated, updated or removed since the item opened.
    Withdrawn,
}

/// What the release of a row sends.
pub enum Source {
    Entry(Object),
    Document(DocumentResponse<Content>),
    Scan(Box<StagedScan>),
}

/// Whether an offer under review is compared with what the backend has now. One of an archive always is.
#[derive(Clone, Copy, PartialEq)]
pub enum Freshness {
    Current,
    AsOpened,
}

impl Offer {
    /// It fails if the backend must be asked, and is down.
    pub(super) async fn of(
        gateway: &Gateway,
        item: OpenItem<'_>,
        freshness: Freshness,
    ) -> Result<Self, Error> {
        let mut scans = Vec::new();
        for stored in item.exchange.scans() {
            scans.push(StagedScan::load(gateway, stored).await?);
        }
        let mut offer = if item.is_query() {
            entries::offer(gateway, item, freshness, scans).await?
        } else {
            documents::offer(gateway, item, freshness, scans).await?
        };
        // Rows that look alike are told apart by their order.
        let mut seen = HashMap::<String, usize>::new();
        for row in &mut offer.rows {
            let count = seen.entry(row.id.clone()).or_default();
            *count += 1;
            if *count > 1 {
                row.id = format!("{}-{count}", row.id);
            }
        }
        Ok(offer)
    }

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

    /// Names its other objects together, as a row's id names that row.
    pub fn others_id(&self) -> String {
        let others = self.others.iter().filter(|object| !object.is_reference);
        xds::fingerprint(others.map(|object| &object.id).collect::<BTreeSet<_>>())
    }

    /// The place of the row that has this id, entryUUID or uniqueId. A uniqueId that several
    /// versions share names the one that is not deprecated.
    pub fn find(&self, name: &str) -> Result<usize, Error> {
        let is_named = |row: &Row| row.id == name || row.entry.entry_uuid.as_deref() == Some(name);
        let places_where = |test: &dyn Fn(&Row) -> bool| -> Vec<usize> {
            (0..self.rows.len())
                .filter(|&place| test(&self.rows[place]))
                .collect()
        };
        let mut places = places_where(&is_named);
        if places.is_empty() {
            places = places_where(&|row| row.entry.unique_id == name && !row.entry.is_deprecated());
        }
        if places.is_empty() {
            places = places_where(&|row| row.entry.unique_id == name);
        }
        match places[..] {
            [place] => Ok(place),
            [] => Err(Error::UnknownDocument(name.to_owned())),
            _ => Err(Error::AmbiguousDocument(name.to_owned())),
        }
    }
}

impl Row {
    fn new(entry: Entry, state: RowState) -> Self {
        Self {
            id: entry.appearance(),
            entry,
            state,
        }
    }

    fn ready(entry: Entry, source: Source) -> Self {
        Self::new(entry, RowState::Ready(Box::new(source)))
    }

    fn of_scan(scan: StagedScan) -> Self {
        Self {
            id: scan.row_id(),
            entry: scan.summary(),
            state: RowState::Ready(Box::new(Source::Scan(Box::new(scan)))),
        }
    }

    /// What its release would send, if it can be released.
    pub fn source(&self) -> Option<&Source> {
        match &self.state {
            RowState::Ready(source) => Some(source),
            RowState::Sent | RowState::Missing | RowState::Withdrawn => None,
        }
    }
}

/// Puts the item's request to the backend again. It fails if the backend is down.
async fn ask_again(gateway: &Gateway, item: OpenItem<'_>) -> Result<Fetched, Error> {
    let request = backend_request_for_staff(item.exchange, item.leg);
    let mut fetched = backend::ask(gateway, item.exchange, request, Streaming::Forbidden).await;
    match fetched.outage.take() {
        Some(cause) => Err(Error::Backend(cause)),
        None => Ok(fetched),
    }
}

/// What the item has stored, if anything.
async fn load(
    gateway: &Gateway,
    stored: Option<&deferred_store::Stored>,
) -> Result<Results<Content>, Error> {
    match stored {
        Some(stored) => Ok(gateway.store.load(stored).await?),
        None => Ok(Results::default()),
    }
}
