//! Keeps one slow or dead partner from using up what the others need.
//!
//! Each URL has a limit on the calls that are under way to it. Once several requests in a row have
//! failed, its circuit opens: calls fail at once, except for a probe after each pause. The pauses
//! double, and the first call that finds the URL up closes the circuit again.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use deferred_store::ExchangeId;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;
use url::Url;

use super::failure::Failure;

/// How long a call waits for a free slot, or for the outcome of a probe.
const MAX_WAIT: Duration = Duration::from_secs(1);
/// How many requests in a row must fail for a circuit to open.
const FAILURES_TO_OPEN: u32 = 5;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// An outage that nobody has probed for so long may well be over, so all calls go through.
const STALE_AFTER: Duration = Duration::from_secs(60);

/// A circuit breaker for each of the partners' URLs.
pub struct CircuitBreakers {
    /// How many calls may be under way to one URL.
    max_calls: usize,
    by_url: Mutex<HashMap<Url, Arc<CircuitBreaker>>>,
}

impl CircuitBreakers {
    pub fn new(max_calls: usize) -> Self {
        Self {
            max_calls: max_calls.min(Semaphore::MAX_PERMITS),
            by_url: Mutex::default(),
        }
    }

    /// Makes the call, unless the URL has too many under way or keeps failing.
    pub fn call<T>(
        &self,
        url: &Url,
        exchange: ExchangeId,
        call: impl Future<Output = Result<T, Failure>>,
    ) -> impl Future<Output = Result<T, Failure>> {
        // An `async fn` would hold the call twice.
        let call = Box::pin(call);
        async move {
            let breaker = self.breaker_for(url);
            let _probe_slot = breaker.admit().await?;
            let _call_slot = timeout(MAX_WAIT, breaker.call_slots.acquire())
                .await
                .map_err(|_| Failure::Crowded(self.max_calls))?;
            let started = Instant::now();
            let outcome = call.await;
            match &outcome {
                Err(failure) if failure.is_outage() => {
                    breaker.record_failure(exchange, failure, started.elapsed());
                }
                _ => breaker.close(),
            }
            outcome
        }
    }

    fn breaker_for(&self, url: &Url) -> Arc<CircuitBreaker> {
        let mut by_url = self.by_url.lock().unwrap_or_else(PoisonError::into_inner);
        by_url
            .entry(url.clone())
            .or_insert_with(|| Arc::new(CircuitBreaker::new(self.max_calls)))
            .clone()
    }
}

/// The calls under way to one URL, and its recent failures.
struct CircuitBreaker {
    /// Each call that is under way has one permit.
    call_slots: Semaphore,
    /// The call that probes an open circuit has the only permit.
    probe_slot: Semaphore,
    outage: Mutex<Option<Outage>>,
}

/// An unbroken run of failed requests.
#[derive(Clone)]
struct Outage {
    failures: u32,
    last_failure: Failure,
    /// The request whose call failed last, so that the calls of one request count once.
    last_exchange: ExchangeId,
    next_probe: Instant,
}

impl Outage {
    fn opens_circuit(&self) -> bool {
        self.failures >= FAILURES_TO_OPEN && self.next_probe.elapsed() < STALE_AFTER
    }

    fn is_probe_due(&self) -> bool {
        self.next_probe <= Instant::now()
    }
}

impl CircuitBreaker {
    fn new(max_calls: usize) -> Self {
        Self {
            call_slots: Semaphore::new(max_calls),
            probe_slot: Semaphore::new(1),
            outage: Mutex::default(),
        }
    }

    fn lock_outage(&self) -> MutexGuard<'_, Option<Outage>> {
        self.outage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The outage that keeps the circuit open, if it is open.
    fn ongoing_outage(&self) -> Option<Outage> {
        self.lock_outage().clone().filter(Outage::opens_circuit)
    }

    /// Lets a call through or refuses it. A call that is to be the probe gets the permit for that.
    ///
    /// During an outage one call at a time is the probe. The others wait a moment to hear how it went.
    async fn admit(&self) -> Result<Option<SemaphorePermit<'_>>, Failure> {
        let mut probe_slot = None;
        if let Some(outage) = self.ongoing_outage()
            && outage.is_probe_due()
            && let Ok(Ok(permit)) = timeout(MAX_WAIT, self.probe_slot.acquire()).await
        {
            probe_slot = Some(permit);
        }
        // Another probe may have ended in the meantime.
        let Some(outage) = self.ongoing_outage() else {
            return Ok(None);
        };
        if outage.is_probe_due() && probe_slot.is_some() {
            return Ok(probe_slot);
        }
        Err(Failure::Paused {
            failures: outage.failures,
            last: outage.last_failure.without_fault_text(),
        })
    }

    /// Forgets the failures, since a call has found the URL up.
    fn close(&self) {
        *self.lock_outage() = None;
    }

    /// Counts a call that found the URL down after `elapsed`, and sets the time of the next probe.
    fn record_failure(&self, exchange: ExchangeId, failure: &Failure, elapsed: Duration) {
        let mut outage = self.lock_outage();
        let failures = match &*outage {
            None => 1,
            Some(before) if before.last_exchange == exchange => before.failures,
            Some(before) => before.failures.saturating_add(1),
        };
        *outage = Some(Outage {
            failures,
            last_failure: failure.clone(),
            last_exchange: exchange,
            next_probe: Instant::now() + pause_after(failures, elapsed),
        });
    }
}

/// The pause before the next probe. It is at least as long as the failed call took, so that a URL
/// that hangs is mostly left alone.
fn pause_after(failures: u32, elapsed: Duration) -> Duration {
    let doublings = failures.saturating_sub(FAILURES_TO_OPEN);
    let backoff = FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(doublings));
    backoff.max(elapsed).min(LONGEST_PAUSE)
}
