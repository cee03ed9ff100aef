//! Bounds what the large messages that are being read or worked on take together.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Error;

/// There is room for so many messages of the largest size.
const MESSAGES: u64 = 8;
/// So much of each message is not counted, so that small ones are always served.
const FREE: u64 = 1024 * 1024;

/// Clones count together.
#[derive(Clone, Default)]
pub struct Memory(Arc<AtomicU64>);

/// What one message holds, until this is dropped.
pub(crate) struct Share {
    memory: Memory,
    limit: u64,
    bytes: u64,
}

impl Memory {
    pub(crate) fn share(&self, largest_message: u64) -> Share {
        Share {
            memory: self.clone(),
            limit: largest_message.saturating_mul(MESSAGES),
            bytes: 0,
        }
    }
}

impl Share {
    pub fn add(&mut self, bytes: u64) -> Result<(), Error> {
        if self.add_within(bytes, self.limit) {
            Ok(())
        } else {
            Err(Error::Busy(self.limit))
        }
    }

    /// For what could wait on disk instead. It leaves most of the room to what cannot.
    pub fn add_if_plentiful(&mut self, bytes: u64) -> bool {
        self.add_within(bytes, self.limit / 4)
    }

    fn add_within(&mut self, bytes: u64, limit: u64) -> bool {
        let counted = (self.bytes + bytes).saturating_sub(self.bytes.max(FREE));
        let take = |used: u64| Some(used + counted).filter(|&all| all <= limit);
        let fits = counted == 0
            || self
                .memory
                .0
                .fetch_update(Ordering::Relaxed, Ordering::Relaxed, take)
                .is_ok();
        self.bytes += if fits { bytes } else { 0 };
        fits
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.memory
            .0
            .fetch_sub(self.bytes.saturating_sub(FREE), Ordering::Relaxed);
    }
}
