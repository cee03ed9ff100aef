//! Limits how fast refusals are recorded, so that strangers cannot fill the disk.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

/// How many refusals of one kind are recorded at once. After that it is one a second.
const BURST: f64 = 500.0;

/// A limit for each kind of refusal, so that a flood of one kind does not hide the others.
#[derive(Default)]
pub struct DenialLimits {
    pub node: DenialLimit,
    pub user: DenialLimit,
    pub restricted: DenialLimit,
}

/// The limit on recording one kind of refusal.
#[derive(Default)]
pub struct DenialLimit {
    bucket: Mutex<TokenBucket>,
}

/// An allowance that grows by one a second, up to [`BURST`].
struct TokenBucket {
    last_refusal: Instant,
    /// How many more refusals may be recorded.
    allowance: f64,
    /// How many have gone unrecorded since the last one that was recorded.
    unrecorded: u64,
}

impl Default for TokenBucket {
    fn default() -> Self {
        Self {
            last_refusal: Instant::now(),
            allowance: BURST,
            unrecorded: 0,
        }
    }
}

impl DenialLimit {
    /// Counts a refusal. Returns `None` if it must go unrecorded, and otherwise how many before it did.
    pub fn admit(&self) -> Option<u64> {
        let mut bucket = self.bucket.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        let earned = now.duration_since(bucket.last_refusal).as_secs_f64();
        bucket.last_refusal = now;
        bucket.allowance = (bucket.allowance + earned).min(BURST);
        if bucket.allowance < 1.0 {
            bucket.unrecorded += 1;
            return None;
        }
        bucket.allowance -= 1.0;
        Some(std::mem::take(&mut bucket.unrecorded))
    }
}
