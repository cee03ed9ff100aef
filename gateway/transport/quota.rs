//! Counts what each caller is using, so that none can use up what the others need.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// All callers together may have this many times the limit of one.
const TOTAL_LIMIT_FACTOR: usize = 8;

/// Counts the uses of something, such as connections, by caller. Its clones share the counts.
#[derive(Clone, Default)]
pub struct Quota(Arc<Mutex<Counts>>);

/// The permits that are out.
#[derive(Default)]
struct Counts {
    /// A caller without a permit has no entry.
    by_caller: HashMap<String, usize>,
    total: usize,
}

/// One use, which counts until this is dropped.
pub struct Permit {
    quota: Quota,
    caller: String,
}

/// The limit that a caller has met. Its text is a sentence when followed by what is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Exceeded {
    #[error("this caller is at the limit of {0}")]
    Own(usize),
    #[error("all callers together are at the limit of {0}")]
    All(usize),
}

impl Quota {
    fn lock(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts one more use by a caller, unless it has `limit` already or all callers together have too many.
    pub fn take(&self, caller: &str, limit: usize) -> Result<Permit, Exceeded> {
        let mut counts = self.lock();
        if let Some(&count) = counts.by_caller.get(caller)
            && count >= limit
        {
            return Err(Exceeded::Own(limit));
        }
        let total_limit = limit.saturating_mul(TOTAL_LIMIT_FACTOR);
        if counts.total >= total_limit {
            return Err(Exceeded::All(total_limit));
        }
        counts.total += 1;
        *counts.by_caller.entry(caller.to_owned()).or_default() += 1;
        Ok(Permit {
            quota: self.clone(),
            caller: caller.to_owned(),
        })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut counts = self.quota.lock();
        counts.total -= 1;
        if let Some(count) = counts.by_caller.get_mut(&self.caller)
            && *count > 1
        {
            *count -= 1;
        } else {
            counts.by_caller.remove(&self.caller);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_caller_has_a_limit_and_so_have_all() {
        let quota = Quota::default();
        let mut permits: Vec<_> = (0..16)
            .map(|n| quota.take(&(n / 2).to_string(), 2).unwrap())
            .collect();
        assert_eq!(quota.take("0", 2).err(), Some(Exceeded::Own(2)));
        assert_eq!(quota.take("new", 2).err(), Some(Exceeded::All(16)));
        permits.clear();
        assert!(quota.lock().by_caller.is_empty());
        assert!(quota.take("0", 2).is_ok());
    }
}
