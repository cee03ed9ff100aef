//! Slows down the guessing of passwords.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Free attempts for a name, and for an address, which a whole office may share.
const FREE: [u32; 2] = [5, 30];
const FIRST_WAIT: Duration = Duration::from_secs(15);
const LONGEST_WAIT: Duration = Duration::from_secs(15 * 60);

/// For each name and address: the attempts since the last success, and when the last was.
#[derive(Default)]
pub struct Throttle(Mutex<HashMap<String, (u32, Instant)>>);

fn keys(name: &str, address: IpAddr) -> [String; 2] {
    [format!("name {name:.64}"), format!("address {address}")]
}

impl Throttle {
    /// Counts an attempt before it is checked, so that many at once gain nothing. Fails with how long to wait.
    pub fn attempt(&self, name: &str, address: IpAddr) -> Result<(), Duration> {
        let (mut attempts, keys) = (
            self.0.lock().unwrap_or_else(PoisonError::into_inner),
            keys(name, address),
        );
        attempts.retain(|_, (_, last)| last.elapsed() < 4 * LONGEST_WAIT);
        for (key, free) in keys.iter().zip(FREE) {
            let Some(&(count, last)) = attempts.get(key).filter(|(count, _)| *count >= free) else {
                continue;
            };
            let wait = FIRST_WAIT
                .saturating_mul(2_u32.saturating_pow(count - free))
                .min(LONGEST_WAIT);
            wait.checked_sub(last.elapsed()).map_or(Ok(()), Err)?;
        }
        for key in keys {
            let count = attempts.get(&key).map_or(0, |(count, _)| *count);
            attempts.insert(key, (count + 1, Instant::now()));
        }
        Ok(())
    }

    pub fn succeeded(&self, name: &str, address: IpAddr) {
        let (mut attempts, [name, address]) = (
            self.0.lock().unwrap_or_else(PoisonError::into_inner),
            keys(name, address),
        );
        attempts.remove(&name);
        attempts
            .entry(address)
            .and_modify(|(count, _)| *count = count.saturating_sub(1));
    }
}
