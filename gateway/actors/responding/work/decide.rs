//! Carries out a decision by staff: audits it, and queues its message.

use chrono::Utc;
use deferred_store::{Alongside, Exchange, ExchangeId, Next, Policy, Stored, Work};
use soap::Content;
use xds::{Deferral, DocumentRequest, Dtm, ErrorCode, RegistryError, Results};

use super::offer::{Freshness, Offer, Row, Source};
use super::release::{self, Release};
use super::{Error, OpenItem, releases, scan, view};
use crate::audit::Action;
use crate::audit::{Access, AdminUser};
use crate::state::Gateway;

pub enum Decision {
    Release(Release),
    Refuse {
        reason: String,
    },
    /// Tells the requester a new reason, a new estimate, or both.
    Revise {
        reason: Option<String>,
        estimate: Option<Dtm>,
    },
}

/// What a decision sends.
struct Batch<'a> {
    results: Results<Content>,
    /// The rows that it releases.
    rows: Vec<&'a Row>,
    /// What the requester is told of the rest, if the item stays open.
    deferral: Option<Deferral>,
}

/// Returns the uniqueIds that this decision released.
pub async fn decide(
    gateway: &Gateway,
    id: ExchangeId,
    decision: Decision,
    by: &AdminUser,
) -> Result<Vec<String>, Error> {
    let exchange = gateway.store.get(id).await?.ok_or(Error::Gone)?;
    let item = OpenItem::of(&exchange)?;
    let deferral = item.leg.deferral().cloned().unwrap_or_default();
    let (batch, done) = match decision {
        Decision::Release(release) => return decide_release(gateway, item, &release, by).await,
        Decision::Refuse { reason } => {
            let context = format!("{} refused the request: {reason}", item.leg.name);
            let refusal = RegistryError::new(ErrorCode::XDSRegistryError, context);
            let mut results = results_so_far(gateway, item).await?;
            results
                .errors
                .extend(Results::<()>::failed_for(&item.leg.outstanding(), refusal).errors);
            (
                Batch {
                    results,
                    rows: Vec::new(),
                    deferral: None,
                },
                "refused the request",
            )
        }
        Decision::Revise { reason, estimate } => {
            let revised = Deferral {
                reasons: reason.map_or(deferral.reasons, |reason| vec![reason]),
                estimate: estimate.or(deferral.estimate),
            };
            let results = results_so_far(gateway, item).await?;
            (
                Batch {
                    results,
                    rows: Vec::new(),
                    deferral: Some(revised),
                },
                "revised the reason or the estimate",
            )
        }
    };
    let note = format!("{} {done}", by.name);
    by.perform(
        &gateway.auditor,
        Action::Update,
        access(item, &note),
        commit(gateway, item, batch, &note),
    )
    .await?;
    Ok(Vec::new())
}

async fn decide_release(
    gateway: &Gateway,
    item: OpenItem<'_>,
    release: &Release,
    by: &AdminUser,
) -> Result<Vec<String>, Error> {
    let offer = Offer::of(gateway, item, Freshness::Current).await?;
    let chosen = release.choose(&offer)?;
    let note = format!("{} released results", by.name);
    let mut access = access(item, &note).with(chosen.rows.iter().map(|row| &row.entry));
    if chosen.with_others {
        access = access.with(&offer.packages());
    }
    let send = async {
        let scanned = scan::register(gateway, item, &scans_in(&chosen.rows)).await?;
        let results = if item.is_query() {
            release.entries(item, &offer, &chosen, &scanned)
        } else {
            release.documents(item, &offer, &chosen)
        };
        let has_rest = item.is_query() || results.settles(&item.leg.outstanding()).contains(&false);
        let deferral = item
            .leg
            .deferral()
            .filter(|_| release.more && has_rest)
            .cloned();
        commit(
            gateway,
            item,
            Batch {
                results,
                rows: chosen.rows.clone(),
                deferral,
            },
            &note,
        )
        .await
    };
    by.perform(&gateway.auditor, Action::Update, access, send)
        .await?;
    Ok(chosen
        .rows
        .iter()
        .map(|row| row.entry.unique_id.clone())
        .collect())
}

