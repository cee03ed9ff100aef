//! Keeps one slow or dead partner from using up what the others need.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use deferred_store::ExchangeId;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;
use url::Url;

use super::Failure;

/// How long a call waits for its turn.
const QUEUE: Duration = Duration::from_secs(1);
/// After so many requests in a row have failed, a URL is left alone between probes.
const FAILURES: u32 = 5;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// An outage that nobody has probed for so long may well be over, so all calls go through.
const STALE: Duration = Duration::from_secs(60);

/// One line to each of the partners' URLs.
pub struct CircuitBreakers {
    calls: usize,
    lines: Mutex<HashMap<Url, Arc<Line>>>,
}

struct Line {
    turns: Semaphore,
    probe: Semaphore,
    outage: Mutex<Option<Outage>>,
}

#[derive(Clone)]
struct Outage {
    failures: u32,
    last: Failure,
    next_probe: Instant,
    /// The calls of one request count once.
    exchange: ExchangeId,
}

impl CircuitBreakers {
    pub fn new(calls: usize) -> Self {
        Self {
            calls: calls.min(Semaphore::MAX_PERMITS),
            lines: Mutex::default(),
        }
    }

    fn to(&self, url: &Url) -> Arc<Line> {
        let new = || Line {
            turns: Semaphore::new(self.calls),
            probe: Semaphore::new(1),
            outage: Mutex::default(),
        };
        let mut lines = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
        lines
            .entry(url.clone())
            .or_insert_with(|| Arc::new(new()))
            .clone()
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
            let line = self.to(url);
            let _probe = line.admit().await?;
            let _turn = timeout(QUEUE, line.turns.acquire())
                .await
                .map_err(|_| Failure::Crowded(self.calls))?;
            let (started, outcome) = (Instant::now(), call.await);
            line.record(exchange, outcome.as_ref().err(), started.elapsed());
            outcome
        }
    }
}

impl Line {
    fn outage(&self) -> MutexGuard<'_, Option<Outage>> {
        self.outage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn ongoing(&self) -> Option<Outage> {
        self.outage()
            .clone()
            .filter(|outage| outage.failures >= FAILURES && outage.next_probe.elapsed() < STALE)
    }

    /// During an outage one call at a time is the probe. The others wait a moment to hear how it went.
    async fn admit(&self) -> Result<Option<SemaphorePermit<'_>>, Failure> {
        let is_due = |outage: &Outage| outage.next_probe <= Instant::now();
        let probe = match self.ongoing() {
            Some(outage) if is_due(&outage) => timeout(QUEUE, self.probe.acquire())
                .await
                .ok()
                .and_then(Result::ok),
            _ => None,
        };
        match self.ongoing() {
            None => Ok(None),
            Some(outage) if is_due(&outage) && probe.is_some() => Ok(probe),
            Some(Outage { failures, last, .. }) => Err(Failure::Paused {
                failures,
                last: last.discreet(),
            }),
        }
    }

    fn record(&self, exchange: ExchangeId, failure: Option<&Failure>, cost: Duration) {
        let mut outage = self.outage();
        *outage = failure.filter(|failure| failure.is_outage()).map(|last| {
            let failures = outage.as_ref().map_or(1, |before| {
                before
                    .failures
                    .saturating_add((before.exchange != exchange).into())
            });
            // At least as long as the failure cost, so that a line that hangs is mostly left alone.
            let pause =
                FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(failures.saturating_sub(FAILURES)));
            Outage {
                failures,
                last: last.clone(),
                next_probe: Instant::now() + pause.max(cost).min(LONGEST_PAUSE),
                exchange,
            }
        });
    }
}
