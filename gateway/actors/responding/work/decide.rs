//! Carries out a decision by staff: audits it, and queues its message.

use deferred_store::ExchangeId;
use xds::{Deferral, Dtm, ErrorCode, RegistryError, Results};

use super::commit::{Batch, commit};
use super::error::Error;
use super::offer::{self, Freshness, Offer};
use super::open_item::OpenItem;
use super::selection::{Chosen, Release};
use super::{message, scan};
use crate::audit::{Access, Action, AdminUser};
use crate::state::Gateway;

/// What staff decide about a work item.
pub enum Decision {
    /// Sends all results, or some of them.
    Release(Release),
    /// Finishes the item with an error that gives the reason.
    Refuse { reason: String },
    /// Tells the requester a new reason, a new estimate, or both.
    Revise {
        reason: Option<String>,
        estimate: Option<Dtm>,
    },
}

/// Carries out a decision, and returns the uniqueIds that it released.
pub async fn decide(
    gateway: &Gateway,
    id: ExchangeId,
    decision: Decision,
    by: &AdminUser,
) -> Result<Vec<String>, Error> {
    let exchange = gateway.store.get(id).await?.ok_or(Error::Gone)?;
    let item = OpenItem::of(&exchange)?;
    match decision {
        Decision::Release(release) => decide_release(gateway, item, &release, by).await,
        Decision::Refuse { reason } => {
            let batch = refusal(gateway, item, &reason).await?;
            let note = format!("{} refused the request", by.name);
            audit_and_commit(gateway, item, batch, &note, by).await?;
            Ok(Vec::new())
        }
        Decision::Revise { reason, estimate } => {
            let batch = revision(gateway, item, reason, estimate).await?;
            let note = format!("{} revised the reason or the estimate", by.name);
            audit_and_commit(gateway, item, batch, &note, by).await?;
            Ok(Vec::new())
        }
    }
}

/// The final message of a refused request.
async fn refusal<'a>(
    gateway: &Gateway,
    item: OpenItem<'_>,
    reason: &str,
) -> Result<Batch<'a>, Error> {
    let mut results = message::results_so_far(gateway, item).await?;
    let context = format!("{} refused the request: {reason}", item.leg.name);
    let error = RegistryError::new(ErrorCode::XDSRegistryError, context);
    let failed = Results::<()>::failed_for(&item.leg.outstanding(), error);
    results.errors.extend(failed.errors);
    Ok(Batch {
        results,
        rows: Vec::new(),
        deferral: None,
    })
}

/// The message with a new reason or estimate. Whichever is not given stays as it was.
async fn revision<'a>(
    gateway: &Gateway,
    item: OpenItem<'_>,
    reason: Option<String>,
    estimate: Option<Dtm>,
) -> Result<Batch<'a>, Error> {
    let mut deferral: Deferral = item.leg.deferral().cloned().unwrap_or_default();
    if let Some(reason) = reason {
        deferral.reasons = vec![reason];
    }
    if let Some(estimate) = estimate {
        deferral.estimate = Some(estimate);
    }
    Ok(Batch {
        results: message::results_so_far(gateway, item).await?,
        rows: Vec::new(),
        deferral: Some(deferral),
    })
}

/// Commits a decision that releases nothing, with its audit record.
async fn audit_and_commit(
    gateway: &Gateway,
    item: OpenItem<'_>,
    batch: Batch<'_>,
    note: &str,
    by: &AdminUser,
) -> Result<(), Error> {
    let access = access(item, note);
    by.perform(
        &gateway.auditor,
        Action::Update,
        access,
        commit(gateway, item, batch, note),
    )
    .await
}

/// Carries out a release, and returns the uniqueIds that it released.
async fn decide_release(
    gateway: &Gateway,
    item: OpenItem<'_>,
    release: &Release,
    by: &AdminUser,
) -> Result<Vec<String>, Error> {
    let offer = offer::build(gateway, item, Freshness::Current).await?;
    let chosen = release.choose(&offer)?;
    let note = format!("{} released results", by.name);
    let mut access = access(item, &note).with(chosen.rows.iter().map(|row| &row.entry));
    if chosen.with_others {
        access = access.with(&offer.packages());
    }
    let send = async {
        let batch = prepare_release(gateway, item, &offer, release, &chosen).await?;
        commit(gateway, item, batch, &note).await
    };
    by.perform(&gateway.auditor, Action::Update, access, send)
        .await?;
    let unique_ids = chosen.rows.iter().map(|row| row.entry.unique_id.clone());
    Ok(unique_ids.collect())
}

/// Registers the chosen scans, and builds the message of a release.
async fn prepare_release<'a>(
    gateway: &Gateway,
    item: OpenItem<'_>,
    offer: &Offer,
    release: &Release,
    chosen: &Chosen<'a>,
) -> Result<Batch<'a>, Error> {
    let scans: Vec<_> = chosen.rows.iter().filter_map(|row| row.scan()).collect();
    let scanned = scan::register(gateway, item, &scans).await?;
    let results = if item.is_query() {
        message::query_results(item, offer, release, chosen, &scanned)
    } else {
        message::retrieve_results(item, offer, release, chosen)
    };
    // A retrieve that owes no more documents is finished, even if staff would keep it open.
    let has_rest = item.is_query() || results.settles(&item.leg.outstanding()).contains(&false);
    let deferral = if release.more && has_rest {
        item.leg.deferral().cloned()
    } else {
        None
    };
    Ok(Batch {
        results,
        rows: chosen.rows.clone(),
        deferral,
    })
}

/// What the audit trail records about a decision.
fn access(item: OpenItem<'_>, note: &str) -> Access {
    let exchange = item.exchange;
    Access::new(
        &format!("{note}: work item {}", exchange.id),
        exchange.subject.patient.as_deref(),
    )
}
