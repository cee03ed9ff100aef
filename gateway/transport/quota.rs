//! Counts what each caller is using, so that none can use up what the others need.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// All callers together get so many times what one may have.
const CALLERS: usize = 8;

/// Clones count together.
#[derive(Clone, Default)]
pub struct Quota(Arc<Mutex<Counts>>);

#[derive(Default)]
struct Counts {
    each: HashMap<String, usize>,
    all: usize,
}

/// One use, until it is dropped.
pub struct Permit {
    quota: Quota,
    caller: String,
}

/// Reads as a sentence when followed by what is counted.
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

    pub fn take(&self, caller: &str, limit: usize) -> Result<Permit, Exceeded> {
        let (mut counts, in_all) = (self.lock(), limit.saturating_mul(CALLERS));
        match counts.each.get(caller) {
            Some(&count) if count >= limit => return Err(Exceeded::Own(limit)),
            _ if counts.all >= in_all => return Err(Exceeded::All(in_all)),
            _ => {}
        }
        counts.all += 1;
        *counts.each.entry(caller.to_owned()).or_default() += 1;
        Ok(Permit {
            quota: self.clone(),
            caller: caller.to_owned(),
        })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut counts = self.quota.lock();
        counts.all -= 1;
        match counts.each.get_mut(&self.caller) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(counts.each.remove(&self.caller)),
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
        assert!(quota.lock().each.is_empty() && quota.take("0", 2).is_ok());
    }
}
