//! The metrics page: the counters, and the gauges that are read off the store at each scrape.

use std::sync::atomic::AtomicU64;

use axum::Extension;
use axum::response::{IntoResponse, Response};
use chrono::Utc;
use deferred_store::{Exchange, Filter, State, Timestamp};
use http::header;
use prometheus_client::encoding::text::{encode, encode_registry};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::extract::CurrentGateway;
use super::health::Readiness;
use super::problem::Problem;
use crate::state::{Gateway, STORES};
use crate::telemetry::metrics::{Labels, label};

/// Counting stops at this many exchanges, so that a scrape stays cheap.
pub const MAX_COUNTED: usize = 100_000;
/// The outbox gauges cover at most this many exchanges of each state.
const MAX_OUTBOXES: usize = 2_000;

const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// A gauge with one value for each set of labels.
type Gauges = Family<Labels, Gauge<f64, AtomicU64>>;

/// Answers `/metrics` with the counters and, unless the store is failing, the gauges that are read off it.
pub async fn scrape(Extension(gateway): CurrentGateway) -> Result<Response, Problem> {
    let is_ready = Readiness::check(&gateway).await == Readiness::Ready;
    let mut registry = Registry::with_prefix("xca");
    registry.register(
        "ready",
        "Whether the stores and the audit trail can be written",
        ConstGauge::new(i64::from(is_ready)),
    );
    // A gateway that is not ready must still be able to say so, with whatever could be read.
    if let Err(error) = add_gauges(&gateway, &mut registry).await
        && is_ready
    {
        return Err(error.into());
    }
    let text = to_text(&gateway, &registry).map_err(|error| disk::Error::Io(error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, OPENMETRICS)], text).into_response())
}

/// Encodes the gateway's counters, and then the gauges of this scrape.
fn to_text(gateway: &Gateway, gauges: &Registry) -> Result<String, std::fmt::Error> {
    let mut text = String::new();
    encode_registry(&mut text, gateway.services.metrics.registry())?;
    encode(&mut text, gauges)?;
    Ok(text)
}

async fn add_gauges(gateway: &Gateway, registry: &mut Registry) -> Result<(), disk::Error> {
    let now = Utc::now();
    let exchanges = register(registry, "exchanges", "Exchanges by state");
    let outboxes = OutboxGauges::register(registry);
    count_exchanges(gateway, &exchanges).await?;
    outboxes.measure(gateway, now).await?;
    add_work_items(gateway, registry).await?;
    add_certificate_expiry(gateway, registry);
    add_store_sizes(gateway, registry).await?;
    if gateway.config.audit.repository.is_some() {
        add_audit_backlog(gateway, registry).await?;
    }
    add_store_flushes(gateway, registry);
    Ok(())
}

/// Registers a gauge that has no values yet.
fn register(registry: &mut Registry, name: &str, help: &str) -> Gauges {
    let gauges = Gauges::default();
    registry.register(name, help, gauges.clone());
    gauges
}

async fn count_exchanges(gateway: &Gateway, gauges: &Gauges) -> Result<(), disk::Error> {
    for state in [State::Waiting, State::Delivering, State::Parked] {
        let labels = vec![label("state", &crate::text::word(&state))];
        let count = gateway
            .store
            .count(Filter::State(state), MAX_COUNTED)
            .await?;
        gauges.get_or_create(&labels).set(count as f64);
    }
    Ok(())
}

/// The gauges of the messages that wait for each requester.
struct OutboxGauges {
    messages: Gauges,
    oldest_seconds: Gauges,
}

impl OutboxGauges {
    fn register(registry: &mut Registry) -> Self {
        Self {
            messages: register(
                registry,
                "outbox_messages",
                "Messages that wait for a requester",
            ),
            oldest_seconds: register(
                registry,
                "outbox_oldest_seconds",
                "How long the oldest of them has waited",
            ),
        }
    }

    async fn measure(&self, gateway: &Gateway, now: Timestamp) -> Result<(), disk::Error> {
        for consumer in &gateway.config.consumers {
            self.set_to_zero(&consumer.key);
        }
        for partner in &gateway.config.partners {
            self.set_to_zero(&partner.peer.key);
        }
        for state in [State::Delivering, State::Parked] {
            let page = gateway
                .store
                .list(Filter::State(state), None, MAX_OUTBOXES)
                .await?;
            for exchange in &page.items {
                self.add_outbox(exchange, now);
            }
        }
        Ok(())
    }

    /// Gives a peer its values, so that it is listed even if nothing waits for it.
    fn set_to_zero(&self, peer: &str) {
        let labels = vec![label("peer", peer)];
        self.messages.get_or_create(&labels).set(0.0);
        self.oldest_seconds.get_or_create(&labels).set(0.0);
    }

    fn add_outbox(&self, exchange: &Exchange, now: Timestamp) {
        let peer = exchange.requester.caller.as_deref();
        let labels = vec![label("peer", peer.unwrap_or("unidentified"))];
        let count = exchange.outbox().len();
        self.messages.get_or_create(&labels).inc_by(count as f64);
        let oldest = self.oldest_seconds.get_or_create(&labels);
        for message in exchange.outbox() {
            let waited = (now - message.queued).as_seconds_f64();
            oldest.set(oldest.get().max(waited));
        }
    }
}

async fn add_work_items(gateway: &Gateway, registry: &mut Registry) -> Result<(), disk::Error> {
    let count = gateway.store.count(Filter::Work, MAX_COUNTED).await?;
    let gauges = register(registry, "work_items", "Requests that wait for staff");
    gauges.get_or_create(&Labels::new()).set(count as f64);
    Ok(())
}

fn add_certificate_expiry(gateway: &Gateway, registry: &mut Registry) {
    let gauges = register(
        registry,
        "certificate_expiry_timestamp_seconds",
        "When a certificate expires",
    );
    for (role, certificate) in gateway.config.certificates() {
        let labels = vec![label("role", &role), label("subject", &certificate.subject)];
        let expires = certificate.not_after.timestamp();
        gauges.get_or_create(&labels).set(expires as f64);
    }
}

async fn add_store_sizes(gateway: &Gateway, registry: &mut Registry) -> Result<(), disk::Error> {
    let gauges = register(
        registry,
        "store_bytes",
        "What the records and their files take on disk",
    );
    for (name, database) in STORES.into_iter().zip(gateway.services.databases()) {
        let bytes = database.size().await?;
        let labels = vec![label("store", name)];
        gauges.get_or_create(&labels).set(bytes as f64);
    }
    Ok(())
}

async fn add_audit_backlog(gateway: &Gateway, registry: &mut Registry) -> Result<(), disk::Error> {
    let directory = gateway.auditor.trail.directory.clone();
    let bytes = disk::blocking(move || Ok(crate::audit::syslog::backlog(&directory)?)).await?;
    let gauges = register(
        registry,
        "audit_backlog_bytes",
        "Audit records that wait to be shipped",
    );
    gauges.get_or_create(&Labels::new()).set(bytes as f64);
    Ok(())
}

fn add_store_flushes(gateway: &Gateway, registry: &mut Registry) {
    let databases = gateway.services.databases();
    let flushes: u64 = databases.map(disk::Database::flushes).sum();
    registry.register(
        "store_flushes",
        "Flushes to disk",
        ConstCounter::new(flushes),
    );
}
