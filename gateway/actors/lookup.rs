//! Asks this community's registry for the entries of documents.

use deferred_store::Exchange;
use soap::xml::Fragment;
use xds::rim::RegistryObject;
use xds::{AdhocQueryRequest, ErrorCode, Slot, StoredQuery};

use super::backend::{self, Streaming};
use crate::state::Gateway;

/// A DocumentEntry as the registry returned it, and what can be read from it.
#[derive(Clone)]
pub struct FoundEntry {
    pub xml: Fragment,
    pub metadata: RegistryObject,
}

/// What the registry has said about some documents.
#[derive(Default)]
pub struct Found {
    pub entries: Vec<FoundEntry>,
    /// Why entries may be missing, where asking again would not help.
    pub problems: Vec<String>,
}

impl FoundEntry {
    /// The entries among these objects.
    pub fn read_all(objects: &[Fragment]) -> Vec<Self> {
        objects.iter().filter_map(Self::read).collect()
    }

    fn read(xml: &Fragment) -> Option<Self> {
        let document = xml.parse().ok()?;
        let metadata = RegistryObject::salvage(document.root())?;
        if !metadata.is_entry() {
            return None;
        }
        Some(Self {
            xml: xml.clone(),
            metadata,
        })
    }
}

impl Found {
    fn has(&self, unique_id: &str) -> bool {
        self.entries
            .iter()
            .any(|entry| entry.metadata.unique_id() == Some(unique_id))
    }
}

/// Finds the entries with these uniqueIds, whoever their patients are. It fails if the registry is down.
pub async fn entries(
    gateway: &Gateway,
    exchange: &Exchange,
    unique_ids: &[String],
) -> Result<Found, String> {
    let mut found = get_documents(gateway, exchange, unique_ids, &[]).await?;
    if !found.problems.is_empty() {
        return Ok(found);
    }
    // An entry that is offline shows only at this level (3.18.4.1.2.3.5.1), which not every registry takes.
    let level = [Slot::new("$MetadataLevel", ["2"])];
    let missing: Vec<_> = unique_ids
        .iter()
        .filter(|id| !found.has(id))
        .cloned()
        .collect();
    let offline = get_documents(gateway, exchange, &missing, &level).await?;
    found.entries.extend(offline.entries);
    Ok(found)
}

/// Sends GetDocuments. A registry refuses a result with several patients, so such a list is halved until it has one.
async fn get_documents(
    gateway: &Gateway,
    exchange: &Exchange,
    unique_ids: &[String],
    more_slots: &[Slot],
) -> Result<Found, String> {
    let mut found = Found::default();
    if unique_ids.is_empty() {
        return Ok(found);
    }
    let mut lists = vec![unique_ids];
    while let Some(ids) = lists.pop() {
        let mut slots = vec![Slot::list("$XDSDocumentEntryUniqueId", ids)];
        slots.extend_from_slice(more_slots);
        let query = AdhocQueryRequest::new(StoredQuery::GetDocuments, slots);
        let fetched = backend::ask(gateway, exchange, query.into(), Streaming::Forbidden).await;
        if let Some(cause) = fetched.outage {
            return Err(cause);
        }
        let mut errors = fetched.results.errors;
        errors.retain(|error| error.is_error());
        let has_several_patients = errors
            .iter()
            .any(|error| error.has_code(ErrorCode::XDSResultNotSinglePatient));
        if has_several_patients && ids.len() > 1 {
            let (first, second) = ids.split_at(ids.len() / 2);
            lists.push(second);
            lists.push(first);
            continue;
        }
        if let Some(cause) = fetched.refusal {
            found.problems.push(cause);
        } else {
            for error in errors {
                found
                    .problems
                    .push(format!("{}: {}", error.code, error.context));
            }
        }
        found
            .entries
            .extend(FoundEntry::read_all(&fetched.results.objects));
    }
    Ok(found)
}
