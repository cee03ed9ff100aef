//! Stores a decision: its message, the new state of the item, and what the partner is granted.

use chrono::Utc;
use deferred_store::{Exchange, Next, Policy, Stored, UpdateOptions};
use soap::Content;
use xds::{Deferral, DocumentRequest, Results};

use super::error::Error;
use super::grants;
use super::offer::Row;
use super::open_item::OpenItem;
use crate::actors::summary::Entry;
use crate::state::Gateway;

/// What a decision sends.
pub struct Batch<'a> {
    pub results: Results<Content>,
    /// The rows that it releases.
    pub rows: Vec<&'a Row>,
    /// What the requester is told of the rest, if the item stays open.
    pub deferral: Option<Deferral>,
}

/// Queues the message, and records what it releases. It fails if the item has changed since it was read.
pub async fn commit(
    gateway: &Gateway,
    item: OpenItem<'_>,
    batch: Batch<'_>,
    note: &str,
) -> Result<(), Error> {
    let now = Utc::now();
    let releases = grants_of(gateway, item, &batch);
    let scans: Vec<Stored> = batch
        .rows
        .iter()
        .filter_map(|row| row.scan())
        .map(|scan| scan.stored.clone())
        .collect();
    let entries: Vec<Entry> = batch.rows.iter().map(|row| row.entry.clone()).collect();
    let mut progress = item.leg.progress(&batch.results, Next::Finished);
    let stored = gateway.store.save(batch.results).await?;
    if let Some(deferral) = batch.deferral {
        progress.next = stay_open(item, &stored, &entries, deferral);
    }
    let options = UpdateOptions {
        releases,
        ..UpdateOptions::saved([&stored])
    };
    let revision = item.work.revision;
    let is_retrieve = !item.is_query();
    let note = note.to_owned();
    let record = move |exchange: &mut Exchange| {
        exchange.note(now, &note);
        exchange.decide(revision, Some(stored), progress, now)?;
        exchange.forget_scans(&scans);
        if is_retrieve {
            record_patients(exchange, &entries);
        }
        Ok(())
    };
    gateway
        .store
        .update(item.exchange.id, options, record)
        .await?;
    Ok(())
}

/// The state of an item that stays open after the message `sent`, which releases `entries`.
fn stay_open(item: OpenItem<'_>, sent: &Stored, entries: &[Entry], deferral: Deferral) -> Next {
    let mut work = item.work.clone();
    // Only a query's results are repeated (invariant 12).
    work.sent = if item.is_query() {
        Some(sent.clone())
    } else {
        None
    };
    for entry in entries {
        work.released.push(entry.unique_id.clone());
    }
    Next::Staff(Box::new(work), deferral)
}

/// Records whose each released document is, where that is known.
fn record_patients(exchange: &mut Exchange, entries: &[Entry]) {
    for entry in entries {
        if let Some(patient) = &entry.patient {
            exchange.set_patient_of(&entry.unique_id, patient);
        }
    }
}

/// The records that let a partner under review retrieve and update what the batch releases.
fn grants_of(
    gateway: &Gateway,
    item: OpenItem<'_>,
    batch: &Batch<'_>,
) -> Vec<deferred_store::Release> {
    if item.work.policy != Policy::Review {
        return Vec::new();
    }
    let mut keys = Vec::new();
    for row in &batch.rows {
        keys.push(grants::document_key(&row.entry));
        keys.push(grants::version_key(&row.entry));
    }
    // The snapshot of an on-demand document has ids of its own.
    for document in &batch.results.documents {
        if let Some(new_repository) = &document.new_repository
            && let Some(new_document) = &document.new_document
        {
            keys.push(DocumentRequest {
                home: None,
                repository: new_repository.clone(),
                document: new_document.clone(),
            });
        }
    }
    grants::records(gateway, item.exchange, keys)
}
