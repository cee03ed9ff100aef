//! The offer for a retrieve: each requested document, described by its own entry.

use std::collections::{HashMap, HashSet};

use deferred_store::Policy;
use soap::Content;
use xds::rim::RegistryObject;
use xds::{DocumentRequest, DocumentResponse, Results};

use super::contents::Offer;
use super::row::{Row, RowState, Source};
use super::sources::{Freshness, ask_again, load};
use crate::actors::lookup::{self, Found, FoundEntry};
use crate::actors::responding::work::error::Error;
use crate::actors::responding::work::open_item::OpenItem;
use crate::actors::responding::work::request::requested_unique_ids;
use crate::actors::responding::work::staged_scan::StagedScan;
use crate::actors::summary::Entry;
use crate::state::Gateway;
use crate::transport::outbound::spool_documents;

/// Builds the offer for a retrieve. It has one row for each requested document, in their order.
pub async fn offer(
    gateway: &Gateway,
    item: OpenItem<'_>,
    freshness: Freshness,
    scans: Vec<StagedScan>,
) -> Result<Offer, Error> {
    let results = backend_results(gateway, item).await?;
    let asks_registry = item.work.policy == Policy::Archive || freshness == Freshness::Current;
    let mut found = Found::default();
    if asks_registry {
        let unique_ids = requested_unique_ids(item.leg);
        found = lookup::entries(gateway, item.exchange, &unique_ids)
            .await
            .map_err(Error::Backend)?;
    }
    let stored_entries = FoundEntry::read_all(&results.objects);
    let known = KnownEntries {
        as_opened: EntryIndex::of(&stored_entries),
        current: EntryIndex::of(&found.entries),
        is_current_complete: asks_registry && found.problems.is_empty(),
    };

    let mut offer = Offer {
        rows: make_rows(item, &known, results.documents, scans),
        errors: results.errors,
        ..Offer::default()
    };
    for cause in &found.problems {
        let problem = format!("The documents' entries could not be looked up: {cause}");
        offer.problems.push(problem);
    }
    for (requested, row) in item.leg.documents.iter().zip(&offer.rows) {
        if row.is_ready() && row.entry.patient.is_none() {
            let unique_id = &requested.document;
            let problem = format!("The registry does not say whose document {unique_id} is");
            offer.problems.push(problem);
        }
    }
    Ok(offer)
}

/// The backend's answer: the stored one under review, and a new one for an archive.
async fn backend_results(gateway: &Gateway, item: OpenItem<'_>) -> Result<Results<Content>, Error> {
    match item.work.policy {
        Policy::Review => load(gateway, item.work.held.as_ref()).await,
        Policy::Archive => {
            let fetched = ask_again(gateway, item).await?;
            if let Some(cause) = fetched.refusal {
                return Err(Error::Backend(cause));
            }
            Ok(spool_documents(fetched.results, &item.leg.name).await)
        }
    }
}

/// Makes a row of each requested document. A scan takes precedence over the backend's document.
fn make_rows(
    item: OpenItem<'_>,
    known: &KnownEntries<'_>,
    documents: Vec<DocumentResponse<Content>>,
    mut scans: Vec<StagedScan>,
) -> Vec<Row> {
    let outstanding: HashSet<_> = item.leg.outstanding().into_iter().collect();
    let mut documents: HashMap<_, _> = documents
        .into_iter()
        .map(|document| (document.id.clone(), document))
        .collect();

    let mut rows = Vec::new();
    for requested in &item.leg.documents {
        let entry = known.describe(requested);
        let scan_index = scans.iter().position(|scan| scan.document.id == *requested);
        let row = if !outstanding.contains(requested) {
            Row::new(entry, RowState::Sent)
        } else if let Some(index) = scan_index {
            Row::of_scan(scans.swap_remove(index))
        } else {
            match documents.remove(requested) {
                None => Row::new(entry, RowState::Missing),
                Some(_) if known.is_removed(requested) => Row::new(entry, RowState::Withdrawn),
                Some(document) => Row::ready(entry, Source::Document(document)),
            }
        };
        rows.push(row);
    }
    rows
}

/// The entries of the requested documents, when the item opened and now.
struct KnownEntries<'a> {
    as_opened: EntryIndex<'a>,
    current: EntryIndex<'a>,
    /// The registry was asked and reported no problem, so an entry that is not in `current` does not exist.
    is_current_complete: bool,
}

impl KnownEntries<'_> {
    /// Describes a document by its current entry, or else by its earlier one, or else by its ids alone.
    fn describe(&self, requested: &DocumentRequest) -> Entry {
        self.current
            .describe(requested)
            .or_else(|| self.as_opened.describe(requested))
            .unwrap_or_else(|| Entry {
                unique_id: requested.document.clone(),
                repository: requested.repository.clone(),
                ..Entry::default()
            })
    }

    /// Whether the document had an entry when the item opened, and is known to have none now.
    fn is_removed(&self, requested: &DocumentRequest) -> bool {
        self.is_current_complete && !self.current.has(requested) && self.as_opened.has(requested)
    }
}

/// Entries, grouped by their uniqueId.
struct EntryIndex<'a> {
    by_unique_id: HashMap<&'a str, Vec<&'a RegistryObject>>,
}

impl<'a> EntryIndex<'a> {
    fn of(found: &'a [FoundEntry]) -> Self {
        let mut by_unique_id = HashMap::<_, Vec<_>>::new();
        for FoundEntry { metadata, .. } in found {
            let unique_id = metadata.unique_id().unwrap_or_default();
            by_unique_id.entry(unique_id).or_default().push(metadata);
        }
        Self { by_unique_id }
    }

    fn has(&self, requested: &DocumentRequest) -> bool {
        self.by_unique_id.contains_key(requested.document.as_str())
    }

    /// The entry that best describes a document. It has no patient if equally good ones disagree on that.
    fn describe(&self, requested: &DocumentRequest) -> Option<Entry> {
        let entries = self.by_unique_id.get(requested.document.as_str())?;
        let best = *entries
            .iter()
            .max_by_key(|entry| (Rank::of(entry, requested), entry.version))?;
        let best_rank = Rank::of(best, requested);
        let mut described = Entry {
            repository: requested.repository.clone(),
            ..Entry::from(best)
        };
        let is_patient_disputed = entries
            .iter()
            .filter(|other| Rank::of(other, requested) == best_rank && other.lid() != best.lid())
            .any(|rival| Entry::from(*rival).patient != described.patient);
        if is_patient_disputed {
            described.patient = None;
        }
        Some(described)
    }
}

/// How well an entry fits a requested document. Greater is better, and the first field counts most.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_in_repository: bool,
    is_not_deprecated: bool,
}

impl Rank {
    fn of(entry: &RegistryObject, requested: &DocumentRequest) -> Self {
        Self {
            is_in_repository: entry.details.value("repositoryUniqueId")
                == Some(&requested.repository),
            is_not_deprecated: !entry.is_deprecated(),
        }
    }
}
