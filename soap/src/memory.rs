//! Bounds the memory that all the large messages being read or worked on take together.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Error;

/// The budget has room for this many messages of the largest size.
const LARGEST_MESSAGES: u64 = 8;
/// This much of each message is not counted, so that small messages are always served.
const UNCOUNTED_BYTES: u64 = 1024 * 1024;

/// Counts the memory that received messages take, so that a large one is refused when too much is in
/// use.
///
/// Clones share one count. The limit is eight times [`Limits::message`](crate::Limits::message).
#[derive(Clone, Default)]
pub struct MemoryBudget {
    used: Arc<AtomicU64>,
}

impl MemoryBudget {
    /// Returns an empty reservation for one message.
    pub(crate) fn reservation(&self, largest_message: u64) -> Reservation {
        Reservation {
            budget: self.clone(),
            limit: largest_message.saturating_mul(LARGEST_MESSAGES),
            bytes: 0,
        }
    }

    /// Counts `bytes` more as used, unless the total would exceed `limit`. Returns whether it did.
    fn try_take(&self, bytes: u64, limit: u64) -> bool {
        let add = |used: u64| {
            let total = used + bytes;
            if total <= limit { Some(total) } else { None }
        };
        self.used
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, add)
            .is_ok()
    }
}

/// The memory that one message takes. Dropping it returns the memory to the budget.
pub(crate) struct Reservation {
    budget: MemoryBudget,
    /// The most that all reservations may take together.
    limit: u64,
    bytes: u64,
}

impl Reservation {
    /// Reserves memory that the message cannot do without.
    pub fn grow(&mut self, bytes: u64) -> Result<(), Error> {
        if self.try_grow_within(bytes, self.limit) {
            Ok(())
        } else {
            Err(Error::Busy(self.limit))
        }
    }

    /// Reserves memory for data that could wait on disk instead, and returns whether it did.
    ///
    /// Three quarters of the budget are left to data that cannot.
    pub fn grow_if_plentiful(&mut self, bytes: u64) -> bool {
        self.try_grow_within(bytes, self.limit / 4)
    }

    fn try_grow_within(&mut self, bytes: u64, limit: u64) -> bool {
        let newly_counted = (self.bytes + bytes).saturating_sub(self.bytes.max(UNCOUNTED_BYTES));
        if newly_counted > 0 && !self.budget.try_take(newly_counted, limit) {
            return false;
        }
        self.bytes += bytes;
        true
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let counted = self.bytes.saturating_sub(UNCOUNTED_BYTES);
        self.budget.used.fetch_sub(counted, Ordering::Relaxed);
    }
}
