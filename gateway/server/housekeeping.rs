//! Expiry, retention and other chores, on a schedule.

use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use deferred_store::{Error, Store, Task, Timestamp};
use futures_util::future::{join_all, try_join_all};
use tokio::time::sleep;
use tokio_cron_scheduler::{Job, JobScheduler, JobSchedulerError};
use xds::HomeCommunityId;

use crate::audit::syslog;
use crate::config::Partner;
use crate::state::{Current, Gateway};
use crate::telemetry::trace;

/// Far longer than any file waits for its record.
const ORPHANED_AFTER: Duration = Duration::from_secs(6 * 3600);

/// In a shared store a file is swept after so many leases. A record that comes later still is refused.
const ORPHANED_AFTER_LEASES: u32 = 30;

/// How many exchanges a chore changes together.
const AT_ONCE: usize = 1000;

const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

/// Starts every chore. Call it before any request is taken, since it sweeps up whatever is older than itself.
pub async fn start(current: &Current) -> Result<JobScheduler, JobSchedulerError> {
    let gateway = current.get();
    let before_start = Utc::now() - Duration::from_millis(1);
    once(&gateway, sweep(gateway.clone(), before_start));
    once(&gateway, close_legs_of_removed_partners(gateway.clone()));
    repeat(current, SECOND, expire);
    repeat(current, SECOND, forget);
    repeat(current, HOUR, |gateway| {
        sweep(gateway, Utc::now() - ORPHANED_AFTER)
    });
    repeat(current, HOUR, delete_old_audit_files);

    // This one is meant for a time of day, so it alone goes by the clock.
    let scheduler = JobScheduler::new().await?;
    let current = current.clone();
    let each_morning = Job::new("0 0 6 * * *", move |_, _| {
        warn_of_expiring_certificates(&current.get())
    })?;
    scheduler.add(each_morning).await?;
    scheduler.start().await?;
    Ok(scheduler)
}

/// Does a chore now, in the background.
fn once(gateway: &Gateway, chore: impl Future<Output = Result<(), Error>> + Send + 'static) {
    gateway
        .services
        .spawn_resumable(async { report(chore.await) });
}

/// Does a chore again and again, on a timer that setting the clock does not affect.
fn repeat<F>(current: &Current, pause: Duration, chore: fn(Arc<Gateway>) -> F)
where
    F: Future<Output = Result<(), Error>> + Send + 'static,
{
    let services = current.get().services.clone();
    let shutdown = services.shutdown.clone();
    let current = current.clone();
    services.spawn_resumable(async move {
        while shutdown.run_until_cancelled(sleep(pause)).await.is_some() {
            report(chore(current.get()).await);
        }
    });
}

/// Closes the legs of the partners that a reload has removed. Requests that began under the `old`
/// configuration may still open such legs, so it goes on until they are over.
pub fn after_reload(current: &Current, old: &Arc<Gateway>) {
    let new = current.get();
    let stays = |partner: &Arc<Partner>| new.config.partner(Some(&partner.peer.key)).is_some();
    if old.config.partners.iter().all(stays) {
        return;
    }
    let current = current.clone();
    let old = Arc::downgrade(old);
    new.services.spawn_resumable(async move {
        loop {
            let is_last_round = old.strong_count() == 0;
            match close_legs_of_removed_partners(current.get()).await {
                Ok(()) if is_last_round => return,
                outcome => report(outcome),
            }
            sleep(SECOND).await;
        }
    });
}

/// Ends the wait for every partner that is not in the configuration, since its results would be refused.
async fn close_legs_of_removed_partners(gateway: Arc<Gateway>) -> Result<(), Error> {
    for partner in gateway.store.awaited_partners().await? {
        if gateway.config.partner(Some(partner.as_str())).is_some() {
            continue;
        }
        let closed = close_legs_of(&gateway.store, &partner).await?;
        if closed > 0 {
            tracing::warn!(
                "{partner} is no longer a partner: {closed} exchange(s) stopped waiting for it, with an error"
            );
        }
    }
    Ok(())
}

/// Returns how many exchanges were waiting for this partner.
async fn close_legs_of(store: &Store, partner: &HomeCommunityId) -> Result<usize, Error> {
    let mut closed = 0;
    let mut cursor = None;
    loop {
        let ids = store.awaiting(partner, cursor, AT_ONCE).await?;
        let mut changes = Vec::new();
        for &id in &ids {
            let partner = partner.clone();
            changes.push(store.apply(id, move |exchange| {
                exchange.remove_partner(&partner, Utc::now())
            }));
        }
        for outcome in join_all(changes).await {
            match outcome {
                Ok(true) => closed += 1,
                Ok(false) | Err(Error::Refused(_)) => {}
                Err(error) => return Err(error),
            }
        }
        if ids.len() < AT_ONCE {
            return Ok(closed);
        }
        cursor = ids.last().copied();
    }
}

/// Gives each exchange that has reached `expire_after` its final message.
async fn expire(gateway: Arc<Gateway>) -> Result<(), Error> {
    loop {
        let now = Utc::now();
        let due = gateway.store.due(Task::Expire, now, AT_ONCE).await?;
        let mut changes = Vec::new();
        for &id in &due {
            trace::span(id).in_scope(|| tracing::warn!("expired before every leg had finished"));
            changes.push(
                gateway
                    .store
                    .apply(id, move |exchange| exchange.expire(now)),
            );
        }
        try_join_all(changes).await?;
        if due.len() < AT_ONCE {
            return Ok(());
        }
    }
}

/// Deletes the records whose time is over: finished exchanges, releases, and what other nodes have left.
async fn forget(gateway: Arc<Gateway>) -> Result<(), Error> {
    let store = &gateway.store;
    let now = Utc::now();
    store
        .forget_finished(now - gateway.config.deferred.keep_finished)
        .await?;
    if let Some(lease) = store.database().lease() {
        store.forget_calls(now).await?;
        let made_before = now - lease * ORPHANED_AFTER_LEASES;
        store.database().sweep(made_before.into()).await?;
    }
    store.forget_releases(now).await?;
    Ok(())
}

/// Removes the files that a crash left in the data directory without a record.
async fn sweep(gateway: Arc<Gateway>, made_before: Timestamp) -> Result<(), Error> {
    for database in gateway.services.databases() {
        if !database.is_shared() {
            database.sweep(made_before.into()).await?;
        }
    }
    Ok(())
}

async fn delete_old_audit_files(gateway: Arc<Gateway>) -> Result<(), Error> {
    let Some(keep) = gateway.config.audit.keep else {
        return Ok(());
    };
    let directory = gateway.auditor.trail.directory.clone();
    let deletable = match gateway.config.audit.repository {
        Some(_) => syslog::Deletable::Shipped,
        None => syslog::Deletable::All,
    };
    disk::blocking(move || Ok(syslog::delete_old(&directory, keep, deletable)?)).await?;
    Ok(())
}

fn warn_of_expiring_certificates(gateway: &Gateway) {
    for (_, certificate) in gateway.config.certificates() {
        if let Some(warning) = certificate.expiry_warning() {
            tracing::warn!("{warning}");
        }
    }
}

fn report(outcome: Result<(), Error>) {
    if let Err(error) = outcome {
        tracing::error!("housekeeping failed: {error}");
    }
}
