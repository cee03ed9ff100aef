//! The state of an exchange, and the work that it needs done next.

use serde::{Deserialize, Serialize};

use super::{Exchange, Party, Phase};
use crate::Timestamp;

/// The state of an exchange, as an operator sees it.
///
/// The variants' names are part of stored keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// The response is being worked out, or a leg still owes results and the outbox is empty.
    Waiting,
    /// The next message is being sent, or will be tried again.
    Delivering,
    /// The next message could not be delivered, and is not tried again by itself.
    Parked,
    /// Nothing more is owed or queued.
    Done,
}

/// Work that an exchange needs done at some time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Task {
    /// Work out the initial response.
    Answer,
    /// Send the next message of the outbox.
    Deliver,
    /// Call the backend for the leg at this index.
    Fetch(usize),
    /// Give up the legs that are still open.
    Expire,
    /// Delete the finished exchange, once it has been kept long enough.
    Forget,
}

impl Exchange {
    /// The state that operators see.
    pub fn state(&self) -> State {
        if self.phase == Phase::Answering {
            return State::Waiting;
        }
        match self.outbox.front() {
            Some(message) if message.is_parked() => State::Parked,
            Some(_) => State::Delivering,
            None if self.has_open_legs() => State::Waiting,
            None => State::Done,
        }
    }

    /// Whether it is done without anyone having deferred, so that it need not be stored (invariant 3).
    pub(crate) fn is_spent(&self) -> bool {
        self.finished.is_some() && !self.deferred
    }

    /// What must be done next, and from when. The time of [`Task::Forget`] is that of finishing.
    pub fn schedule(&self) -> Vec<(Task, Timestamp)> {
        if self.phase == Phase::Answering {
            return vec![(Task::Answer, self.opened)];
        }
        let mut tasks = Vec::new();
        for (index, leg) in self.legs.iter().enumerate() {
            if let Party::Backend { due: Some(due), .. } = leg.party
                && leg.is_open()
            {
                tasks.push((Task::Fetch(index), due));
            }
        }
        if let Some(message) = self.outbox.front()
            && let Some(due) = message.due
        {
            tasks.push((Task::Deliver, due));
        }
        if self.has_open_legs() {
            tasks.push((Task::Expire, self.expires));
        }
        if let Some(finished) = self.finished {
            tasks.push((Task::Forget, finished));
        }
        tasks
    }
}
