//! Bounds what the large messages that are being read or worked on take together.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Error;

/// There is room for so many messages of the largest size.
const MESSAGES: u64 = 8;

/// Clones count together.
#[derive(Clone, Default)]
pub struct Memory(Arc<AtomicU64>);

/// What one message holds, until this is dropped.
pub(crate) struct Share {
    memory: Memory,
    bytes: u64,
}

impl Memory {
    pub(crate) fn share(&self) -> Share {
        Share { memory: self.clone(), bytes: 0 }
    }
}

impl Share {
    pub fn grow_to(&mut self, bytes: u64, largest_message: u64) -> Result<(), Error> {
        let (more, limit) = (bytes.saturating_sub(self.bytes), largest_message.saturating_mul(MESSAGES));
        self.bytes += more;
        match more > 0 && self.memory.0.fetch_add(more, Ordering::Relaxed) + more > limit {
            true => Err(Error::Busy(limit)),
            false => Ok(()),
        }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.memory.0.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}
