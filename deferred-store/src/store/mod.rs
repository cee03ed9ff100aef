//! Exchanges as records, with their results in files.

mod census;
mod claim;
mod index;
mod releases;
mod replies;
mod stored;

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use claim::{Claim, Due};
use disk::{Blob, Database, Transaction};
pub use index::{Filter, Page};
pub use releases::Release;
pub use replies::Parcel;
pub use stored::Stored;

use self::claim::Memory;
use crate::{Exchange, ExchangeId, Refusal, Task, Timestamp};

const FORMAT: u32 = 1;
/// How often one looks for what another node may have changed.
pub const POLL: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Store(#[from] disk::Error),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

#[derive(Clone)]
pub struct Store {
    database: Database,
    memory: Arc<Memory>,
}

/// What is written together with a change to an exchange.
#[derive(Default)]
pub struct Alongside {
    /// Just saved. Their files are removed unless the exchange then holds them.
    pub saved: Vec<Stored>,
    pub releases: Vec<Release>,
    /// The change is refused if this task has passed to another node.
    pub task: Option<Task>,
}

impl Alongside {
    pub fn saved<'a>(saved: impl IntoIterator<Item = &'a Stored>) -> Self {
        Self { saved: saved.into_iter().cloned().collect(), ..Self::default() }
    }

    pub fn under(self, claim: &Claim) -> Self {
        Self { task: Some(claim.task), ..self }
    }
}

impl Store {
    pub async fn open(directory: &Path) -> Result<Self, disk::Error> {
        let directory = directory.to_owned();
        Ok(Self {
            database: disk::blocking(move || Database::open(&directory, FORMAT)).await?,
            memory: Arc::default(),
        })
    }

    /// One that any number of nodes share.
    pub async fn connect(settings: disk::Settings, spool: Arc<Path>) -> Result<Self, disk::Error> {
        Ok(Self {
            database: Database::connect(settings, spool, FORMAT).await?,
            memory: Arc::new(Memory::shared()),
        })
    }

    /// For what else the gateway keeps, under keys of its own.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Makes an exchange visible. It reaches the disk only if someone defers (invariant 3).
    ///
    /// Nobody else works on it until the claim is dropped.
    pub fn begin(&self, exchange: Exchange) -> Claim {
        self.memory.begin(exchange)
    }

    /// Makes an exchange that has begun visible to the other nodes too.
    pub async fn publish(&self, claim: &Claim) -> Result<(), Error> {
        if self.database.is_shared() { self.apply(claim.id, |_| ()).await } else { Ok(()) }
    }

