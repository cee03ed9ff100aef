//! Claims the tasks that are due, and keeps this node's leases on them.

use std::sync::Arc;
use std::time::Duration;

use disk::{AFTER_ALL, Candidate, ExpiredLeases, Transaction, key};

use super::index::{self, ScheduledTask};
use super::node::{NodeState, lease_name};
use super::{Claim, Store};
use crate::exchange::HEAD_START;
use crate::{Exchange, Task, Timestamp};

/// How many tasks of one lane run at once.
const LANE_WIDTH: usize = 64;
/// How often an idle node looks for tasks that another has left.
const IDLE_POLL: Duration = Duration::from_millis(500);
/// How often a lease is renewed within its duration.
const RENEWALS_PER_LEASE: u32 = 5;
/// For how many renewals after an outage a node leaves expired leases alone. Every lease has run
/// out by then, and the nodes that are alive need time to renew theirs.
const ROUNDS_OF_GRACE: u8 = 3;

/// The tasks that were claimed, and when the next one falls due.
#[derive(Default)]
pub struct Due {
    /// The claim on each task, with its exchange.
    pub tasks: Vec<(Claim, Exchange)>,
    /// The earliest time of the tasks that were seen and are not due yet.
    pub next: Option<Timestamp>,
}

impl Store {
    /// Completes when a task may have fallen due, or come free, since the last time.
    pub async fn woken(&self) {
        self.wait_or_poll(IDLE_POLL, self.node.courier_woken())
            .await;
    }

    /// Renews this node's leases for as long as it runs. It returns at once if the store is not shared.
    pub async fn keep_leases(self) {
        let mut grace_left = 0_u8;
        while let Some(duration) = self.database.lease() {
            let names = self.node.claimed_leases();
            let expired = if grace_left == 0 {
                ExpiredLeases::Free
            } else {
                ExpiredLeases::Keep
            };
            match self.database.extend_leases(names, expired).await {
                Ok(()) => grace_left = grace_left.saturating_sub(1),
                Err(error) => {
                    tracing::warn!("leases were not renewed: {error}");
                    grace_left = ROUNDS_OF_GRACE;
                }
            }
            tokio::time::sleep(duration / RENEWALS_PER_LEASE).await;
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
        let round = ClaimRound {
            node: self.node.clone(),
            now,
            horizon: crate::after(now, longest_pause.saturating_add(2 * HEAD_START)),
            due: Due::default(),
        };
        self.database
            .claim(move |transaction| round.run(transaction))
            .await
    }
}

/// One pass over all lanes.
struct ClaimRound {
    /// What has been claimed so far.
    due: Due,
    node: Arc<NodeState>,
    now: Timestamp,
    /// A task that is scheduled after this time counts as due.
    horizon: Timestamp,
}

/// A task that is due, and that this node has not claimed yet.
struct FreeTask {
    /// Its key in its lane.
    key: String,
    scheduled: ScheduledTask,
}

impl FreeTask {
    fn lease_name(&self) -> String {
        lease_name(self.scheduled.id, self.scheduled.task)
    }

    fn candidate(&self) -> Candidate {
        Candidate {
            key: self.key.clone(),
            lease: self.lease_name(),
            unless: lease_name(self.scheduled.id, Task::Answer),
        }
    }
}

impl ClaimRound {
    fn run(mut self, transaction: &mut Transaction<'_>) -> Result<Due, disk::Error> {
        // If this fails, the leases simply run out.
        transaction.end_leases(&self.node.take_ended_leases())?;
        let lanes = key(&["due"]);
        let mut after = String::new();
        while let Some(lane) = transaction.keys(&lanes, &after, 1)?.concat().first() {
            after = key(&[lane]) + AFTER_ALL;
            self.claim_lane(transaction, &key(&["due", lane]))?;
        }
        Ok(self.due)
    }

    fn claim_lane(
        &mut self,
        transaction: &mut Transaction<'_>,
        lane: &str,
    ) -> Result<(), disk::Error> {
        let tasks = self.free_tasks(transaction, lane)?;
        let leased = transaction.lease_free(tasks.iter().map(FreeTask::candidate).collect())?;
        for task in tasks {
            if leased.contains(&task.lease_name()) {
                self.claim_task(transaction, task)?;
            }
        }
        Ok(())
    }

    /// Lists a lane's tasks that could start now, and notes when the next of the others falls due.
    ///
    /// Claimed tasks stay at the head of their lane, so its first keys are all that can run.
    fn free_tasks(
        &mut self,
        transaction: &Transaction<'_>,
        lane: &str,
    ) -> Result<Vec<FreeTask>, disk::Error> {
        let mut tasks = Vec::new();
        for parts in transaction.keys(lane, "", LANE_WIDTH)? {
            let Some(scheduled) = ScheduledTask::from_key_parts(&parts) else {
                continue;
            };
            let time = scheduled.time;
            if self.now < time && time <= self.horizon {
                self.due.next = Some(self.due.next.map_or(time, |next| next.min(time)));
            } else if self.node.is_free(scheduled.id, scheduled.task) {
                let parts: Vec<_> = parts.iter().map(String::as_str).collect();
                let key = lane.to_owned() + &key(&parts);
                tasks.push(FreeTask { key, scheduled });
            }
        }
        Ok(tasks)
    }

    /// Claims a task and reads its exchange. If that is damaged, the task is taken out of its lane.
    fn claim_task(
        &mut self,
        transaction: &mut Transaction<'_>,
        task: FreeTask,
    ) -> Result<(), disk::Error> {
        let id = task.scheduled.id;
        let claim = self.node.claim(id, task.scheduled.task);
        match transaction.get(&index::exchange_key(id)) {
            Ok(Some(exchange)) => self.due.tasks.push((claim, exchange)),
            Ok(None) | Err(disk::Error::Damaged(_)) => {
                tracing::error!(exchange = %id, "the record is damaged, and is left as it is");
                transaction.remove(task.key);
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
