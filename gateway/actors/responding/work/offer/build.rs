//! Builds the offer of a work item, whether its request is a query or a retrieve.

use std::collections::HashMap;
use std::time::Duration;

use super::contents::Offer;
use super::row::Row;
use super::sources::Freshness;
use super::{query, retrieve};
use crate::actors::responding::work::error::Error;
use crate::actors::responding::work::open_item::OpenItem;
use crate::actors::responding::work::staged_scan::StagedScan;
use crate::state::Gateway;

/// How long a page waits for the backend.
const TIMEOUT: Duration = Duration::from_secs(5);

/// Builds the item's offer. It fails if the backend must be asked and is down.
pub async fn build(
    gateway: &Gateway,
    item: OpenItem<'_>,
    freshness: Freshness,
) -> Result<Offer, Error> {
    let mut scans = Vec::new();
    for stored in item.exchange.scans() {
        scans.push(StagedScan::load(gateway, stored).await?);
    }
    let mut offer = if item.is_query() {
        query::offer(gateway, item, freshness, scans).await?
    } else {
        retrieve::offer(gateway, item, freshness, scans).await?
    };

    make_ids_unique(&mut offer.rows);
    Ok(offer)
}

/// Builds the item's current offer, or says why it cannot be had within [`TIMEOUT`].
pub async fn build_in_time(gateway: &Gateway, item: OpenItem<'_>) -> Result<Offer, String> {
    match tokio::time::timeout(TIMEOUT, build(gateway, item, Freshness::Current)).await {
        Ok(Ok(offer)) => Ok(offer),
        Ok(Err(Error::Backend(cause))) => Err(cause),
        Ok(Err(error)) => Err(error.to_string()),
        Err(_) => Err("The backend is too slow to show what it holds".to_owned()),
    }
}

/// Tells rows that look alike apart by their order.
fn make_ids_unique(rows: &mut [Row]) {
    let mut seen = HashMap::<String, usize>::new();
    for row in rows {
        let count = seen.entry(row.id.clone()).or_default();
        *count += 1;
        if *count > 1 {
            row.id = format!("{}-{count}", row.id);
        }
    }
}
