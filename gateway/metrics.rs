//! Prometheus metrics, and each partner's recent calls for the console. No patient data.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::AtomicU64;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use chrono::Utc;
use deferred_store::{Filter, State, Timestamp};
use prometheus_client::encoding::text::{encode, encode_registry};
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use serde::{Deserialize, Serialize};
use xds::Transaction;

use crate::gateway::Gateway;

const RECENT_CALLS: usize = 40;
/// Counting stops here, so that a scrape stays cheap.
pub const MOST_COUNTED: usize = 100_000;
const MOST_OUTBOXES: usize = 2_000;

type Labels = Vec<(&'static str, String)>;

type Durations = Family<Labels, Histogram, fn() -> Histogram>;

pub struct Metrics {
    registry: Registry,
    /// What we served, and what we asked.
    totals: [Family<Labels, Counter>; 2],
    durations: [Durations; 2],
    shed: Family<Labels, Counter>,
    recent: Mutex<HashMap<String, VecDeque<Call>>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Call {
    pub at: Timestamp,
    pub transaction: String,
    pub milliseconds: u64,
    pub error: Option<String>,
}

/// The library leaves label values as they are.
fn label(name: &'static str, value: &str) -> (&'static str, String) {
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

/// The counters, and unless the store is failing, the gauges that are read off it.
pub async fn render(gateway: &Gateway, is_ready: bool) -> Result<String, disk::Error> {
    let mut registry = Registry::with_prefix("xca");
    registry.register(
        "ready",
        "Whether the stores and the audit trail can be written",
        ConstGauge::new(i64::from(is_ready)),
    );
    add_gauges(gateway, &mut registry)
        .await
        .or_else(|error| if is_ready { Err(error) } else { Ok(()) })?;
    let mut text = String::new();
    encode_registry(&mut text, &gateway.metrics.registry)
        .and_then(|()| encode(&mut text, &registry))
        .map_err(|error| disk::Error::Io(error.to_string()))?;
    Ok(text)
}

async fn add_gauges(gateway: &Gateway, registry: &mut Registry) -> Result<(), disk::Error> {
    let (store, now) = (&gateway.store, Utc::now());
    let mut gauge = |name: &str, help: &str| {
        let family = Family::<Labels, Gauge<f64, AtomicU64>>::default();
        registry.register(name, help, family.clone());
        family
    };
    let exchanges = gauge("exchanges", "Exchanges by state");
    let (depth, age) = (
        gauge("outbox_messages", "Messages that wait for a requester"),
        gauge(
            "outbox_oldest_seconds",
            "How long the oldest of them has waited",
        ),
    );
    for state in [State::Waiting, State::Delivering, State::Parked] {
        let labels = vec![label("state", &format!("{state:?}").to_lowercase())];
        let count = store.count(Filter::State(state), MOST_COUNTED).await?;
        exchanges.get_or_create(&labels).set(count as f64);
    }
    for peer in gateway
        .config
        .consumers
        .iter()
        .chain(gateway.config.partners.iter().map(|partner| &partner.peer))
    {
        [&depth, &age]
            .iter()
            .for_each(|family| drop(family.get_or_create(&vec![label("peer", &peer.key)])));
    }
    for state in [State::Delivering, State::Parked] {
        for exchange in store
            .list(Filter::State(state), None, MOST_OUTBOXES)
            .await?
            .items
        {
            let labels = vec![label(
                "peer",
                exchange
                    .requester
                    .caller
                    .as_deref()
                    .unwrap_or("unidentified"),
            )];
            depth
                .get_or_create(&labels)
                .inc_by(exchange.outbox().len() as f64);
            let oldest = age.get_or_create(&labels);
            oldest.set(
                exchange
                    .outbox()
                    .map(|message| (now - message.queued).as_seconds_f64())
                    .fold(oldest.get(), f64::max),
            );
        }
    }
    let items = store.count(Filter::Work, MOST_COUNTED).await?;
    gauge("work_items", "Requests that wait for staff")
        .get_or_create(&Vec::new())
        .set(items as f64);
    let expiry = gauge(
        "certificate_expiry_timestamp_seconds",
        "When a certificate expires",
    );
    for (role, certificate) in gateway.config.certificates() {
        expiry
            .get_or_create(&vec![
                label("role", &role),
                label("subject", &certificate.subject),
            ])
            .set(certificate.not_after.timestamp() as f64);
    }
    let size = gauge(
        "store_bytes",
        "What the records and their files take on disk",
    );
    for (name, database) in crate::gateway::STORES.into_iter().zip(gateway.databases()) {
        let bytes = database.size().await?;
        size.get_or_create(&vec![label("store", name)])
            .set(bytes as f64);
    }
    if gateway.config.audit.repository.is_some() {
        let directory = gateway.trail.directory.clone();
        let bytes = disk::blocking(move || Ok(crate::audit::syslog::backlog(&directory)?)).await?;
        gauge(
            "audit_backlog_bytes",
            "Audit records that wait to be shipped",
        )
        .get_or_create(&Vec::new())
        .set(bytes as f64);
    }
    registry.register(
        "store_flushes",
        "Flushes to disk",
        ConstCounter::new(
            gateway
                .databases()
                .map(disk::Database::flushes)
                .sum::<u64>(),
        ),
    );
    Ok(())
}
