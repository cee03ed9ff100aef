//! Grants: what a partner under `review` may do with what staff have released to it.
//!
//! The release of a document lets the partner retrieve it. The release of one version of its entry
//! lets the partner update that version.

use chrono::Utc;
use deferred_store::{Exchange, Release, after};
use soap::Fault;
use soap::xml::Element;
use xds::DocumentRequest;
use xds::rim::association::HAS_MEMBER;
use xds::rim::{Class, RegistryObject};

use crate::actors::errors::unavailable;
use crate::actors::lookup::{self, FoundEntry};
use crate::actors::summary::Entry;
use crate::state::Gateway;

/// The key under which the release of an entry's document is kept.
pub fn document_key(entry: &Entry) -> DocumentRequest {
    DocumentRequest {
        home: None,
        repository: entry.repository.clone(),
        document: entry.unique_id.clone(),
    }
}

/// The key under which the release of this version of an entry is kept.
pub fn version_key(entry: &Entry) -> DocumentRequest {
    let version = entry.version.unwrap_or(1).to_string();
    let patient = entry.patient.as_deref().unwrap_or_default();
    let name = xds::fingerprint([&entry.unique_id, &version, patient]);
    DocumentRequest {
        document: format!("version {name}"),
        ..document_key(entry)
    }
}

/// The records that grant these keys to the exchange's partner.
pub fn records(gateway: &Gateway, exchange: &Exchange, keys: Vec<DocumentRequest>) -> Vec<Release> {
    let until = after(Utc::now(), gateway.config.responding.keep_releases);
    let record = |key: DocumentRequest| Release {
        partner: exchange.requester.caller.clone(),
        repository: key.repository,
        document: key.document,
        until,
    };
    keys.into_iter().map(record).collect()
}

/// Returns the current entries that a submission updates, if all of them were released to its sender
/// and it changes nothing else.
pub async fn entries_updated_by(
    gateway: &Gateway,
    exchange: &Exchange,
    list: Element<'_>,
) -> Result<Option<Vec<Entry>>, Fault> {
    let Ok(objects) = xds::rim::read_list(list) else {
        return Ok(None);
    };
    let Some(submitted) = only_entries(&objects) else {
        return Ok(None);
    };
    let documents: Vec<_> = submitted
        .iter()
        .map(|&entry| document_key(&entry.into()))
        .collect();
    if !are_released(gateway, exchange, &documents).await? {
        return Ok(None);
    }
    let unique_ids: Vec<_> = documents.iter().map(|item| item.document.clone()).collect();
    let found = lookup::entries(gateway, exchange, &unique_ids)
        .await
        .map_err(|cause| {
            tracing::warn!("an update could not be checked against the releases: {cause}");
            Fault::receiver("the registry cannot be asked just now; try again later")
        })?;
    let mut current = Vec::new();
    for (entry, document) in submitted.into_iter().zip(&documents) {
        // The registry goes by the logicalID, so that must be the released document's own.
        match latest_version(entry, &found.entries) {
            Some(latest) if document_key(&latest) == *document => current.push(latest),
            _ => return Ok(None),
        }
    }
    let versions: Vec<_> = current.iter().map(version_key).collect();
    if !are_released(gateway, exchange, &versions).await? {
        return Ok(None);
    }
    Ok(Some(current))
}

/// Finds the latest registered version that has the logicalID of a submitted entry.
fn latest_version(submitted: &RegistryObject, registered: &[FoundEntry]) -> Option<Entry> {
    registered
        .iter()
        .map(|found| &found.metadata)
        .filter(|known| known.lid() == submitted.lid())
        .max_by_key(|known| known.version)
        .map(Entry::from)
}

/// Lets a partner update, in turn, the versions that it has just made of these entries.
pub async fn extend_to_next_versions(gateway: &Gateway, exchange: &Exchange, updated: Vec<Entry>) {
    if updated.is_empty() {
        return;
    }
    let mut keys = Vec::new();
    for mut entry in updated {
        entry.version = Some(entry.version.unwrap_or(1).saturating_add(1));
        keys.push(version_key(&entry));
    }
    let records = records(gateway, exchange, keys);
    if let Err(error) = gateway.store.add_releases(records).await {
        tracing::error!("the new versions were not recorded as released: {error}");
    }
}

/// The entries of a submission, unless it holds more than them and their submission set.
fn only_entries(objects: &[RegistryObject]) -> Option<Vec<&RegistryObject>> {
    let is_submitted = |id: &String| objects.iter().any(|object| object.id == *id);
    let mut entries = Vec::new();
    for object in objects {
        match &object.class {
            Class::DocumentEntry { .. } => entries.push(object),
            Class::SubmissionSet => {}
            Class::Association(link)
                if link.kind == HAS_MEMBER
                    && is_submitted(&link.source)
                    && is_submitted(&link.target) => {}
            _ => return None,
        }
    }
    Some(entries)
}

/// Whether every one of these keys is granted to the exchange's partner now.
async fn are_released(
    gateway: &Gateway,
    exchange: &Exchange,
    keys: &[DocumentRequest],
) -> Result<bool, Fault> {
    let caller = exchange.requester.caller.as_deref();
    let released = gateway
        .store
        .released(caller, keys, Utc::now())
        .await
        .map_err(unavailable)?;
    Ok(!released.contains(&false))
}
