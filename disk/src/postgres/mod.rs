//! The same records and files in PostgreSQL, for several nodes.
//!
//! Writers on all nodes take turns under one advisory lock, so a change sees what it would in sled.

mod files;
mod leases;
mod migrations;
mod session;
mod settings;

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use deadpool_postgres::Pool;
pub use leases::Candidate;
pub(crate) use session::Session;
pub use settings::{BadSettings, Settings};
use tokio::runtime::Handle;
use uuid::Uuid;

use crate::database::{Job, group};
use crate::transaction::{Source, Writes};
use crate::{Error, Transaction};

/// An entry of a B-tree holds 2,704 bytes, with its header.
const MAX_KEY: usize = 2690;

pub(crate) struct Cluster {
    pub settings: Settings,
    /// This process, as leases name it.
    node: Uuid,
    pool: Pool,
    /// For the writer and the leases, which must not queue behind documents.
    control: Pool,
    pub spool: Arc<Path>,
    pub commits: AtomicU64,
    pub runtime: Handle,
}

#[derive(Clone, Copy)]
pub(crate) enum Mode {
    Read,
    /// Adds files, which nobody else knows of yet.
    Save,
    Claim,
    Write,
}

impl Cluster {
    pub async fn connect(
        settings: Settings,
        spool: Arc<Path>,
        format: u32,
    ) -> Result<Arc<Self>, Error> {
        let (pool, control) = (settings.pool(16)?, settings.pool(3)?);
        let (node, commits, runtime) = (Uuid::new_v4(), AtomicU64::new(0), Handle::current());
        let cluster = Arc::new(Self {
            settings,
            node,
            pool,
            control,
            spool,
            commits,
            runtime,
        });
        migrations::apply(cluster.begin(Mode::Write).await?, format).await?;
        Ok(cluster)
    }

    pub async fn begin(self: &Arc<Self>, mode: Mode) -> Result<Session, Error> {
        // The database ends the session of a node that stalls while it holds locks, or holds back a vacuum.
        let (brief, long) = (self.settings.lease.as_millis() / 2, 3_600_000);
        const DURABLE: &str = "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'";
        let (pool, isolation, idle, then) = match mode {
            Mode::Read => (&self.pool, "REPEATABLE READ READ ONLY", long, String::new()),
            Mode::Save => (&self.pool, "READ COMMITTED", long, DURABLE.to_owned()),
            // A lease that a crash of the database forgets costs only a repeat.
            Mode::Claim => (
                &self.control,
                "READ COMMITTED",
                brief,
                "SET LOCAL synchronous_commit = off".to_owned(),
            ),
            Mode::Write => (
                &self.control,
                "READ COMMITTED",
                brief,
                format!(
                    "{DURABLE}; SELECT pg_advisory_xact_lock(hashtext('xca ' || current_schema))"
                ),
            ),
        };
        // Closing a connection does not stop a statement that waits, so the database must give up first.
        let sql = format!(
            "BEGIN ISOLATION LEVEL {isolation}; SET LOCAL statement_timeout = '25s'; SET LOCAL idle_in_transaction_session_timeout = {idle}; {then}"
        );
        Session::begin(self.clone(), pool, &sql).await
    }

    /// The writer's thread.
    pub fn write(self: Arc<Self>, queue: &mpsc::Receiver<Job>) {
        while let Ok(first) = queue.recv() {
            self.run(Mode::Write, group(first, queue, Duration::ZERO));
        }
    }

