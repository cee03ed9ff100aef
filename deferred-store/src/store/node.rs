//! What one node keeps in memory: its claims, and the exchanges that have not reached the disk.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

use super::census::Census;
use super::index;
use crate::{Exchange, ExchangeId, Task};

/// The part of the store that exists only in this process.
pub(super) struct NodeState {
    /// Whether other nodes use the same database.
    pub is_shared: bool,
    pub census: Census,
    in_progress: Mutex<InProgress>,
    /// Tells the courier that a task may have fallen due.
    courier: Notify,
    /// Tell of changes to exchanges. Each serves many exchanges, so that there is nothing to clean up.
    watchers: [Notify; 256],
}

/// The work that this node is doing.
#[derive(Default)]
struct InProgress {
    claimed: HashSet<(ExchangeId, Task)>,
    /// The exchanges that are being answered, as they began. The value is `None` after
    /// [`NodeState::remove_from_memory`].
    answering: HashMap<ExchangeId, Option<Exchange>>,
    /// Those exchanges by their [`Exchange::correlation_ids`].
    by_correlation_id: HashMap<String, ExchangeId>,
    /// Leases that have been given up, which a shared store is yet to be told of.
    ended_leases: Vec<String>,
}

/// The sole right to do one task of one exchange, until it is dropped.
///
/// A claim on [`Task::Answer`] keeps all other tasks of its exchange from starting.
pub struct Claim {
    /// The exchange.
    pub id: ExchangeId,
    /// The task.
    pub task: Task,
    node: Arc<NodeState>,
}

/// The name of the lease that stands for a claim in a shared store.
pub(super) fn lease_name(id: ExchangeId, task: Task) -> String {
    format!("{id} {}", index::task_part(task))
}

impl Default for NodeState {
    fn default() -> Self {
        Self {
            is_shared: false,
            census: Census::default(),
            in_progress: Mutex::default(),
            courier: Notify::new(),
            watchers: std::array::from_fn(|_| Notify::new()),
        }
    }
}

impl NodeState {
    /// The state of a node that shares its database with others.
    pub fn shared() -> Self {
        Self {
            is_shared: true,
            ..Self::default()
        }
    }

    fn lock(&self) -> MutexGuard<'_, InProgress> {
        self.in_progress
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Keeps a new exchange in memory, and claims its [`Task::Answer`].
    pub fn begin(self: &Arc<Self>, exchange: Exchange) -> Claim {
        let id = exchange.id;
        let mut in_progress = self.lock();
        for correlation_id in exchange.correlation_ids() {
            in_progress
                .by_correlation_id
                .insert(correlation_id.to_owned(), id);
        }
        in_progress.answering.insert(id, Some(exchange));
        in_progress.claimed.insert((id, Task::Answer));
        Claim {
            id,
            task: Task::Answer,
            node: self.clone(),
        }
    }

    /// A copy of an exchange as it began, while it is being answered.
    pub fn exchange_in_memory(&self, id: ExchangeId) -> Option<Exchange> {
        self.lock().answering.get(&id)?.clone()
    }

    /// The exchanges in memory that have this [`Exchange::request_name`], as `like` has.
    pub fn with_request_name(&self, like: &Exchange, name: &str) -> Vec<ExchangeId> {
        let mut ids = Vec::new();
        for other in self.lock().answering.values().flatten() {
            // The request id alone is cheap to compare, and rules out nearly all.
            if request_id(other) == request_id(like)
                && other.request_name().as_deref() == Some(name)
            {
                ids.push(other.id);
            }
        }
        ids
    }

    /// Finds an exchange in memory by one of its [`Exchange::correlation_ids`].
    pub fn correlate(&self, correlation_id: &str) -> Option<ExchangeId> {
        self.lock().by_correlation_id.get(correlation_id).copied()
    }

    /// Discards the copy of an exchange that is spent, or whose record alone counts from now on.
    pub fn remove_from_memory(&self, id: ExchangeId) {
        let mut in_progress = self.lock();
        if let Some(exchange) = in_progress.answering.get_mut(&id).and_then(Option::take) {
            in_progress.remove_correlation_ids(&exchange);
        }
    }

    /// The signal that is given when this exchange, or another that shares the signal, has changed.
    pub fn watchers(&self, id: ExchangeId) -> &Notify {
        &self.watchers[usize::from(id.as_bytes()[15])]
    }

    pub fn wake_courier(&self) {
        self.courier.notify_one();
    }

    /// Completes after [`Self::wake_courier`].
    pub fn courier_woken(&self) -> impl Future<Output = ()> {
        self.courier.notified()
    }

    /// Whether this node has claimed neither the task nor the answering of its exchange.
    pub fn is_free(&self, id: ExchangeId, task: Task) -> bool {
        let claimed = &self.lock().claimed;
        !claimed.contains(&(id, task)) && !claimed.contains(&(id, Task::Answer))
    }

    pub fn claim(self: &Arc<Self>, id: ExchangeId, task: Task) -> Claim {
        self.lock().claimed.insert((id, task));
        Claim {
            id,
            task,
            node: self.clone(),
        }
    }

    /// The names of the leases for all that this node has claimed.
    pub fn claimed_leases(&self) -> Vec<String> {
        let claimed = &self.lock().claimed;
        claimed
            .iter()
            .map(|&(id, task)| lease_name(id, task))
            .collect()
    }

    /// The names of the leases whose claims have been dropped since the last call.
    pub fn take_ended_leases(&self) -> Vec<String> {
        std::mem::take(&mut self.lock().ended_leases)
    }
}

fn request_id(exchange: &Exchange) -> Option<&str> {
    Some(&exchange.requester.callback.as_ref()?.request_id)
}

impl InProgress {
    fn remove_correlation_ids(&mut self, exchange: &Exchange) {
        for correlation_id in exchange.correlation_ids() {
            self.by_correlation_id.remove(correlation_id);
        }
    }
}

impl Claim {
    /// Claims a leg's [`Task::Fetch`] too, so that whoever is answering can go on with a backend call.
    ///
    /// Name that task in [`super::UpdateOptions::begun`].
    pub fn fetch(&self, leg: usize) -> Self {
        self.node.claim(self.id, Task::Fetch(leg))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut in_progress = self.node.lock();
        in_progress.claimed.remove(&(self.id, self.task));
        if self.node.is_shared {
            in_progress
                .ended_leases
                .push(lease_name(self.id, self.task));
        }
        if self.task == Task::Answer
            && let Some(entry) = in_progress.answering.remove(&self.id)
        {
            // The courier is not woken for an exchange that has been removed from memory.
            let Some(exchange) = entry else { return };
            in_progress.remove_correlation_ids(&exchange);
        }
        self.node.wake_courier();
    }
}
