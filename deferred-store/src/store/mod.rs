//! Exchanges as records, with their results in files.

mod census;
mod claim;
mod footprint;
mod index;
mod releases;
mod replies;
mod stored;
mod supersede;
mod upgrade;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use claim::{Claim, Due};
use disk::{Database, Transaction};
pub use index::{Filter, Page};
pub use releases::Release;
pub use replies::Parcel;
pub use stored::Stored;

use self::claim::Memory;
use self::footprint::Footprint;
use crate::{Exchange, ExchangeId, Refusal, Task, Timestamp};

/// 2 reads 1 as it is, and adds values in pieces and files in packs. 3 adds gaps, scans and the
/// indexes that [`Store::add_missing_indexes`] fills.
const FORMAT: u32 = 3;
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
    /// Tasks that the change gives rise to, and that this node is doing already.
    pub begun: Vec<Task>,
}

impl Alongside {
    pub fn saved<'a>(saved: impl IntoIterator<Item = &'a Stored>) -> Self {
        Self {
            saved: saved.into_iter().cloned().collect(),
            ..Self::default()
        }
    }

    pub fn under(self, claim: &Claim) -> Self {
        Self {
            task: Some(claim.task),
            ..self
        }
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
        if self.database.is_shared() {
            self.apply(claim.id, |_| ()).await
        } else {
            Ok(())
        }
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
            write_change(transaction, &memory, id, &alongside, change)
        };
        let result = self.database.write(write).await?;
        self.announce_change(id);
        Ok(result?)
    }

    /// Wakes whoever waits for this exchange to change.
    fn announce_change(&self, id: ExchangeId) {
        self.memory.watchers(id).notify_waiters();
        if self.memory.is_shared {
            self.memory.wake_courier();
        }
    }

    /// [`Self::update`] with a change that cannot be refused.
    pub async fn apply<T: Send + 'static>(
        &self,
        id: ExchangeId,
        change: impl FnOnce(&mut Exchange) -> T + Send + 'static,
    ) -> Result<T, Error> {
        self.update(id, Alongside::default(), |exchange| Ok(change(exchange)))
            .await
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
        if let Some(id) = self.memory.correlate(correlation_id) {
            return self.get(id).await;
        }
        let prefix = index::correlation_prefix(correlation_id);
        let read = move |transaction: &Transaction<'_>| {
            let id = transaction
                .members(&prefix)?
                .iter()
                .find_map(|id| id.parse().ok());
            id.map_or(Ok(None), |id| transaction.get(&index::exchange_key(id)))
        };
        self.database.read(read).await
    }

    /// Completes after the next update of this exchange, and sometimes without one.
    pub fn changed(&self, id: ExchangeId) -> impl Future<Output = ()> {
        self.or_after(POLL, self.memory.watchers(id).notified())
    }

    /// What other nodes do wakes nobody here.
    async fn or_after(&self, poll: Duration, event: impl Future<Output = ()>) {
        match self.memory.is_shared {
            true => drop(tokio::time::timeout(poll, event).await),
            false => event.await,
        }
    }

    /// Abandons what was being answered on a connection when the gateway stopped (invariant 10).
    /// In a shared store a courier does that, when the lease has run out.
    pub async fn abandon_unanswered(&self, now: Timestamp) -> Result<(), Error> {
        if self.memory.is_shared {
            return Ok(());
        }
        for id in self
            .due(Task::Answer, Timestamp::MAX_UTC, usize::MAX)
            .await?
        {
            self.apply(id, move |exchange| {
                exchange
                    .requester
                    .reply_to
                    .is_none()
                    .then(|| exchange.abandon(now))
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
            let memory = self.memory.clone();
            let forget = move |transaction: &mut Transaction<'_>| {
                for id in ids {
                    let exchange: Option<Exchange> = transaction.get(&index::exchange_key(id))?;
                    Footprint::of(exchange.as_ref()).replace_with(
                        Footprint::default(),
                        transaction,
                        &memory.census,
                    )?;
                    transaction.remove(index::exchange_key(id));
                }
                Ok::<_, disk::Error>(())
            };
            self.database.write(forget).await?;
        }
    }
}

/// Reads an exchange, changes it, and writes it back with its indexes and files.
fn write_change<T>(
    transaction: &mut Transaction<'_>,
    memory: &Memory,
    id: ExchangeId,
    alongside: &Alongside,
    change: impl FnOnce(&mut Exchange) -> Result<T, Refusal>,
) -> Result<Result<T, Refusal>, disk::Error> {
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
    let saved = alongside.saved.iter().flat_map(Stored::files);
    let Some(exchange) = exchange.filter(|_| result.is_ok()) else {
        before.release_others(transaction, saved);
        return Ok(result);
    };
    let after = Footprint::of(Some(&exchange).filter(|exchange| !exchange.is_spent()));
    if exchange.is_spent() {
        memory.spend(id);
        if on_disk {
            transaction.remove(index::exchange_key(id));
        }
    } else {
        transaction.put(index::exchange_key(id), &exchange)?;
        // What only waits for others gives the courier nothing to do.
        if exchange
            .schedule()
            .iter()
            .any(|(task, _)| !matches!(task, Task::Expire | Task::Forget))
        {
            memory.wake_courier();
        }
    }
    after.release_others(transaction, saved);
    before.replace_with(after, transaction, &memory.census)?;
    for &task in &alongside.begun {
        transaction.lease_new(claim::lease(id, task))?;
    }
    for release in &alongside.releases {
        release.write(transaction)?;
    }
    Ok(result)
}
