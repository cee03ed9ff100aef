//! Prometheus metrics, and each partner's recent calls for the console. No patient data.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use chrono::Utc;
use deferred_store::Timestamp;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use serde::{Deserialize, Serialize};
use xds::Transaction;

use crate::text::one_line;

/// How many of each peer's calls are remembered.
const RECENT_CALLS: usize = 40;

/// The upper bounds of the histograms' buckets, in seconds.
const DURATION_BUCKETS: [f64; 11] = [
    0.005, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 120.0,
];

/// The names and values of a series' labels. Make each with [`label`].
pub type Labels = Vec<(&'static str, String)>;

/// The gateway's part in a transaction.
#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    /// It answered a request.
    Answered,
    /// It made a call.
    Asked,
}

impl Direction {
    /// Returns the word for it in the log.
    pub fn verb(self) -> &'static str {
        match self {
            Self::Answered => "answered",
            Self::Asked => "asked",
        }
    }
}

/// What the gateway has counted and timed since it started.
pub struct Metrics {
    registry: Registry,
    answered: TransactionMetrics,
    asked: TransactionMetrics,
    /// The requests that were refused at a limit.
    shed: Family<Labels, Counter>,
    /// The latest calls to each peer, oldest first.
    recent: Mutex<HashMap<String, VecDeque<Call>>>,
}

#[derive(Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Call {
    #[schema(value_type = chrono::DateTime<chrono::Utc>)]
    pub at: Timestamp,
    pub transaction: String,
    pub milliseconds: u64,
    #[schema(required)]
    pub error: Option<String>,
}

/// The number and the durations of the transactions in one direction.
struct TransactionMetrics {
    totals: Family<Labels, Counter>,
    durations: Family<Labels, Histogram, fn() -> Histogram>,
}

impl TransactionMetrics {
    /// Registers a counter and a histogram that are named after `noun`.
    fn register(registry: &mut Registry, noun: &str, help: &str) -> Self {
        let new_histogram: fn() -> Histogram = || Histogram::new(DURATION_BUCKETS);
        let totals = Family::default();
        let durations = Family::new_with_constructor(new_histogram);
        registry.register(format!("{noun}s"), help, totals.clone());
        registry.register(
            format!("{noun}_duration_seconds"),
            format!("{help}, by how long they took"),
            durations.clone(),
        );
        Self { totals, durations }
    }
}

/// Makes a label with its value escaped, which the library does not do.
pub fn label(name: &'static str, value: &str) -> (&'static str, String) {
    let escaped = one_line(value).replace('\\', "\\\\").replace('"', "\\\"");
    (name, escaped)
}

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("xca");
        let answered =
            TransactionMetrics::register(&mut registry, "request", "Transactions that we answered");
        let asked =
            TransactionMetrics::register(&mut registry, "call", "Transactions that we asked for");
        let shed = Family::default();
        registry.register(
            "shed",
            "Requests that were refused for now, at a limit",
            shed.clone(),
        );
        Self {
            registry,
            answered,
            asked,
            shed,
            recent: Mutex::default(),
        }
    }
}

impl Metrics {
    /// Returns the counters and histograms, for a scrape.
    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    /// Counts and times a finished transaction. `problem` says why it had no usable answer.
    pub fn observe(
        &self,
        direction: Direction,
        peer: &str,
        transaction: &Transaction,
        outcome: &str,
        elapsed: Duration,
        problem: Option<&str>,
    ) {
        let metrics = match direction {
            Direction::Answered => &self.answered,
            Direction::Asked => &self.asked,
        };
        let mut labels = vec![
            label("peer", peer),
            label("transaction", &transaction.label()),
        ];
        metrics
            .durations
            .get_or_create(&labels)
            .observe(elapsed.as_secs_f64());
        labels.push(label("outcome", outcome));
        metrics.totals.get_or_create(&labels).inc();

        if direction == Direction::Asked && !transaction.is_deferred_results() {
            let call = Call {
                at: Utc::now(),
                transaction: transaction.label(),
                milliseconds: elapsed.as_millis() as u64,
                error: problem.map(str::to_owned),
            };
            self.remember(peer, call);
        }
    }

    /// Adds a call to the peer's recent ones, in place of the oldest if there are enough.
    fn remember(&self, peer: &str, call: Call) {
        let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        let calls = recent.entry(peer.to_owned()).or_default();
        if calls.len() >= RECENT_CALLS {
            calls.pop_front();
        }
        calls.push_back(call);
    }

    /// Counts a request that was refused at a limit. Returns how many of this peer's there have been.
    pub fn count_shed(&self, peer: &str) -> u64 {
        let earlier = self.shed.get_or_create(&vec![label("peer", peer)]).inc();
        earlier + 1
    }

    /// Returns the latest calls to a peer, oldest first.
    pub fn recent(&self, peer: &str) -> Vec<Call> {
        let recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        match recent.get(peer) {
            Some(calls) => calls.iter().cloned().collect(),
            None => Vec::new(),
        }
    }
}