    /// Runs jobs in one transaction. Blocks.
    pub fn run(self: &Arc<Self>, mode: Mode, jobs: impl Iterator<Item = Job>) {
        let session = match self.runtime.block_on(self.begin(mode)) {
            Ok(session) => session,
            Err(error) => return jobs.for_each(|job| job(Err(error.clone())).1(Ok(()))),
        };
        let (mut replies, mut outcome, mut dirty) = (Vec::new(), Ok(()), false);
        for job in jobs {
            let mut transaction = Transaction::new(Source::Postgres(&session));
            let (apply, reply) = job(outcome.clone().map(|()| &mut transaction));
            // The database would refuse it, and with it the others of its group.
            if transaction
                .writes
                .iter()
                .any(|(key, value)| key.len() > MAX_KEY && value.is_some())
            {
                reply(Err(Error::Io(format!(
                    "an id makes a key longer than PostgreSQL's limit of {MAX_KEY} bytes"
                ))));
                continue;
            }
            if apply {
                dirty |= !transaction.writes.is_empty();
                let released: Vec<_> = transaction.released.iter().map(|(id, _)| id.0).collect();
                outcome = session.wait(session.apply(transaction.writes, &released));
            }
            replies.push(reply);
        }
        let outcome = outcome.and_then(|()| self.runtime.block_on(session.commit()));
        self.commits.fetch_add(dirty.into(), Ordering::Relaxed);
        replies.into_iter().for_each(|reply| reply(outcome.clone()));
    }

    pub async fn size(self: &Arc<Self>) -> Result<u64, Error> {
        let session = self.begin(Mode::Read).await?;
        let sql =
            "SELECT pg_total_relation_size('xca_records') + pg_total_relation_size('xca_chunks')";
        let size = session
            .column::<i64>(sql, &[])
            .await?
            .iter()
            .sum::<i64>()
            .unsigned_abs();
        session.commit().await.map(|()| size)
    }
}

impl Session {
    pub fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        Ok(self
            .wait(self.column(
                "SELECT value FROM xca_records WHERE key = $1",
                &[&key.as_bytes()],
            ))?
            .pop())
    }

    /// Keys strictly between two others.
    pub fn scan(
        &self,
        after: &str,
        before: &str,
        limit: usize,
        backwards: bool,
    ) -> Result<Vec<Vec<u8>>, Error> {
        let sql = match backwards {
            false => {
                "SELECT key FROM xca_records WHERE key > $1 AND key < $2 ORDER BY key LIMIT $3"
            }
            true => {
                "SELECT key FROM xca_records WHERE key > $1 AND key < $2 ORDER BY key DESC LIMIT $3"
            }
        };
        let limit = i64::try_from(limit).unwrap_or(i64::MAX);
        self.wait(self.column(sql, &[&after.as_bytes(), &before.as_bytes(), &limit]))
    }

    pub fn count(&self, after: &str, before: &str, limit: usize) -> Result<usize, Error> {
        let sql = "SELECT count(*) FROM (SELECT FROM xca_records WHERE key > $1 AND key < $2 LIMIT $3) AS keys";
        let limit = i64::try_from(limit).unwrap_or(i64::MAX);
        let count =
            self.wait(self.column::<i64>(sql, &[&after.as_bytes(), &before.as_bytes(), &limit]))?;
        Ok(count.into_iter().flat_map(usize::try_from).sum())
    }

    pub async fn apply(&self, writes: Writes, released: &[Uuid]) -> Result<(), Error> {
        // In statements of a bounded size, since each has a time limit.
        let (mut writes, mut released) = (writes.into_iter().peekable(), released);
        while writes.peek().is_some() || !released.is_empty() {
            self.apply_some(
                writes.by_ref().take(2000).collect(),
                std::mem::take(&mut released),
            )
            .await?;
        }
        Ok(())
    }

    async fn apply_some(
        &self,
        writes: Vec<(String, Option<Vec<u8>>)>,
        released: &[Uuid],
    ) -> Result<(), Error> {
        let (mut keys, mut values, mut removed) = (Vec::new(), Vec::new(), Vec::new());
        for (key, value) in writes {
            if value.is_some() {
                &mut keys
            } else {
                &mut removed
            }
            .push(key.into_bytes());
            values.extend(value);
        }
        let sql = "WITH records AS (DELETE FROM xca_records WHERE key = ANY($3)),
                        files AS (DELETE FROM xca_chunks WHERE file = ANY($4))
                   INSERT INTO xca_records SELECT * FROM unnest($1::bytea[], $2::bytea[])
                   ON CONFLICT (key) DO UPDATE SET value = excluded.value";
        self.execute(sql, &[&keys, &values, &removed, &released])
            .await
    }
}
