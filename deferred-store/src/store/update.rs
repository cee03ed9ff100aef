//! Changes an exchange, and writes it back with its indexes, files and leases.

use disk::{Blob, Transaction};

use super::footprint::Footprint;
use super::index::exchange_key;
use super::node::{NodeState, lease_name};
use super::{Claim, Error, Release, Store};
use crate::Stored;
use crate::{Exchange, ExchangeId, Refusal, Task};

/// What [`Store::update`] checks and writes in the same transaction as the change itself.
#[derive(Default)]
pub struct UpdateOptions {
    /// Results that have just been saved. Their files are removed unless the exchange then refers to them.
    pub saved: Vec<Stored>,
    /// Releases to record if the change is made.
    pub releases: Vec<Release>,
    /// The task that makes the change. The change is refused if this task has passed to another node.
    pub task: Option<Task>,
    /// Tasks that the change gives rise to, and that this node is doing already.
    pub begun: Vec<Task>,
}

/// Another name for [`UpdateOptions`].
#[deprecated(note = "use `UpdateOptions`")]
pub type Alongside = UpdateOptions;

impl UpdateOptions {
    /// Options for a change that may take in these newly saved results.
    pub fn saved<'a>(saved: impl IntoIterator<Item = &'a Stored>) -> Self {
        Self {
            saved: saved.into_iter().cloned().collect(),
            ..Self::default()
        }
    }

    /// Makes the change depend on this node still having the claim's task.
    pub fn under(self, claim: &Claim) -> Self {
        Self {
            task: Some(claim.task),
            ..self
        }
    }

    fn saved_files(&self) -> impl Iterator<Item = &Blob> {
        self.saved.iter().flat_map(Stored::files)
    }
}

/// What became of a change.
///
/// A refusal is no error of the transaction, which must still commit to remove the saved files.
pub(super) enum ChangeOutcome<T> {
    Applied(T),
    Refused(Refusal),
}

impl Store {
    /// Changes an exchange, and returns when that is durable. If `change` refuses, nothing changes.
    pub async fn update<T: Send + 'static>(
        &self,
        id: ExchangeId,
        options: UpdateOptions,
        change: impl FnOnce(&mut Exchange) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Error> {
        let node = self.node.clone();
        let write = move |transaction: &mut Transaction<'_>| {
            write_change(transaction, &node, id, &options, change)
        };
        let outcome = self.database.write(write).await?;
        self.announce_change(id);
        match outcome {
            ChangeOutcome::Applied(value) => Ok(value),
            ChangeOutcome::Refused(refusal) => Err(Error::Refused(refusal)),
        }
    }

    /// Like [`Self::update`], for a change that cannot be refused.
    pub async fn apply<T: Send + 'static>(
        &self,
        id: ExchangeId,
        change: impl FnOnce(&mut Exchange) -> T + Send + 'static,
    ) -> Result<T, Error> {
        self.update(id, UpdateOptions::default(), |exchange| {
            Ok(change(exchange))
        })
        .await
    }

    /// Wakes whoever waits for this exchange to change.
    pub(super) fn announce_change(&self, id: ExchangeId) {
        self.node.watchers(id).notify_waiters();
        if self.node.is_shared {
            self.node.wake_courier();
        }
    }
}