    /// Changes an exchange, and returns when that is durable. If `change` refuses, nothing changes.
    pub async fn update<T: Send + 'static>(
        &self,
        id: ExchangeId,
        alongside: Alongside,
        change: impl FnOnce(&mut Exchange) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Error> {
        let memory = self.memory.clone();
        let write = move |transaction: &mut Transaction<'_>| {
            let stored: Option<Exchange> = transaction.get(&index::exchange_key(id))?;
            let before = Footprint::of(stored.as_ref());
            let on_disk = stored.is_some();
            let mut exchange = stored.or_else(|| memory.visible(id));
            if memory.is_shared && !on_disk && exchange.is_some() {
                // From now on only the record counts: another node may end the exchange.
                memory.spend(id);
                transaction.lease_new(claim::lease(id, Task::Answer))?;
            }
            let result = match alongside.task {
                Some(task) if !transaction.holds(&claim::lease(id, task))? => Err(Refusal::Abandoned),
                _ => exchange.as_mut().ok_or(Refusal::Unknown).and_then(change),
            };
            let mut unused: Vec<Blob> = alongside.saved.iter().flat_map(Stored::files).cloned().collect();
            let mut kept: HashSet<_> = before.files.iter().map(|blob| blob.id).collect();
            if let Some(exchange) = exchange.filter(|_| result.is_ok()) {
                let after = Footprint::of(Some(&exchange).filter(|exchange| !exchange.is_spent()));
                if exchange.is_spent() {
                    memory.spend(id);
                    on_disk.then(|| transaction.remove(index::exchange_key(id)));
                } else {
                    transaction.put(index::exchange_key(id), &exchange)?;
                    memory.wake_courier();
                }
                after
                    .files
                    .iter()
                    .filter(|blob| !kept.contains(&blob.id))
                    .try_for_each(|blob| transaction.keep_file(blob))?;
                kept = after.files.iter().map(|blob| blob.id).collect();
                unused.extend(before.files);
                transaction.reindex(before.keys, after.keys);
                memory.census.recount(transaction, before.count, after.count)?;
                alongside.releases.iter().try_for_each(|release| release.write(transaction))?;
            }
            unused
                .iter()
                .filter(|blob| !kept.contains(&blob.id))
                .for_each(|blob| transaction.release_file(blob));
            Ok::<_, disk::Error>(result)
        };
        let result = self.database.write(write).await?;
        self.memory.watchers(id).notify_waiters();
        self.memory.is_shared.then(|| self.memory.wake_courier());
        Ok(result?)
    }

    /// [`Self::update`] with a change that cannot be refused.
    pub async fn apply<T: Send + 'static>(
        &self,
        id: ExchangeId,
        change: impl FnOnce(&mut Exchange) -> T + Send + 'static,
    ) -> Result<T, Error> {
        self.update(id, Alongside::default(), |exchange| Ok(change(exchange))).await
    }

    pub async fn get(&self, id: ExchangeId) -> Result<Option<Exchange>, disk::Error> {
        // Memory first: an exchange leaves it only after it has reached the disk.
        let visible = self.memory.visible(id);
        Ok(self
            .database
            .read(move |transaction| transaction.get(&index::exchange_key(id)))
            .await?
            .or(visible))
    }

    /// The exchange that has a leg, or a next message, with this id.
    pub async fn find(&self, correlation_id: &str) -> Result<Option<Exchange>, disk::Error> {
        let id = match self.memory.correlate(correlation_id) {
            Some(id) => Some(id),
            None => {
                let prefix = index::correlation_prefix(correlation_id);
                self.database
                    .read(move |transaction| transaction.members(&prefix))
                    .await?
                    .iter()
                    .find_map(|id| id.parse().ok())
            }
        };
        match id {
            Some(id) => self.get(id).await,
            None => Ok(None),
        }
    }

    /// Completes after the next update of this exchange, and sometimes without one.
    pub fn changed(&self, id: ExchangeId) -> impl Future<Output = ()> {
        self.or_soon(self.memory.watchers(id).notified())
    }

    /// What other nodes do wakes nobody here.
    async fn or_soon(&self, event: impl Future<Output = ()>) {
        match self.memory.is_shared {
            true => drop(tokio::time::timeout(POLL, event).await),
            false => event.await,
        }
    }

    /// Abandons what was being answered on a connection when the gateway stopped (invariant 10).
    /// In a shared store a courier does that, when the lease has run out.
    pub async fn abandon_unanswered(&self, now: Timestamp) -> Result<(), Error> {
        if self.memory.is_shared {
            return Ok(());
        }
        for id in self.due(Task::Answer, Timestamp::MAX_UTC, usize::MAX).await? {
            self.apply(id, move |exchange| {
                exchange.requester.reply_to.is_none().then(|| exchange.abandon(now))
            })
            .await?;
        }
        Ok(())
    }

    /// Deletes the exchanges that finished before `cutoff`. Returns how many.
    pub async fn forget_finished(&self, cutoff: Timestamp) -> Result<usize, disk::Error> {
        let mut count = 0;
        loop {
            let ids = self.due(Task::Forget, cutoff, 1000).await?;
            if ids.is_empty() {
                return Ok(count);
            }
            count += ids.len();
            let forget = move |transaction: &mut Transaction<'_>| {
                for id in ids {
                    let exchange: Option<Exchange> = transaction.get(&index::exchange_key(id))?;
                    let Footprint { keys, files, .. } = Footprint::of(exchange.as_ref());
                    transaction.reindex(keys, Vec::new());
                    files.iter().for_each(|blob| transaction.release_file(blob));
                    transaction.remove(index::exchange_key(id));
                }
                Ok::<_, disk::Error>(())
            };
            self.database.write(forget).await?;
        }
    }
}

/// What an exchange has in the store besides its record.
#[derive(Default)]
struct Footprint {
    keys: Vec<String>,
    files: Vec<Blob>,
    count: Option<String>,
}

impl Footprint {
    fn of(exchange: Option<&Exchange>) -> Self {
        exchange.map_or_else(Self::default, |exchange| Self {
            keys: index::keys(exchange),
            count: census::counted_in(exchange),
            files: exchange.stored().flat_map(Stored::files).cloned().collect(),
        })
    }
}
