//! Asks this community's registry for the entries of documents.

use deferred_store::Exchange;
use soap::xml::Fragment;
use xds::rim::RegistryObject;
use xds::{AdhocQueryRequest, ErrorCode, Slot, StoredQuery};

use crate::actors::backend;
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
        let read = |xml: &Fragment| {
            let metadata = RegistryObject::salvage(xml.parse().ok()?.root())?;
            metadata.is_entry().then(|| Self {
                xml: xml.clone(),
                metadata,
            })
        };
        objects.iter().filter_map(read).collect()
    }
}

/// The entries with these uniqueIds, whoever their patients are. It fails if the registry is down.
pub async fn entries(
    gateway: &Gateway,
    exchange: &Exchange,
    unique_ids: &[String],
) -> Result<Found, String> {
    let mut found = get_documents(gateway, exchange, unique_ids, &[]).await?;
    let is_missing = |id: &&String| {
        found
            .entries
            .iter()
            .all(|entry| entry.metadata.unique_id() != Some(id.as_str()))
    };
    let missing: Vec<_> = unique_ids.iter().filter(is_missing).cloned().collect();
    if found.problems.is_empty() {
        // An entry that is offline shows only at this level (3.18.4.1.2.3.5.1), which not every registry takes.
        let level = [Slot::new("$MetadataLevel", ["2"])];
        found.entries.extend(
            get_documents(gateway, exchange, &missing, &level)
                .await?
                .entries,
        );
    }
    Ok(found)
}

/// A registry refuses a result with several patients, so such a list is halved until it has one.
async fn get_documents(
    gateway: &Gateway,
    exchange: &Exchange,
    unique_ids: &[String],
    more: &[Slot],
) -> Result<Found, String> {
    let mut found = Found::default();
    let mut lists = vec![unique_ids];
    while let Some(ids) = lists.pop().filter(|ids| !ids.is_empty()) {
        let slots = [&[Slot::list("$XDSDocumentEntryUniqueId", ids)], more].concat();
        let query = AdhocQueryRequest::new(StoredQuery::GetDocuments, slots);
        let fetched = backend::ask(gateway, exchange, query.into(), false).await;
        if let Some(cause) = fetched.outage {
            return Err(cause);
        }
        let errors: Vec<_> = fetched
            .results
            .errors
            .iter()
            .filter(|error| error.is_error())
            .collect();
        if ids.len() > 1
            && errors
                .iter()
                .any(|error| error.has_code(ErrorCode::XDSResultNotSinglePatient))
        {
            let (first, second) = ids.split_at(ids.len() / 2);
            lists.extend([second, first]);
            continue;
        }
        match fetched.refusal {
            Some(cause) => found.problems.push(cause),
            None => found.problems.extend(
                errors
                    .iter()
                    .map(|error| format!("{}: {}", error.code, error.context)),
            ),
        }
        found
            .entries
            .extend(FoundEntry::read_all(&fetched.results.objects));
    }
    Ok(found)
}
