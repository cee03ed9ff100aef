//! What a partner under `review` may do with what staff have released to it.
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
use crate::actors::lookup;
use crate::actors::summary::Entry;
use crate::state::Gateway;

/// The ids under which the release of an entry's document is kept.
pub fn document_of(entry: &Entry) -> DocumentRequest {
    DocumentRequest {
        home: None,
        repository: entry.repository.clone(),
        document: entry.unique_id.clone(),
    }
}

/// The ids under which the release of this version of an entry is kept.
pub fn version_of(entry: &Entry) -> DocumentRequest {
    let version = entry.version.unwrap_or(1).to_string();
    let patient = entry.patient.as_deref().unwrap_or_default();
    let name = xds::fingerprint([&entry.unique_id, &version, patient]);
    DocumentRequest {
        document: format!("version {name}"),
        ..document_of(entry)
    }
}

/// The records that release these to the exchange's partner.
pub fn records(
    gateway: &Gateway,
    exchange: &Exchange,
    released: Vec<DocumentRequest>,
) -> Vec<Release> {
    let until = after(Utc::now(), gateway.config.responding.keep_releases);
    let record = |item: DocumentRequest| Release {
        partner: exchange.requester.caller.clone(),
        repository: item.repository,
        document: item.document,
        until,
    };
    released.into_iter().map(record).collect()
}

/// The present entries that a submission updates, if all of them were released to its sender and it
/// changes nothing else.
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
        .map(|&entry| document_of(&entry.into()))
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
    let mut present = Vec::new();
    for (entry, document) in submitted.into_iter().zip(&documents) {
        // The registry goes by the logicalID, so that must be the released document's own.
        let versions = found
            .entries
            .iter()
            .map(|found| &found.metadata)
            .filter(|known| known.lid() == entry.lid());
        match versions.max_by_key(|known| known.version).map(Entry::from) {
            Some(latest) if document_of(&latest) == *document => present.push(latest),
            _ => return Ok(None),
        }
    }
    let versions: Vec<_> = present.iter().map(version_of).collect();
    Ok(are_released(gateway, exchange, &versions)
        .await?
        .then_some(present))
}

/// Lets a partner go on from the versions that it has just made of these entries.
pub async fn extend_to_next_versions(gateway: &Gateway, exchange: &Exchange, updated: Vec<Entry>) {
    if updated.is_empty() {
        return;
    }
    let next = |entry: Entry| {
        version_of(&Entry {
            version: Some(entry.version.unwrap_or(1).saturating_add(1)),
            ..entry
        })
    };
    let records = records(gateway, exchange, updated.into_iter().map(next).collect());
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

async fn are_released(
    gateway: &Gateway,
    exchange: &Exchange,
    items: &[DocumentRequest],
) -> Result<bool, Fault> {
    let caller = exchange.requester.caller.as_deref();
    let released = gateway
        .store
        .released(caller, items, Utc::now())
        .await
        .map_err(unavailable)?;
    Ok(!released.contains(&false))
}
