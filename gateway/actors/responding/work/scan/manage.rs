//! Opens or deletes a scan that has not been released.

use deferred_store::{Exchange, ExchangeId, Stored, UpdateOptions};
use soap::Content;
use xds::DocumentResponse;

use crate::actors::responding::work::error::Error;
use crate::actors::responding::work::open_item::OpenItem;
use crate::actors::responding::work::scan_refusal::Refusal;
use crate::actors::responding::work::staged_scan::StagedScan;
use crate::audit::{Access, Action, AdminUser};
use crate::state::Gateway;

/// Deletes a scan that has not been released, and returns its uniqueId. `name` is its row id or its uniqueId.
pub async fn delete(
    gateway: &Gateway,
    id: ExchangeId,
    name: &str,
    by: &AdminUser,
) -> Result<String, Error> {
    let exchange = gateway.store.get(id).await?.ok_or(Error::Gone)?;
    let item = OpenItem::of(&exchange)?;
    let scan = find(gateway, item, name).await?;
    let summary = scan.summary();
    let action = format!("{} deleted a scan from the work item {id}", by.name);
    let access = Access::new(&action, None).with([&summary]);
    by.perform(
        &gateway.auditor,
        Action::Delete,
        access,
        unstage(gateway, item, scan.stored),
    )
    .await?;
    Ok(summary.unique_id)
}

/// Removes a stored scan from the work item.
async fn unstage(gateway: &Gateway, item: OpenItem<'_>, scan: Stored) -> Result<(), Error> {
    let revision = item.work.revision;
    let delete = move |exchange: &mut Exchange| exchange.delete_scan(revision, &scan);
    gateway
        .store
        .update(item.exchange.id, UpdateOptions::default(), delete)
        .await?;
    Ok(())
}

/// Returns the file of a scan that has not been released. `name` is its row id or its uniqueId.
pub async fn open(
    gateway: &Gateway,
    id: ExchangeId,
    name: &str,
    by: &AdminUser,
) -> Result<DocumentResponse<Content>, Error> {
    let exchange = gateway.store.get(id).await?.ok_or(Error::Gone)?;
    let item = OpenItem::of(&exchange)?;
    let scan = find(gateway, item, name).await?;
    let access =
        Access::new(&format!("Opened a scan of the work item {id}"), None).with([&scan.summary()]);
    by.acted_on(&gateway.auditor, Action::Read, vec![access])
        .await?;
    Ok(scan.document)
}

/// Finds the item's scan with this row id or uniqueId.
async fn find(gateway: &Gateway, item: OpenItem<'_>, name: &str) -> Result<StagedScan, Error> {
    for stored in item.exchange.scans() {
        let scan = StagedScan::load(gateway, stored).await?;
        if scan.row_id() == name || scan.entry.unique_id() == Some(name) {
            return Ok(scan);
        }
    }
    Err(Refusal::Unknown.into())
}
