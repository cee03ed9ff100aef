//! Expiry, retention and other chores, on a schedule.

use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use deferred_store::{Error, Task, Timestamp};
use futures_util::future::{join_all, try_join_all};
use tokio_cron_scheduler::{Job, JobScheduler, JobSchedulerError};

use crate::state::{Current, Gateway};

/// Far longer than any file waits for its record.
const ORPHANED_AFTER: Duration = Duration::from_secs(6 * 3600);

/// In a shared store a file is swept after so many leases. A record that comes later still is refused.
const ORPHANED_AFTER_LEASES: u32 = 30;

/// How many exchanges a chore changes together.
const AT_ONCE: usize = 1000;

const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

/// Call it before any request is taken: it sweeps up whatever is older than itself.
pub async fn start(current: &Current) -> Result<JobScheduler, JobSchedulerError> {
    let gateway = current.get();
    let leftovers = sweep(gateway.clone(), Utc::now() - Duration::from_millis(1));
    gateway
        .services
        .spawn_resumable(async { report(leftovers.await) });
    let removals = close_legs_of_removed_partners(gateway.clone());
    gateway
        .services
        .spawn_resumable(async { report(removals.await) });
    repeat(current, SECOND, expire);
    repeat(current, SECOND, forget);
    repeat(current, HOUR, |gateway| {
        sweep(gateway, Utc::now() - ORPHANED_AFTER)
    });
    repeat(current, HOUR, delete_old_audit_files);

    // This one is meant for a time of day, so it alone goes by the clock.
    let scheduler = JobScheduler::new().await?;
    let current = current.clone();
    scheduler
        .add(Job::new("0 0 6 * * *", move |_, _| {
            warn_of_expiring_certificates(&current.get())
        })?)
        .await?;
    scheduler.start().await?;
    Ok(scheduler)
}

/// Does a chore again and again, on a timer that setting the clock does not affect.
fn repeat<F>(current: &Current, pause: Duration, chore: fn(Arc<Gateway>) -> F)
where
    F: Future<Output = Result<(), Error>> + Send + 'static,
{
    let current = current.clone();
    let shutdown = current.get().services.shutdown.clone();
    current.get().services.spawn_resumable(async move {
        while shutdown
            .run_until_cancelled(tokio::time::sleep(pause))
            .await
            .is_some()
        {
            report(chore(current.get()).await);
        }
    });
}

/// Closes the legs of the partners that a reload has removed. Requests that began under the `old`
/// configuration may still open such legs, so it goes on until they are over.
pub fn after_reload(current: &Current, old: &Arc<Gateway>) {
    let new = current.get();
    if old
        .config
        .partners
        .iter()
        .all(|partner| new.config.partner(Some(&partner.peer.key)).is_some())
    {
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
            tokio::time::sleep(SECOND).await;
        }
    });
}

/// Ends the wait for every partner that is not in the configuration, since its results would be refused.
async fn close_legs_of_removed_partners(gateway: Arc<Gateway>) -> Result<(), Error> {
    for partner in gateway.store.awaited_partners().await? {
        if gateway.config.partner(Some(partner.as_str())).is_some() {
            continue;
        }
        let mut closed = 0;
        let mut cursor = None;
        loop {
            let ids = gateway.store.awaiting(&partner, cursor, AT_ONCE).await?;
            let close = |&id| {
                let partner = partner.clone();
                gateway.store.apply(id, move |exchange| {
                    exchange.remove_partner(&partner, Utc::now())
                })
            };
            for outcome in join_all(ids.iter().map(close)).await {
                match outcome {
                    Ok(true) => closed += 1,
                    Ok(false) | Err(Error::Refused(_)) => {}
                    Err(error) => return Err(error),
                }
            }
            cursor = ids.last().copied();
            if ids.len() < AT_ONCE {
                break;
            }
        }
        if closed > 0 {
            tracing::warn!(
                "{partner} is no longer a partner: {closed} exchange(s) stopped waiting for it, with an error"
            );
        }
    }
    Ok(())
}

async fn expire(gateway: Arc<Gateway>) -> Result<(), Error> {
    loop {
        let now = Utc::now();
        let due = gateway.store.due(Task::Expire, now, AT_ONCE).await?;
        due.iter().for_each(|id| {
            crate::telemetry::trace::span(*id)
                .in_scope(|| tracing::warn!("expired before every leg had finished"))
        });
        try_join_all(due.iter().map(|&id| {
            gateway
                .store
                .apply(id, move |exchange| exchange.expire(now))
        }))
        .await?;
        if due.len() < AT_ONCE {
            return Ok(());
        }
    }
}

async fn forget(gateway: Arc<Gateway>) -> Result<(), Error> {
    let now = Utc::now();
    gateway
        .store
        .forget_finished(now - gateway.config.deferred.keep_finished)
        .await?;
    if let Some(lease) = gateway.store.database().lease() {
        gateway.store.forget_calls(now).await?;
        gateway
            .store
            .database()
            .sweep((now - lease * ORPHANED_AFTER_LEASES).into())
            .await?;
    }
    Ok(gateway.store.forget_releases(now).await?)
}

/// Removes the files that a crash left without a record.
async fn sweep(gateway: Arc<Gateway>, made_before: Timestamp) -> Result<(), Error> {
    for database in gateway
        .services
        .databases()
        .filter(|database| !database.is_shared())
    {
        database.sweep(made_before.into()).await?;
    }
    Ok(())
}

async fn delete_old_audit_files(gateway: Arc<Gateway>) -> Result<(), Error> {
    let Some(keep) = gateway.config.audit.keep else {
        return Ok(());
    };
    Ok(disk::blocking(move || {
        Ok(crate::audit::syslog::delete_old(
            &gateway.auditor.trail.directory,
            keep,
            gateway.config.audit.repository.is_some(),
        )?)
    })
    .await?)
}

fn warn_of_expiring_certificates(gateway: &Gateway) {
    for warning in gateway
        .config
        .certificates()
        .iter()
        .filter_map(|(_, certificate)| certificate.expiry_warning())
    {
        tracing::warn!("{warning}");
    }
}

fn report(outcome: Result<(), Error>) {
    if let Err(error) = outcome {
        tracing::error!("housekeeping failed: {error}");
    }
}
