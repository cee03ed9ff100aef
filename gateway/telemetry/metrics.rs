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

const RECENT_CALLS: usize = 40;

pub type Labels = Vec<(&'static str, String)>;

type Durations = Family<Labels, Histogram, fn() -> Histogram>;

pub struct Metrics {
    registry: Registry,
    /// What we served, and what we asked.
    totals: [Family<Labels, Counter>; 2],
    durations: [Durations; 2],
    shed: Family<Labels, Counter>,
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

/// The library leaves label values as they are.
pub fn label(name: &'static str, value: &str) -> (&'static str, String) {
    (
        name,
        crate::text::one_line(value)
            .replace('\\', "\\\\")
            .replace('"', "\\\""),
    )
}

impl Default for Metrics {
    fn default() -> Self {
        let histogram: fn() -> Histogram = || {
            Histogram::new([
                0.005, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 120.0,
            ])
        };
        let (totals, durations) = (
            <[Family<_, _>; 2]>::default(),
            [(); 2].map(|()| Family::new_with_constructor(histogram)),
        );
        let mut registry = Registry::with_prefix("xca");
        for (index, (name, what)) in [
            ("request", "Transactions that we answered"),
            ("call", "Transactions that we asked for"),
        ]
        .into_iter()
        .enumerate()
        {
            registry.register(format!("{name}s"), what, totals[index].clone());
            registry.register(
                format!("{name}_duration_seconds"),
                format!("{what}, by how long they took"),
                durations[index].clone(),
            );
        }
        let shed = Family::default();
        registry.register(
            "shed",
            "Requests that were refused for now, at a limit",
            shed.clone(),
        );
        Self {
            registry,
            totals,
            durations,
            shed,
            recent: Mutex::default(),
        }
    }
}

impl Metrics {
    /// The counters and histograms, for a scrape.
    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    pub fn observe(
        &self,
        we_ask: bool,
        peer: &str,
        transaction: &Transaction,
        outcome: &str,
        elapsed: Duration,
        problem: Option<&str>,
    ) {
        let mut labels = vec![
            label("peer", peer),
            label("transaction", &transaction.label()),
        ];
        self.durations[usize::from(we_ask)]
            .get_or_create(&labels)
            .observe(elapsed.as_secs_f64());
        labels.push(label("outcome", outcome));
        self.totals[usize::from(we_ask)]
            .get_or_create(&labels)
            .inc();
        if we_ask && !transaction.is_deferred_results() {
            let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
            let calls = recent.entry(peer.to_owned()).or_default();
            calls.drain(..calls.len().saturating_sub(RECENT_CALLS - 1));
            calls.push_back(Call {
                at: Utc::now(),
                transaction: transaction.label(),
                milliseconds: elapsed.as_millis() as u64,
                error: problem.map(str::to_owned),
            });
        }
    }

    /// Returns how many of this peer's there have been.
    pub fn count_shed(&self, peer: &str) -> u64 {
        self.shed.get_or_create(&vec![label("peer", peer)]).inc() + 1
    }

    /// Oldest first.
    pub fn recent(&self, peer: &str) -> Vec<Call> {
        self.recent
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get(peer)
            .into_iter()
            .flatten()
            .cloned()
            .collect()
    }
}
