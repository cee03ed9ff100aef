//! The offer for a retrieve: each requested document, described by its own entry.

use std::collections::{HashMap, HashSet};

use deferred_store::Policy;
use xds::DocumentRequest;
use xds::rim::RegistryObject;

use super::{Freshness, Offer, Row, RowState, Source, ask_again, load};
use crate::actors::lookup::{self, Found, FoundEntry};
use crate::actors::responding::work::scan::StagedScan;
use crate::actors::responding::work::{Error, OpenItem};
use crate::actors::summary::Entry;
use crate::state::Gateway;
use crate::transport::outbound::spool_documents;

/// Entries by their uniqueId.
struct Entries<'a>(HashMap<&'a str, Vec<&'a RegistryObject>>);

impl<'a> Entries<'a> {
    fn of(found: &'a [FoundEntry]) -> Self {
        let mut entries = HashMap::<_, Vec<_>>::new();
        for FoundEntry { metadata, .. } in found {
            entries
                .entry(metadata.unique_id().unwrap_or_default())
                .or_default()
                .push(metadata);
        }
        Self(entries)
    }

    /// The entry that best describes a document. It has no patient if equally good ones disagree on that.
    fn describe(&self, item: &DocumentRequest) -> Option<Entry> {
        let entries = self.0.get(item.document.as_str())?;
        let rank = |entry: &RegistryObject| {
            (
                entry.details.value("repositoryUniqueId") == Some(&item.repository),
                !entry.is_deprecated(),
            )
        };
        let best = *entries
            .iter()
            .max_by_key(|entry| (rank(entry), entry.version))?;
        let mut described = Entry {
            repository: item.repository.clone(),
            ..Entry::from(best)
        };
        let rivals = entries
            .iter()
            .filter(|other| rank(other) == rank(best) && other.lid() != best.lid());
        if rivals
            .map(|other| Entry::from(*other).patient)
            .any(|patient| patient != described.patient)
        {
            described.patient = None;
        }
        Some(described)
    }
}

pub async fn offer(
    gateway: &Gateway,
    item: OpenItem<'_>,
    freshness: Freshness,
    mut scans: Vec<StagedScan>,
) -> Result<Offer, Error> {
    let results = match item.work.policy {
        Policy::Review => load(gateway, item.work.held.as_ref()).await?,
        Policy::Archive => {
            let fetched = ask_again(gateway, item).await?;
            if let Some(cause) = fetched.refusal {
                return Err(Error::Backend(cause));
            }
            spool_documents(fetched.results, &item.leg.name).await
        }
    };
    let is_current = item.work.policy == Policy::Archive || freshness == Freshness::Current;
    let mut found = Found::default();
    if is_current {
        let unique_ids: Vec<_> = item
            .leg
            .documents
            .iter()
            .map(|item| item.document.clone())
            .collect();
        found = lookup::entries(gateway, item.exchange, &unique_ids)
            .await
            .map_err(Error::Backend)?;
    }
    let held_entries = FoundEntry::read_all(&results.objects);
    let as_opened = Entries::of(&held_entries);
    let present = Entries::of(&found.entries);
    let is_conclusive = is_current && found.problems.is_empty();
    let outstanding: HashSet<_> = item.leg.outstanding().into_iter().collect();
    let mut documents: HashMap<_, _> = results
        .documents
        .into_iter()
        .map(|it| (it.id.clone(), it))
        .collect();

    let mut offer = Offer {
        errors: results.errors,
        ..Offer::default()
    };
    for cause in &found.problems {
        offer.problems.push(format!(
            "The documents' entries could not be looked up: {cause}"
        ));
    }
    for requested in &item.leg.documents {
        let present = present.describe(requested);
        let as_opened = as_opened.describe(requested);
        let is_removed = is_conclusive && present.is_none() && as_opened.is_some();
        let entry = present.or(as_opened).unwrap_or_else(|| Entry {
            unique_id: requested.document.clone(),
            repository: requested.repository.clone(),
            ..Entry::default()
        });
        let scan = scans.iter().position(|scan| scan.document.id == *requested);
        let row = if !outstanding.contains(requested) {
            Row::new(entry, RowState::Sent)
        } else if let Some(place) = scan {
            Row::of_scan(scans.swap_remove(place))
        } else {
            match documents.remove(requested) {
                None => Row::new(entry, RowState::Missing),
                Some(_) if is_removed => Row::new(entry, RowState::Withdrawn),
                Some(document) => Row::ready(entry, Source::Document(document)),
            }
        };
        if row.source().is_some() && row.entry.patient.is_none() {
            offer.problems.push(format!(
                "The registry does not say whose document {} is",
                requested.document
            ));
        }
        offer.rows.push(row);
    }
    Ok(offer)
}
