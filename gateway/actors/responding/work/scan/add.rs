//! Adds a scan to a work item.

use deferred_store::{Exchange, ExchangeId, Policy, UpdateOptions};
use soap::Content;
use xds::{DocumentRequest, DocumentResponse, Results};

use super::description::{Scan, build_entry, patient_of};
use crate::actors::responding::work::error::Error;
use crate::actors::responding::work::offer::{self, Freshness, RowState};
use crate::actors::responding::work::open_item::OpenItem;
use crate::actors::responding::work::scan_refusal::{MAX_SCANS, Refusal};
use crate::actors::summary::Entry;
use crate::audit::{Access, Action, AdminUser};
use crate::config::{Config, Registry};
use crate::state::Gateway;

/// Adds a scan to a work item, and returns its uniqueId.
pub async fn add(
    gateway: &Gateway,
    id: ExchangeId,
    scan: Scan,
    content: Content,
    by: &AdminUser,
) -> Result<String, Error> {
    let exchange = gateway.store.get(id).await?.ok_or(Error::Gone)?;
    let item = OpenItem::of(&exchange)?;
    check_takes_scans(&gateway.config, item)?;
    if content.digest().size == 0 || scan.title.trim().is_empty() {
        return Err(Refusal::Empty.into());
    }
    let placement = place_in_request(gateway, item, scan.unique_id.as_deref()).await?;
    let patient = patient_of(
        &gateway.config,
        placement.patient.as_deref(),
        scan.patient.as_deref(),
    )?;
    let mime_type = scan.mime_type.clone();
    let entry = build_entry(&gateway.config, scan, &patient)?;
    let summary = Entry::from(&entry);
    let unique_id = summary.unique_id.clone();
    let own_ids = DocumentRequest {
        home: None,
        repository: String::new(),
        document: unique_id.clone(),
    };
    let document = DocumentResponse {
        id: placement.requested.unwrap_or(own_ids),
        new_repository: None,
        new_document: None,
        mime_type,
        content,
    };
    let results = Results {
        objects: vec![entry.fragment()],
        documents: vec![document],
        ..Results::default()
    };

    let action = format!("{} added a scan to the work item {id}", by.name);
    let access = Access::new(&action, None).with([&summary]);
    by.perform(
        &gateway.auditor,
        Action::Create,
        access,
        stage(gateway, item, results),
    )
    .await?;
    Ok(unique_id)
}

/// Stores a scan's entry and file in the work item.
async fn stage(gateway: &Gateway, item: OpenItem<'_>, scan: Results<Content>) -> Result<(), Error> {
    let revision = item.work.revision;
    let stored = gateway.store.save(scan).await?;
    let options = UpdateOptions::saved([&stored]);
    let add = move |exchange: &mut Exchange| exchange.add_scan(revision, stored);
    gateway.store.update(item.exchange.id, options, add).await?;
    Ok(())
}

/// Fails unless the item can take another scan, and a repository could register it.
fn check_takes_scans(config: &Config, item: OpenItem<'_>) -> Result<(), Refusal> {
    if item.work.policy != Policy::Archive {
        return Err(Refusal::NotAnArchive);
    }
    if matches!(
        config.backend.registry,
        Registry::None | Registry::Xds { submit: None, .. }
    ) {
        return Err(Refusal::NoRepository);
    }
    if item.exchange.scans().len() >= MAX_SCANS {
        return Err(Refusal::TooMany);
    }
    Ok(())
}

/// How a scan relates to the request.
struct Placement {
    /// The requested document that it is, if the request is a retrieve.
    requested: Option<DocumentRequest>,
    /// The patient whom the query or the document's own entry names.
    patient: Option<String>,
}

/// Finds a scan's place in the request. A scan for a retrieve must name a document, and one for a query must not.
async fn place_in_request(
    gateway: &Gateway,
    item: OpenItem<'_>,
    unique_id: Option<&str>,
) -> Result<Placement, Error> {
    match unique_id {
        None if item.is_query() => Ok(Placement {
            requested: None,
            patient: item.exchange.subject.patient.clone(),
        }),
        Some(unique_id) if !item.is_query() => place_in_retrieve(gateway, item, unique_id).await,
        _ => Err(Refusal::NotRequested.into()),
    }
}

/// Finds the first requested document with this uniqueId that is still missing.
async fn place_in_retrieve(
    gateway: &Gateway,
    item: OpenItem<'_>,
    unique_id: &str,
) -> Result<Placement, Error> {
    let offer = offer::build(gateway, item, Freshness::Current).await?;
    let mut refusal = Refusal::NotRequested;
    // A retrieve has one row for each requested document, in their order.
    for (requested, row) in item.leg.documents.iter().zip(&offer.rows) {
        if requested.document != unique_id {
            continue;
        }
        if matches!(row.state, RowState::Missing) {
            return Ok(Placement {
                requested: Some(requested.clone()),
                patient: row.entry.patient.clone(),
            });
        }
        refusal = Refusal::NotMissing;
    }
    Err(refusal.into())
}
