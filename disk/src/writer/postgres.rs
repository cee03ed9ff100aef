//! Writes to PostgreSQL: commits each group of jobs as one SQL transaction.

use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::job::{Group, Job};
use crate::postgres::{Cluster, Mode};
use crate::records::Writes;
use crate::source::Source;
use crate::{Error, Transaction};

/// The longest key in bytes. An entry of a B-tree holds 2,704 bytes, with its header.
const MAX_KEY: usize = 2690;

/// Commits the jobs of the queue until it is closed.
pub fn run(cluster: &Arc<Cluster>, queue: &mpsc::Receiver<Job>) {
    while let Ok(first) = queue.recv() {
        let group = Group::new(first, queue, Duration::ZERO);
        commit(cluster, Mode::Write, group);
    }
}

/// Runs jobs in one SQL transaction, commits it, and answers them. Blocks.
pub fn commit(cluster: &Arc<Cluster>, mode: Mode, jobs: impl IntoIterator<Item = Job>) {
    let session = match cluster.runtime.block_on(cluster.begin(mode)) {
        Ok(session) => session,
        Err(error) => {
            for job in jobs {
                job.fail(error.clone());
            }
            return;
        }
    };
    let mut replies = Vec::new();
    let mut has_written = false;
    // Once one job's writes could not be applied, the later jobs fail without running.
    let mut applied: Result<(), Error> = Ok(());
    for job in jobs {
        let mut transaction = Transaction::new(Source::Postgres(&session));
        let finished = match &applied {
            Ok(()) => job.run(Ok(&mut transaction)),
            Err(error) => job.run(Err(error.clone())),
        };
        if let Err(error) = check_key_lengths(&transaction.writes) {
            finished.reply.send(Err(error));
            continue;
        }
        if finished.succeeded {
            has_written |= !transaction.writes.is_empty();
            let released: Vec<_> = transaction
                .released
                .iter()
                .map(|file| file.id.uuid())
                .collect();
            applied = session.wait(session.apply(transaction.writes, &released));
        }
        replies.push(finished.reply);
    }

    let committed = applied.and_then(|()| cluster.runtime.block_on(session.commit()));
    if has_written {
        cluster.commits.fetch_add(1, Ordering::Relaxed);
    }
    for reply in replies {
        reply.send(committed.clone());
    }
}

/// Refuses a key that the database would refuse, since that would fail the job's whole group.
fn check_key_lengths(writes: &Writes) -> Result<(), Error> {
    for (key, value) in writes {
        if key.len() > MAX_KEY && value.is_some() {
            return Err(Error::Io(format!(
                "an id makes a key longer than PostgreSQL's limit of {MAX_KEY} bytes"
            )));
        }
    }
    Ok(())
}
