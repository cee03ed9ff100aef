//! The task that ships records as they are written, and tries again when that fails.

use std::io;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::batch::Batch;
use super::settings::{REPOSITORY_TIMEOUT, Settings};
use super::{tls, udp};
use crate::audit::cursor::Cursor;
use crate::transport::tls::explain;

/// The pause between rounds while all is well, in which records gather. Each failure doubles it.
const SHORTEST_PAUSE: Duration = Duration::from_millis(200);

/// The longest pause after failures, and the longest wait for a new record.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// Ships records as they are written. Once `trail_ended` is cancelled, it ships what is left and returns.
pub async fn run(current: impl Fn() -> Settings, trail_ended: CancellationToken) {
    let mut pause = SHORTEST_PAUSE;
    loop {
        let is_last_round = trail_ended.is_cancelled();
        match ship_backlog(&current).await {
            Ok(()) => {
                pause = SHORTEST_PAUSE;
                let settings = current();
                let new_records = timeout(LONGEST_PAUSE, settings.auditor.trail.written());
                trail_ended.run_until_cancelled(new_records).await;
            }
            Err(error) => {
                let is_first_failure = pause == SHORTEST_PAUSE;
                if is_first_failure {
                    warn_unreachable(&error);
                }
                pause = (pause * 2).min(LONGEST_PAUSE);
            }
        }
        if is_last_round {
            return;
        }
        trail_ended.run_until_cancelled(sleep(pause)).await;
    }
}

fn warn_unreachable(error: &io::Error) {
    let cause = explain(error).unwrap_or_else(|| error.to_string());
    tracing::warn!("the audit repository cannot be reached, and records wait on disk: {cause}");
}

/// Sends all records that wait, and saves the cursor as it goes.
async fn ship_backlog(current: &impl Fn() -> Settings) -> io::Result<()> {
    loop {
        // Under steady traffic this loop does not end, and must still notice a reload.
        let settings = &current();
        let Some(repository) = &settings.config.audit.repository else {
            return Ok(());
        };
        let limit = if repository.over_tls {
            tls::BATCH_SIZE
        } else {
            udp::MAX_DATAGRAM as u64
        };
        let start = load_cursor(settings).await?;
        let batch = Batch::read(settings, start, limit).await?;
        if batch.is_empty() {
            return Ok(());
        }
        let shipped = if repository.over_tls {
            tls::send(settings, repository, batch).await?
        } else {
            let messages = batch.messages(settings);
            timeout(REPOSITORY_TIMEOUT, udp::send(repository, &messages)).await??;
            batch.end
        };
        save_cursor(settings, shipped).await?;
    }
}

async fn load_cursor(settings: &Settings) -> io::Result<Cursor> {
    let directory = settings.auditor.trail.directory.clone();
    Ok(spawn_blocking(move || Cursor::load(&directory)).await?)
}

async fn save_cursor(settings: &Settings, cursor: Cursor) -> io::Result<()> {
    let directory = settings.auditor.trail.directory.clone();
    spawn_blocking(move || cursor.save(&directory)).await?
}
