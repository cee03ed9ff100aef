//! Keeps one slow or dead partner from using up what the others need.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use url::Url;

use super::Failure;

/// How long a call waits for its turn.
const QUEUE: Duration = Duration::from_secs(1);
/// After so many failures in a row, a URL is left alone between probes.
const FAILURES: u32 = 5;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// One line to each of the partners' URLs.
pub struct Lines {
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
}

impl Lines {
    pub fn new(calls: usize) -> Self {
        Self { calls: calls.min(Semaphore::MAX_PERMITS), lines: Mutex::default() }
    }

    fn to(&self, url: &Url) -> Arc<Line> {
        let new =
            || Line { turns: Semaphore::new(self.calls), probe: Semaphore::new(1), outage: Mutex::default() };
        let mut lines = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
        lines.entry(url.clone()).or_insert_with(|| Arc::new(new())).clone()
    }

    /// Makes the call, unless the URL has too many under way or keeps failing.
    pub async fn call<T>(
        &self,
        url: &Url,
        call: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let line = self.to(url);
        let outage = || line.outage.lock().unwrap_or_else(PoisonError::into_inner);
        let open = outage().clone().filter(|outage| outage.failures >= FAILURES);
        let _probe = open
            .map(|Outage { failures, last, next_probe }| {
                let probe = line.probe.try_acquire().ok().filter(|_| Instant::now() >= next_probe);
                probe.ok_or(Failure::Paused { failures, last: last.discreet() })
            })
            .transpose()?;
        let _turn = tokio::time::timeout(QUEUE, line.turns.acquire())
            .await
            .map_err(|_| Failure::Crowded(self.calls))?;

        let started = Instant::now();
        let outcome = call.await;
        let mut outage = outage();
        *outage = outcome.as_ref().err().filter(|failure| failure.is_outage()).map(|last| {
            let failures = outage.as_ref().map_or(1, |outage| outage.failures.saturating_add(1));
            // At least as long as the failure cost, so that a line that hangs is mostly left alone.
            let pause = FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(failures.saturating_sub(FAILURES)));
            let next_probe = Instant::now() + pause.max(started.elapsed()).min(LONGEST_PAUSE);
            Outage { failures, last: last.clone(), next_probe }
        });
        outcome
    }
}
