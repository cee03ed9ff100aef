//! Keeps exchanges as records, with their results in files.

mod census;
mod claim;
mod cleanup;
mod footprint;
mod index;
mod list;
mod node;
mod releases;
mod replies;
mod results;
mod supersede;
mod update;
mod upgrade;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use claim::Due;
use disk::{Database, Transaction};
pub use index::Filter;
pub use list::Page;
pub use node::Claim;
pub use releases::Release;
#[allow(deprecated)]
pub use replies::Parcel;
pub use replies::{RawMessage, RelayOutcome};
#[allow(deprecated)]
pub use update::Alongside;
pub use update::UpdateOptions;

use self::node::NodeState;
use crate::{Exchange, ExchangeId, Refusal};

/// The version of the stored records.
///
/// Format 2 reads 1 as it is, and adds values in pieces and files in packs. Format 3 adds gaps,
/// scans and the indexes that [`Store::add_missing_indexes`] fills.
const FORMAT: u32 = 3;
/// How often a node looks for what another node may have changed.
pub const POLL: Duration = Duration::from_millis(100);

/// Why a change to an exchange failed.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The database could not be read or written.
    #[error(transparent)]
    Store(#[from] disk::Error),
    /// The change was refused, and the exchange is as it was.
    #[error(transparent)]
    Refused(#[from] Refusal),
}

/// A handle to the stored exchanges, and to those that this node has only in memory.
#[derive(Clone)]
pub struct Store {
    database: Database,
    node: Arc<NodeState>,
}

impl Store {
    /// Opens or creates a store in a directory, for this process alone.
    pub async fn open(directory: &Path) -> Result<Self, disk::Error> {
        let directory = directory.to_owned();
        Ok(Self {
            database: disk::blocking(move || Database::open(&directory, FORMAT)).await?,
            node: Arc::default(),
        })
    }

    /// Opens or creates a store in PostgreSQL, which any number of nodes can share.
    pub async fn connect(settings: disk::Settings, spool: Arc<Path>) -> Result<Self, disk::Error> {
        Ok(Self {
            database: Database::connect(settings, spool, FORMAT).await?,
            node: Arc::new(NodeState::shared()),
        })
    }

    /// The underlying database, in which the gateway keeps other records under keys of its own.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Makes an exchange visible. It reaches the disk only if someone defers (invariant 3).
    ///
    /// Nobody else works on it until the claim is dropped.
    pub fn begin(&self, exchange: Exchange) -> Claim {
        self.node.begin(exchange)
    }

    /// Makes an exchange that has begun visible to the other nodes too.
    pub async fn publish(&self, claim: &Claim) -> Result<(), Error> {
        if self.database.is_shared() {
            self.apply(claim.id, |_| ()).await
        } else {
            Ok(())
        }
    }

    /// Reads an exchange, whether it is on disk or only in memory.
    pub async fn get(&self, id: ExchangeId) -> Result<Option<Exchange>, disk::Error> {
        // Memory first: an exchange leaves it only after it has reached the disk.
        let in_memory = self.node.exchange_in_memory(id);
        let on_disk = self
            .database
            .read(move |transaction| transaction.get(&index::exchange_key(id)))
            .await?;
        Ok(on_disk.or(in_memory))
    }

    /// Finds the exchange that has a partner leg, or a next message, with this id.
    pub async fn find(&self, correlation_id: &str) -> Result<Option<Exchange>, disk::Error> {
        if let Some(id) = self.node.correlate(correlation_id) {
            return self.get(id).await;
        }
        let prefix = index::correlation_prefix(correlation_id);
        let read = move |transaction: &Transaction<'_>| {
            let ids = transaction.members(&prefix)?;
            match ids.iter().find_map(|id| id.parse().ok()) {
                Some(id) => transaction.get(&index::exchange_key(id)),
                None => Ok(None),
            }
        };
        self.database.read(read).await
    }

    /// Completes after the next update of this exchange, and sometimes without one.
    pub fn changed(&self, id: ExchangeId) -> impl Future<Output = ()> {
        self.wait_or_poll(POLL, self.node.watchers(id).notified())
    }

    /// Waits for `event`. In a shared store it waits no longer than `poll`, since what other nodes
    /// do wakes nobody here.
    async fn wait_or_poll(&self, poll: Duration, event: impl Future<Output = ()>) {
        if self.node.is_shared {
            let _ = tokio::time::timeout(poll, event).await;
        } else {
            event.await;
        }
    }
}
