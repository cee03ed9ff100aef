//! Expiry, retention and other chores, on a schedule.

use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use deferred_store::{Error, Task, Timestamp};
use futures_util::future::try_join_all;
use tokio::sync::Semaphore;
use tokio_cron_scheduler::{Job, JobScheduler, JobSchedulerError};

use crate::gateway::{Current, Gateway};

/// Far longer than any file waits for its record.
const ORPHANED_AFTER: Duration = Duration::from_secs(6 * 3600);

/// In a shared store a file is swept after so many leases. A record that comes later still is refused.
const ORPHANED_AFTER_LEASES: u32 = 30;

/// Call it before any request is taken: it sweeps up whatever is older than itself.
pub async fn start(current: &Current) -> Result<JobScheduler, JobSchedulerError> {
    let leftovers = sweep(current.get(), Utc::now() - Duration::from_millis(1));
    current.get().spawn_resumable(async { report(leftovers.await) });
    let scheduler = JobScheduler::new().await?;
    scheduler.add(job("* * * * * *", current, expire)?).await?;
    scheduler.add(job("* * * * * *", current, forget)?).await?;
    scheduler
        .add(job("0 17 * * * *", current, |gateway| sweep(gateway, Utc::now() - ORPHANED_AFTER))?)
        .await?;
    scheduler.add(job("0 23 * * * *", current, delete_old_audit_files)?).await?;
    scheduler.add(job("0 0 6 * * *", current, warn_of_expiring_certificates)?).await?;
    scheduler.start().await?;
    Ok(scheduler)
}

/// The scheduler lets runs overlap; here a run is skipped while the last is still going.
fn job<F>(schedule: &str, current: &Current, chore: fn(Arc<Gateway>) -> F) -> Result<Job, JobSchedulerError>
where
    F: Future<Output = Result<(), Error>> + Send + 'static,
{
    let (current, running) = (current.clone(), Arc::new(Semaphore::new(1)));
    Job::new(schedule, move |_, _| {
        let Ok(permit) = running.clone().try_acquire_owned() else { return };
        let chore = chore(current.get());
        current.get().spawn_resumable(async move {
            report(chore.await);
            drop(permit);
        });
    })
}

async fn expire(gateway: Arc<Gateway>) -> Result<(), Error> {
    const AT_ONCE: usize = 1000;
    loop {
        let now = Utc::now();
        let due = gateway.store.due(Task::Expire, now, AT_ONCE).await?;
        due.iter().for_each(|id| {
            crate::trace::span(*id).in_scope(|| tracing::warn!("expired before every leg had finished"))
        });
        try_join_all(due.iter().map(|&id| gateway.store.apply(id, move |exchange| exchange.expire(now))))
            .await?;
        if due.len() < AT_ONCE {
            return Ok(());
        }
    }
}

async fn forget(gateway: Arc<Gateway>) -> Result<(), Error> {
    let now = Utc::now();
    gateway.store.forget_finished(now - gateway.config.deferred.keep_finished).await?;
    if let Some(lease) = gateway.store.database().lease() {
        gateway.store.forget_calls(now).await?;
        gateway.store.database().sweep((now - lease * ORPHANED_AFTER_LEASES).into()).await?;
    }
    Ok(gateway.store.forget_releases(now).await?)
}

/// Removes the files that a crash left without a record.
async fn sweep(gateway: Arc<Gateway>, made_before: Timestamp) -> Result<(), Error> {
    for database in gateway.databases().filter(|database| !database.is_shared()) {
        database.sweep(made_before.into()).await?;
    }
    Ok(())
}

async fn delete_old_audit_files(gateway: Arc<Gateway>) -> Result<(), Error> {
    let Some(keep) = gateway.config.audit.keep else { return Ok(()) };
    Ok(disk::blocking(move || {
        Ok(crate::audit::syslog::delete_old(
            &gateway.trail.directory,
            keep,
            gateway.config.audit.repository.is_some(),
        )?)
    })
    .await?)
}

async fn warn_of_expiring_certificates(gateway: Arc<Gateway>) -> Result<(), Error> {
    for warning in
        gateway.config.certificates().iter().filter_map(|(_, certificate)| certificate.expiry_warning())
    {
        tracing::warn!("{warning}");
    }
    Ok(())
}

fn report(outcome: Result<(), Error>) {
    if let Err(error) = outcome {
        tracing::error!("housekeeping failed: {error}");
    }
}
