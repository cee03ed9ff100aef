//! What lasts as long as the process: the stores, the audit trail, and the tasks.

use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use deferred_store::Store;
use registry::Registry;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::upgrade;
use crate::audit::Trail;
use crate::config::{self, Config};
use crate::telemetry::metrics::Metrics;
use crate::transport::outbound::WaitingCalls;
use crate::transport::quota::Quota;

const EXCHANGES: &str = "exchanges";
const REGISTRY: &str = "registry";

/// The stores' folders in the data directory, in the order of [`Services::databases`].
pub const STORES: [&str; 2] = [EXCHANGES, REGISTRY];

/// The key of the record that says which community a shared store belongs to.
pub const OWNER: &str = "community";

/// All that a reload of the configuration leaves as it is.
pub struct Services {
    pub(super) store: Store,
    pub(super) registry: Option<Registry>,
    pub(super) trail: Arc<Trail>,
    pub(super) waiting_calls: WaitingCalls,
    /// The memory that large messages share.
    pub(super) memory: soap::MemoryBudget,
    /// The directory in which documents wait while they pass through.
    pub spool: Arc<Path>,
    pub metrics: Arc<Metrics>,
    /// Counts the calls to the backend that have outlasted their responses.
    pub late_calls: Quota,
    /// Where the local listener really is, once it is bound.
    pub local_address: SocketAddr,
    /// Where the partner listener really is, once it is bound.
    pub partner_address: SocketAddr,
    /// False in a command that has opened the stores because no gateway runs.
    pub is_serving: bool,
    /// The tasks that a shutdown waits for.
    pub tasks: TaskTracker,
    pub shutdown: CancellationToken,
    /// Keeps other processes out of the data directory.
    _lock: std::fs::File,
}

impl Services {
    /// Locks the data directory, and opens the stores and the audit trail.
    pub async fn open(config: &Config) -> anyhow::Result<Self> {
        let directory = &config.data_dir;
        let lock = lock_directory(directory).await?;
        let spool: Arc<Path> = directory.join("spool").into();

        let store = open_store(config, spool.clone()).await?;
        upgrade::add_missing_indexes(&store).await?;
        store.abandon_unanswered(chrono::Utc::now()).await?;
        let registry = match config.backend.registry {
            config::Registry::Embedded(_) => Some(Registry::open(&directory.join(REGISTRY)).await?),
            _ => None,
        };

        let _ = tokio::fs::remove_dir_all(&spool).await;
        tokio::fs::create_dir_all(&spool).await?;
        Ok(Self {
            store,
            registry,
            trail: Arc::new(open_trail(config).await?),
            waiting_calls: WaitingCalls::default(),
            memory: soap::MemoryBudget::default(),
            spool,
            metrics: Arc::default(),
            late_calls: Quota::default(),
            local_address: config.listen.local,
            partner_address: config.listen.partner,
            is_serving: false,
            tasks: TaskTracker::new(),
            shutdown: CancellationToken::new(),
            _lock: lock,
        })
    }

    /// The database of the exchanges, and that of the embedded registry if there is one.
    pub fn databases(&self) -> impl Iterator<Item = &disk::Database> {
        let mut databases = vec![self.store.database()];
        if let Some(registry) = &self.registry {
            databases.push(registry.database());
        }
        databases.into_iter()
    }

    /// Runs work that a shutdown may cut short after a moment's grace, since a restart takes it up again.
    pub fn spawn_resumable(&self, work: impl Future<Output = ()> + Send + 'static) {
        const GRACE: Duration = Duration::from_secs(2);
        let shutdown = self.shutdown.clone();
        let grace_is_over = async move {
            shutdown.cancelled().await;
            tokio::time::sleep(GRACE).await;
        };
        let work = work.in_current_span();
        self.tasks.spawn(async move {
            tokio::select! {
                () = work => {}
                () = grace_is_over => {}
            }
        });
    }
}

/// Creates the data directory if need be, keeps other users out of it, and locks it.
async fn lock_directory(directory: &Path) -> anyhow::Result<std::fs::File> {
    let path = directory.to_owned();
    let lock = move || {
        disk::create_private_directory(&path)?;
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o700))?;
        disk::lock(&path)
    };
    disk::blocking(lock)
        .await
        .with_context(|| format!("cannot use the data directory {}", directory.display()))
}

/// Opens the store of exchanges: in the data directory, or in PostgreSQL.
async fn open_store(config: &Config, spool: Arc<Path>) -> anyhow::Result<Store> {
    let folder = config.data_dir.join(EXCHANGES);
    let Some(settings) = config.postgres.clone() else {
        return Ok(Store::open(&folder).await?);
    };
    anyhow::ensure!(
        !tokio::fs::try_exists(&folder).await?,
        "the exchanges in {} would be left behind; take a `backup` without store.postgres, move the data directory aside, and `restore` with it",
        folder.display()
    );
    let store = Store::connect(settings, spool).await?;
    let ours = config.home.clone();
    let claim_ownership = store.database().write(move |transaction| {
        let owner = transaction.get(&disk::key(&[OWNER]))?.unwrap_or(ours);
        transaction.put(disk::key(&[OWNER]), &owner)?;
        Ok::<_, disk::Error>(owner)
    });
    let owner = claim_ownership.await?;
    anyhow::ensure!(
        owner == config.home,
        "the database belongs to the community {owner}; give each community its own"
    );
    Ok(store)
}

async fn open_trail(config: &Config) -> anyhow::Result<Trail> {
    let directory = config.data_dir.join("audit");
    let rotate_at = config.audit.rotate_at;
    disk::blocking(move || Trail::open(directory, rotate_at))
        .await
        .context("cannot open the audit trail")
}
