//! Who is working on what, and the exchanges that have not reached the disk.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use disk::{AFTER_ALL, Candidate, Transaction, key};
use tokio::sync::Notify;

use super::census::Census;
use super::{Store, index};
use crate::exchange::HEAD_START;
use crate::{Exchange, ExchangeId, Task, Timestamp};

/// How many tasks of one lane run at once.
const LANE_WIDTH: usize = 64;
/// How often an idle node looks for tasks that another has left.
const LOOK_AROUND: Duration = Duration::from_millis(500);

pub(super) struct Memory {
    pub is_shared: bool,
    pub census: Census,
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
    /// Leases that have been given up, which a shared store is yet to be told of.
    ended: Vec<String>,
}

pub(super) fn lease(id: ExchangeId, task: Task) -> String {
    format!("{id} {}", index::task_part(task))
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            is_shared: false,
            census: Census::default(),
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
    pub fn shared() -> Self {
        Self {
            is_shared: true,
            ..Self::default()
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(self: &Arc<Self>, exchange: Exchange) -> Claim {
        let (id, mut state) = (exchange.id, self.lock());
        state.correlated.extend(
            exchange
                .correlation_ids()
                .map(|known| (known.to_owned(), id)),
        );
        state.visible.insert(id, Some(exchange));
        state.claimed.insert((id, Task::Answer));
        Claim {
            id,
            task: Task::Answer,
            memory: self.clone(),
        }
    }

    pub fn visible(&self, id: ExchangeId) -> Option<Exchange> {
        self.lock().visible.get(&id)?.clone()
    }

    /// The exchanges that are being answered and have this [`Exchange::request_name`], as `like` has.
    pub fn with_request_name(&self, like: &Exchange, name: &str) -> Vec<ExchangeId> {
        fn request_id(exchange: &Exchange) -> Option<&str> {
            Some(&exchange.requester.callback.as_ref()?.request_id)
        }
        let state = self.lock();
        // The request id alone is cheap to compare, and rules out nearly all.
        let alike = state
            .visible
            .values()
            .flatten()
            .filter(|other| request_id(other) == request_id(like));
        alike
            .filter(|other| other.request_name().as_deref() == Some(name))
            .map(|other| other.id)
            .collect()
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

    fn is_free(&self, id: ExchangeId, task: Task) -> bool {
        let state = self.lock();
        [task, Task::Answer]
            .iter()
            .all(|&task| !state.claimed.contains(&(id, task)))
    }

    fn claim(self: &Arc<Self>, id: ExchangeId, task: Task) -> Claim {
        self.lock().claimed.insert((id, task));
        Claim {
            id,
            task,
            memory: self.clone(),
        }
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
    /// Lets whoever is answering go on with a backend call. Name its task in [`super::Alongside::begun`].
    pub fn fetch(&self, leg: usize) -> Self {
        self.memory.claim(self.id, Task::Fetch(leg))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut state = self.memory.lock();
        state.claimed.remove(&(self.id, self.task));
        state
            .ended
            .extend(self.memory.is_shared.then(|| lease(self.id, self.task)));
        match (self.task == Task::Answer)
            .then(|| state.visible.remove(&self.id))
            .flatten()
        {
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
        self.or_after(LOOK_AROUND, self.memory.courier.notified())
            .await;
    }

    /// Keeps this node's leases for as long as it runs.
    pub async fn keep_leases(self) {
        // After an outage every lease has run out, so living nodes get some rounds to renew theirs.
        let mut rounds_of_grace = 0_u8;
        while let Some(duration) = self.database.lease() {
            let names = self
                .memory
                .lock()
                .claimed
                .iter()
                .map(|&(id, task)| lease(id, task))
                .collect();
            rounds_of_grace = match self
                .database
                .renew_leases(names, rounds_of_grace == 0)
                .await
            {
                Ok(()) => rounds_of_grace.saturating_sub(1),
                Err(error) => {
                    tracing::warn!("leases were not renewed: {error}");
                    3
                }
            };
            tokio::time::sleep(duration / 5).await;
        }
    }

    /// Claims the tasks that are due. It returns only what is durable.
    pub async fn claim_due(&self, now: Timestamp) -> Result<Due, disk::Error> {
        self.claim_due_or_beyond(now, Duration::MAX).await
    }

    /// Claims the tasks that are due, and those that are further off than the `longest_pause`
    /// between attempts. Only a clock that was set back, or a shorter pause, can leave one there.
    pub async fn claim_due_or_beyond(
        &self,
        now: Timestamp,
        longest_pause: Duration,
    ) -> Result<Due, disk::Error> {
        let horizon = crate::after(now, longest_pause.saturating_add(2 * HEAD_START));
        let memory = self.memory.clone();
        let claim = move |transaction: &mut Transaction<'_>| {
            // If this fails, they run out.
            let ended = std::mem::take(&mut memory.lock().ended);
            transaction.end_leases(&ended)?;
            let (mut due, mut after, lanes) = (Due::default(), String::new(), key(&["due"]));
            while let Some(lane) = transaction.keys(&lanes, &after, 1)?.concat().first() {
                after = key(&[lane]) + AFTER_ALL;
                claim_lane(
                    transaction,
                    &memory,
                    &key(&["due", lane]),
                    now,
                    horizon,
                    &mut due,
                )?;
            }
            Ok(due)
        };
        self.database.claim(claim).await
    }
}

/// Claimed tasks stay at the head of their lane, so its first keys are all that can run.
fn claim_lane(
    transaction: &mut Transaction<'_>,
    memory: &Arc<Memory>,
    lane: &str,
    now: Timestamp,
    horizon: Timestamp,
    due: &mut Due,
) -> Result<(), disk::Error> {
    let mut tasks = Vec::new();
    for parts in transaction.keys(lane, "", LANE_WIDTH)? {
        let Some((time, id, task)) = index::read_task(&parts) else {
            continue;
        };
        if now < time && time <= horizon {
            due.next = Some(due.next.map_or(time, |next| next.min(time)));
            continue;
        }
        let key = lane.to_owned() + &key(&parts.iter().map(String::as_str).collect::<Vec<_>>());
        tasks.extend(memory.is_free(id, task).then_some((key, id, task)));
    }
    let candidate = |(key, id, task): &(String, _, _)| Candidate {
        key: key.clone(),
        lease: lease(*id, *task),
        unless: lease(*id, Task::Answer),
    };
    let won = transaction.lease_free(tasks.iter().map(candidate).collect())?;
    for (key, id, task) in tasks
        .into_iter()
        .filter(|(_, id, task)| won.contains(&lease(*id, *task)))
    {
        let claim = memory.claim(id, task);
        match transaction.get(&index::exchange_key(id)) {
            Ok(Some(exchange)) => due.tasks.push((claim, exchange)),
            Ok(None) | Err(disk::Error::Damaged(_)) => {
                tracing::error!(exchange = %id, "the record is damaged, and is left as it is");
                transaction.remove(key);
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