fn access(item: OpenItem<'_>, note: &str) -> Access {
    let exchange = item.exchange;
    Access::new(
        &format!("{note}: work item {}", exchange.id),
        exchange.subject.patient.as_deref(),
    )
}

fn scans_in<'a>(rows: &[&'a Row]) -> Vec<&'a scan::StagedScan> {
    let scan = |row: &&'a Row| match row.source() {
        Some(Source::Scan(scan)) => Some(&**scan),
        _ => None,
    };
    rows.iter().filter_map(scan).collect()
}

/// What a message repeats of a query's earlier ones (invariant 12). A backend that is down does
/// not hold up a refusal, so the results then go as they went before.
async fn results_so_far(gateway: &Gateway, item: OpenItem<'_>) -> Result<Results<Content>, Error> {
    let Some(sent) = &item.work.sent else {
        return Ok(Results::default());
    };
    let sent = gateway.store.load(sent).await?;
    if sent.objects.is_empty() {
        return Ok(Results::default());
    }
    match view::current_offer(gateway, item).await {
        Ok(offer) => Ok(Results {
            objects: release::as_asked(item, offer.sent.iter().collect()),
            ..Results::failed(offer.warnings)
        }),
        Err(_) => Ok(Results {
            objects: sent.objects,
            ..Results::default()
        }),
    }
}

/// Queues the message, and remembers what it releases.
async fn commit(
    gateway: &Gateway,
    item: OpenItem<'_>,
    batch: Batch<'_>,
    note: &str,
) -> Result<(), Error> {
    let now = Utc::now();
    let releases = releases_of(gateway, item, &batch);
    let scans: Vec<Stored> = scans_in(&batch.rows)
        .iter()
        .map(|scan| scan.stored.clone())
        .collect();
    let entries: Vec<_> = batch.rows.iter().map(|row| row.entry.clone()).collect();
    let mut progress = item.leg.progress(&batch.results, Next::Finished);
    let stored = gateway.store.save(batch.results).await?;
    if let Some(deferral) = batch.deferral {
        let mut work = Work {
            sent: item.is_query().then(|| stored.clone()),
            ..item.work.clone()
        };
        work.released
            .extend(entries.iter().map(|entry| entry.unique_id.clone()));
        progress.next = Next::Staff(Box::new(work), deferral);
    }
    let alongside = Alongside {
        releases,
        ..Alongside::saved([&stored])
    };
    let revision = item.work.revision;
    let is_retrieve = !item.is_query();
    let note = note.to_owned();
    let record = move |exchange: &mut Exchange| {
        exchange.note(now, &note);
        exchange.decide(revision, Some(stored), progress, now)?;
        exchange.forget_scans(&scans);
        for entry in entries.iter().filter(|_| is_retrieve) {
            if let Some(patient) = &entry.patient {
                exchange.set_patient_of(&entry.unique_id, patient);
            }
        }
        Ok(())
    };
    Ok(gateway
        .store
        .update(item.exchange.id, alongside, record)
        .await?)
}

/// Under review, what the partner may from now on retrieve and update.
fn releases_of(
    gateway: &Gateway,
    item: OpenItem<'_>,
    batch: &Batch<'_>,
) -> Vec<deferred_store::Release> {
    if item.work.policy != Policy::Review {
        return Vec::new();
    }
    let mut released = Vec::new();
    for row in &batch.rows {
        released.extend([
            releases::document_of(&row.entry),
            releases::version_of(&row.entry),
        ]);
    }
    // The snapshot of an on-demand document has ids of its own.
    for document in &batch.results.documents {
        if let Some((repository, document)) = document
            .new_repository
            .clone()
            .zip(document.new_document.clone())
        {
            released.push(DocumentRequest {
                home: None,
                repository,
                document,
            });
        }
    }
    releases::records(gateway, item.exchange, released)
}