/// Reads an exchange, changes it, and writes it back with its indexes and files.
pub(super) fn write_change<T>(
    transaction: &mut Transaction<'_>,
    node: &NodeState,
    id: ExchangeId,
    options: &UpdateOptions,
    change: impl FnOnce(&mut Exchange) -> Result<T, Refusal>,
) -> Result<ChangeOutcome<T>, disk::Error> {
    let stored: Option<Exchange> = transaction.get(&exchange_key(id))?;
    let mut update = Update {
        transaction,
        node,
        id,
        options,
        was_on_disk: stored.is_some(),
        before: Footprint::of(stored.as_ref()),
    };
    let exchange = match stored {
        Some(exchange) => Some(exchange),
        None => update.read_from_memory()?,
    };
    if update.has_lost_task()? {
        return Ok(update.refuse(Refusal::Abandoned));
    }
    let Some(mut exchange) = exchange else {
        return Ok(update.refuse(Refusal::Unknown));
    };
    let value = match change(&mut exchange) {
        Ok(value) => value,
        Err(refusal) => return Ok(update.refuse(refusal)),
    };

    let after = if exchange.is_spent() {
        update.remove_record()
    } else {
        update.put_record(&exchange)?
    };
    update.replace_footprint(after)?;
    update.lease_begun_tasks()?;
    update.write_releases()?;
    Ok(ChangeOutcome::Applied(value))
}

/// One change to one exchange, whose methods are the steps of [`write_change`].
struct Update<'a, 'source> {
    transaction: &'a mut Transaction<'source>,
    node: &'a NodeState,
    id: ExchangeId,
    options: &'a UpdateOptions,
    was_on_disk: bool,
    /// What the exchange had in the store before the change.
    before: Footprint,
}

impl Update<'_, '_> {
    /// Reads an exchange that has begun on this node, and has not been written yet.
    fn read_from_memory(&self) -> Result<Option<Exchange>, disk::Error> {
        let exchange = self.node.exchange_in_memory(self.id);
        if self.node.is_shared && exchange.is_some() {
            // From now on only the record counts: another node may end the exchange.
            self.node.remove_from_memory(self.id);
            self.transaction
                .lease_new(lease_name(self.id, Task::Answer))?;
        }
        Ok(exchange)
    }

    /// Whether the task that makes the change has passed to another node.
    fn has_lost_task(&self) -> Result<bool, disk::Error> {
        let Some(task) = self.options.task else {
            return Ok(false);
        };
        Ok(!self.transaction.holds(&lease_name(self.id, task))?)
    }

    /// Leaves the exchange as it was, and releases the files that were saved for the change.
    fn refuse<T>(self, refusal: Refusal) -> ChangeOutcome<T> {
        self.before
            .release_others(self.transaction, self.options.saved_files());
        ChangeOutcome::Refused(refusal)
    }

    /// Removes an exchange that need not be kept. Returns its new footprint, which is empty.
    fn remove_record(&mut self) -> Footprint {
        self.node.remove_from_memory(self.id);
        if self.was_on_disk {
            self.transaction.remove(exchange_key(self.id));
        }
        Footprint::default()
    }

    /// Writes the exchange's own record. Returns its new footprint.
    fn put_record(&mut self, exchange: &Exchange) -> Result<Footprint, disk::Error> {
        self.transaction.put(exchange_key(self.id), exchange)?;
        if has_work_for_courier(exchange) {
            self.node.wake_courier();
        }
        Ok(Footprint::of(Some(exchange)))
    }

    /// Brings the files, index keys and counts up to date, and releases saved files that were not used.
    fn replace_footprint(&mut self, after: Footprint) -> Result<(), disk::Error> {
        after.release_others(self.transaction, self.options.saved_files());
        let before = std::mem::take(&mut self.before);
        before.replace_with(after, self.transaction, &self.node.census)
    }

    fn lease_begun_tasks(&self) -> Result<(), disk::Error> {
        for &task in &self.options.begun {
            self.transaction.lease_new(lease_name(self.id, task))?;
        }
        Ok(())
    }

    fn write_releases(&mut self) -> Result<(), disk::Error> {
        for release in &self.options.releases {
            release.write(self.transaction)?;
        }
        Ok(())
    }
}

/// An exchange that only waits for others gives the courier nothing to do.
fn has_work_for_courier(exchange: &Exchange) -> bool {
    exchange
        .schedule()
        .iter()
        .any(|(task, _)| !matches!(task, Task::Expire | Task::Forget))
}
