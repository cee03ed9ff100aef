//! The metrics page: the counters, and the gauges that are read off the store at each scrape.

use std::sync::atomic::AtomicU64;

use axum::Extension;
use axum::response::{IntoResponse, Response};
use chrono::Utc;
use deferred_store::{Filter, State};
use http::header;
use prometheus_client::encoding::text::{encode, encode_registry};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::extract::CurrentGateway;
use super::health::Readiness;
use super::problem::Problem;
use crate::state::Gateway;
use crate::telemetry::metrics::{Labels, label};

/// Counting stops here, so that a scrape stays cheap.
pub const MAX_COUNTED: usize = 100_000;
const MAX_OUTBOXES: usize = 2_000;

const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Answers `/metrics`.
pub async fn scrape(Extension(gateway): CurrentGateway) -> Result<Response, Problem> {
    let is_ready = Readiness::check(&gateway).await == Readiness::Ready;
    let text = render(&gateway, is_ready).await?;
    Ok(([(header::CONTENT_TYPE, OPENMETRICS)], text).into_response())
}

/// The counters, and unless the store is failing, the gauges that are read off it.
async fn render(gateway: &Gateway, is_ready: bool) -> Result<String, disk::Error> {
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
    encode_registry(&mut text, gateway.services.metrics.registry())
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
        let count = store.count(Filter::State(state), MAX_COUNTED).await?;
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
            .list(Filter::State(state), None, MAX_OUTBOXES)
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
    let items = store.count(Filter::Work, MAX_COUNTED).await?;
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
    for (name, database) in crate::state::STORES
        .into_iter()
        .zip(gateway.services.databases())
    {
        let bytes = database.size().await?;
        size.get_or_create(&vec![label("store", name)])
            .set(bytes as f64);
    }
    if gateway.config.audit.repository.is_some() {
        let directory = gateway.auditor.trail.directory.clone();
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
                .services
                .databases()
                .map(disk::Database::flushes)
                .sum::<u64>(),
        ),
    );
    Ok(())
}
