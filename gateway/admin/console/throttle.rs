//! Slows down the guessing of passwords.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// How many attempts a name has before it must wait.
const FREE_ATTEMPTS_PER_NAME: u32 = 5;
/// An address has more, since a whole office may share it.
const FREE_ATTEMPTS_PER_ADDRESS: u32 = 30;
/// The wait doubles with each further attempt, up to [`LONGEST_WAIT`].
const FIRST_WAIT: Duration = Duration::from_secs(15);
const LONGEST_WAIT: Duration = Duration::from_secs(15 * 60);
/// Attempts are forgotten when there has been none for this long.
const FORGET_AFTER: Duration = LONGEST_WAIT.saturating_mul(4);

/// Counts the attempts to sign in, by name and by address.
#[derive(Default)]
pub struct Throttle {
    attempts: Mutex<HashMap<Source, Attempts>>,
}

/// What attempts are counted against.
#[derive(PartialEq, Eq, Hash)]
enum Source {
    Name(String),
    Address(IpAddr),
}

impl Source {
    /// Keeps only the first 64 characters of a name, to bound the memory that a guesser can use.
    fn name(name: &str) -> Self {
        Self::Name(name.chars().take(64).collect())
    }

    fn free_attempts(&self) -> u32 {
        match self {
            Self::Name(_) => FREE_ATTEMPTS_PER_NAME,
            Self::Address(_) => FREE_ATTEMPTS_PER_ADDRESS,
        }
    }
}

/// The attempts of one source that no success has made up for.
struct Attempts {
    count: u32,
    last: Instant,
}

impl Attempts {
    /// Returns how long the next attempt must still wait, if it must.
    fn remaining_wait(&self, free_attempts: u32) -> Option<Duration> {
        let excess = self.count.checked_sub(free_attempts)?;
        let wait = FIRST_WAIT.saturating_mul(2_u32.saturating_pow(excess));
        wait.min(LONGEST_WAIT).checked_sub(self.last.elapsed())
    }
}

impl Throttle {
    /// Counts an attempt, or fails with how long it must wait.
    ///
    /// An attempt is counted before its password is checked, so that making many at once gains nothing.
    pub fn attempt(&self, name: &str, address: IpAddr) -> Result<(), Duration> {
        let sources = [Source::name(name), Source::Address(address)];
        let mut by_source = self.lock();
        by_source.retain(|_, attempts| attempts.last.elapsed() < FORGET_AFTER);
        for source in &sources {
            if let Some(attempts) = by_source.get(source)
                && let Some(wait) = attempts.remaining_wait(source.free_attempts())
            {
                return Err(wait);
            }
        }
        for source in sources {
            let earlier = by_source.get(&source).map_or(0, |attempts| attempts.count);
            let attempts = Attempts {
                count: earlier + 1,
                last: Instant::now(),
            };
            by_source.insert(source, attempts);
        }
        Ok(())
    }

    /// Forgets all attempts for the name, but only the successful one for the address.
    pub fn succeeded(&self, name: &str, address: IpAddr) {
        let mut by_source = self.lock();
        by_source.remove(&Source::name(name));
        if let Some(attempts) = by_source.get_mut(&Source::Address(address)) {
            attempts.count = attempts.count.saturating_sub(1);
        }
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<Source, Attempts>> {
        self.attempts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
