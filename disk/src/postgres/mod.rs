//! The same records and files in PostgreSQL, for several nodes.
//!
//! Writers on all nodes take turns under one advisory lock, so a change sees what it would in sled.

mod files;
mod leases;
mod migrations;
mod records;
mod session;
mod settings;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use deadpool_postgres::Pool;
pub use leases::Candidate;
pub(crate) use session::Session;
pub use settings::{BadSettings, Settings};
use tokio::runtime::Handle;
use uuid::Uuid;

use crate::Error;

const POOL_SIZE: usize = 16;
const CONTROL_POOL_SIZE: usize = 3;
/// How long a transaction that holds no locks may be idle, in milliseconds.
const LONG_IDLE_TIMEOUT: u128 = 3_600_000;
/// Makes a commit wait for the disk, even if the server is set not to.
const DURABLE: &str = "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'";

/// This node's connections to the database that all nodes share.
pub(crate) struct Cluster {
    pub settings: Settings,
    /// The id under which this process takes leases.
    node: Uuid,
    pool: Pool,
    /// Connections for the writer and the leases, which must not queue behind documents.
    control_pool: Pool,
    /// The directory to which files are copied when they are read.
    pub spool: Arc<Path>,
    /// How many transactions have written something.
    pub commits: AtomicU64,
    pub runtime: Handle,
}

/// What an SQL transaction is for.
#[derive(Clone, Copy)]
pub(crate) enum Mode {
    /// Reads a consistent state.
    Read,
    /// Adds files, which nobody else knows of yet.
    Save,
    /// Takes, renews or ends leases, without waiting for writers.
    Claim,
    /// Changes records, under the advisory lock.
    Write,
}

impl Cluster {
    /// Connects to the database, and creates or migrates its tables.
    pub async fn connect(
        settings: Settings,
        spool: Arc<Path>,
        format: u32,
    ) -> Result<Arc<Self>, Error> {
        let pool = settings.pool(POOL_SIZE)?;
        let control_pool = settings.pool(CONTROL_POOL_SIZE)?;
        let cluster = Arc::new(Self {
            settings,
            node: Uuid::new_v4(),
            pool,
            control_pool,
            spool,
            commits: AtomicU64::new(0),
            runtime: Handle::current(),
        });
        migrations::apply(cluster.begin(Mode::Write).await?, format).await?;
        Ok(cluster)
    }

    pub async fn begin(self: &Arc<Self>, mode: Mode) -> Result<Session, Error> {
        let pool = match mode {
            Mode::Read | Mode::Save => &self.pool,
            Mode::Claim | Mode::Write => &self.control_pool,
        };
        Session::begin(self.clone(), pool, &self.begin_script(mode)).await
    }

    /// The statements that begin a transaction, and set its time limits, durability and lock.
    fn begin_script(&self, mode: Mode) -> String {
        let isolation = match mode {
            Mode::Read => "REPEATABLE READ READ ONLY",
            Mode::Save | Mode::Claim | Mode::Write => "READ COMMITTED",
        };
        // The database ends the session of a node that stalls while it holds locks, or holds back a vacuum.
        let idle = match mode {
            Mode::Read | Mode::Save => LONG_IDLE_TIMEOUT,
            Mode::Claim | Mode::Write => self.settings.lease.as_millis() / 2,
        };
        let setup = match mode {
            Mode::Read => String::new(),
            Mode::Save => DURABLE.to_owned(),
            // A lease that a crash of the database forgets costs only a repeat.
            Mode::Claim => "SET LOCAL synchronous_commit = off".to_owned(),
            Mode::Write => format!(
                "{DURABLE}; SELECT pg_advisory_xact_lock(hashtext('xca ' || current_schema))"
            ),
        };
        // Closing a connection does not stop a statement that waits, so the database must give up first.
        format!(
            "BEGIN ISOLATION LEVEL {isolation}; SET LOCAL statement_timeout = '25s'; SET LOCAL idle_in_transaction_session_timeout = {idle}; {setup}"
        )
    }

    /// Returns the size of the records and files in bytes.
    pub async fn size(self: &Arc<Self>) -> Result<u64, Error> {
        let session = self.begin(Mode::Read).await?;
        let sql =
            "SELECT pg_total_relation_size('xca_records') + pg_total_relation_size('xca_chunks')";
        let rows: Vec<i64> = session.column(sql, &[]).await?;
        session.commit().await?;
        Ok(rows.iter().sum::<i64>().unsigned_abs())
    }
}
