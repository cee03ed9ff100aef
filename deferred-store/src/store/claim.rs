//! Who is working on what, and the exchanges that have not reached the disk.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use disk::{AFTER_ALL, Transaction, key};
use tokio::sync::Notify;

use super::{Store, index};
use crate::{Exchange, ExchangeId, Task, Timestamp};

/// How many tasks of one lane run at once.
const LANE_WIDTH: usize = 64;

pub(super) struct Memory {
    state: Mutex<State>,
    courier: Notify,
    /// Shared between exchanges, so that there is nothing to clean up.
    watchers: [Notify; 256],
}

#[derive(Default)]
struct State {
    claimed: HashSet<(ExchangeId, Task)>,
    /// Exchanges as they began, while they are being answered; `None` once spent.
    visible: HashMap<ExchangeId, Option<Exchange>>,
    correlated: HashMap<String, ExchangeId>,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            state: Mutex::default(),
            courier: Notify::new(),
            watchers: std::array::from_fn(|_| Notify::new()),
        }
    }
}

/// The sole right to do one task of one exchange. `Answer` keeps all others from starting.
pub struct Claim {
    pub id: ExchangeId,
    pub task: Task,
    memory: Arc<Memory>,
}

/// The tasks that were claimed, and when the next one falls due.
#[derive(Default)]
pub struct Due {
    pub tasks: Vec<(Claim, Exchange)>,
    pub next: Option<Timestamp>,
}

impl Memory {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(self: &Arc<Self>, exchange: Exchange) -> Claim {
        let (id, mut state) = (exchange.id, self.lock());
        state.correlated.extend(exchange.correlation_ids().map(|known| (known.to_owned(), id)));
        state.visible.insert(id, Some(exchange));
        state.claimed.insert((id, Task::Answer));
        Claim { id, task: Task::Answer, memory: self.clone() }
    }

    pub fn visible(&self, id: ExchangeId) -> Option<Exchange> {
        self.lock().visible.get(&id)?.clone()
    }

    pub fn correlate(&self, correlation_id: &str) -> Option<ExchangeId> {
        self.lock().correlated.get(correlation_id).copied()
    }

    pub fn spend(&self, id: ExchangeId) {
        let mut state = self.lock();
        let spent = state.visible.get_mut(&id).and_then(Option::take);
        state.uncorrelate(spent.as_ref());
    }

    pub fn watchers(&self, id: ExchangeId) -> &Notify {
        &self.watchers[usize::from(id.as_bytes()[15])]
    }

    pub fn wake_courier(&self) {
        self.courier.notify_one();
    }

    fn try_claim(self: &Arc<Self>, id: ExchangeId, task: Task) -> Option<Claim> {
        let mut state = self.lock();
        let free = !state.claimed.contains(&(id, Task::Answer)) && state.claimed.insert((id, task));
        free.then(|| Claim { id, task, memory: self.clone() })
    }
}

impl State {
    fn uncorrelate(&mut self, exchange: Option<&Exchange>) {
        for known in exchange.into_iter().flat_map(Exchange::correlation_ids) {
            self.correlated.remove(known);
        }
    }
}

impl Claim {
    /// Lets whoever is answering go on with a backend call that is under way.
    pub fn fetch(&self, leg: usize) -> Self {
        self.memory.lock().claimed.insert((self.id, Task::Fetch(leg)));
        Self { id: self.id, task: Task::Fetch(leg), memory: self.memory.clone() }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut state = self.memory.lock();
        state.claimed.remove(&(self.id, self.task));
        match (self.task == Task::Answer).then(|| state.visible.remove(&self.id)).flatten() {
            Some(None) => {}
            visible => {
                state.uncorrelate(visible.flatten().as_ref());
                self.memory.wake_courier();
            }
        }
    }
}

impl Store {
    /// Completes when a task may have fallen due, or come free, since the last time.
    pub async fn woken(&self) {
        self.memory.courier.notified().await;
    }

    /// Claims the tasks that are due. It goes through the writer, so it returns only what is durable.
    pub async fn claim_due(&self, now: Timestamp) -> Result<Due, disk::Error> {
        let memory = self.memory.clone();
        let claim = move |transaction: &mut Transaction<'_>| {
            let (mut due, mut after, lanes) = (Due::default(), String::new(), key(&["due"]));
            while let Some(lane) = transaction.keys(&lanes, &after, 1)?.concat().first() {
                after = key(&[lane]) + AFTER_ALL;
                claim_lane(transaction, &memory, &key(&["due", lane]), now, &mut due)?;
            }
            Ok(due)
        };
        self.database.write(claim).await
    }
}

/// Claimed tasks stay at the head of their lane, so its first keys are all that can run.
fn claim_lane(
    transaction: &mut Transaction<'_>,
    memory: &Arc<Memory>,
    lane: &str,
    now: Timestamp,
    due: &mut Due,
) -> Result<(), disk::Error> {
    for parts in transaction.keys(lane, "", LANE_WIDTH)? {
        let Some((time, id, task)) = index::read_task(&parts) else { continue };
        if time > now {
            due.next = Some(due.next.map_or(time, |next| next.min(time)));
            break;
        }
        let Some(claim) = memory.try_claim(id, task) else { continue };
        match transaction.get(&index::exchange_key(id)) {
            Ok(Some(exchange)) => due.tasks.push((claim, exchange)),
            Ok(None) | Err(disk::Error::Damaged(_)) => {
                tracing::error!(exchange = %id, "the record is damaged, and is left as it is");
                transaction
                    .remove(lane.to_owned() + &key(&parts.iter().map(String::as_str).collect::<Vec<_>>()));
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
