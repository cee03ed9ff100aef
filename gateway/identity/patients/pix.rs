//! Asks a PIX manager (ITI-45), and remembers its answers briefly.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use chrono::Utc;
use deferred_store::Exchange;
use tokio::sync::OnceCell;
use xds::transaction::ITI_45;
use xds::{Dtm, PatientId, PixQuery};

use super::PatientDirectory;
use crate::audit::{Event, Outcome};
use crate::config::Pix;
use crate::transport::outbound::Endpoint;

const MAX_CACHED: usize = 10_000;

/// By patient and domain. Partners that share a domain share one call, and a failure is not kept.
#[derive(Default)]
pub struct Cache(Mutex<HashMap<(PatientId, String), (Instant, Answer)>>);

type Answer = Arc<OnceCell<Result<Vec<PatientId>, String>>>;

/// An error is a sentence about the manager.
pub async fn look_up(
    directory: &PatientDirectory,
    manager: &Pix,
    exchange: &Exchange,
    patient: PatientId,
    domain: &str,
) -> Result<Vec<PatientId>, String> {
    if patient.domain == domain {
        return Ok(vec![patient]);
    }
    let query = PixQuery::new(patient, domain);
    entry(&directory.pix_cache, manager, &query)
        .get_or_init(|| Box::pin(ask(directory, manager, exchange, &query)))
        .await
        .clone()
}

fn entry(cache: &Cache, manager: &Pix, query: &PixQuery) -> Answer {
    let mut cache = cache.0.lock().unwrap_or_else(PoisonError::into_inner);
    if cache.len() >= MAX_CACHED {
        cache.clear();
    }
    let entry = cache
        .entry((query.patient.clone(), query.domain.clone()))
        .or_insert_with(|| (Instant::now(), Answer::default()));
    if entry.0.elapsed() > manager.cache_for || entry.1.get().is_some_and(Result::is_err) {
        *entry = (Instant::now(), Answer::default());
    }
    entry.1.clone()
}

async fn ask(
    directory: &PatientDirectory,
    manager: &Pix,
    exchange: &Exchange,
    query: &PixQuery,
) -> Result<Vec<PatientId>, String> {
    let event = Event::to_service(&directory.auditor, exchange, ITI_45, "pix").about_pix(query);
    let call = |endpoint: Endpoint| async move {
        let write = |w: &mut _, _: &mut _| {
            query.write(
                w,
                directory.config.home.oid(),
                &manager.device,
                &Dtm::at(Utc::now()),
            )
        };
        let reply = endpoint
            .call(
                ITI_45,
                endpoint.header(exchange.assertions.as_ref()),
                None,
                write,
            )
            .await?;
        let ids = query
            .read_response(reply.envelope.body()?)
            .map_err(|error| error.to_string());
        Ok(ids.inspect_err(|cause| tracing::warn!("the PIX manager {cause}")))
    };
    let outcome = |ids: &Result<_, String>| {
        ids.as_ref()
            .map_or_else(Outcome::failure, |_| Outcome::success())
    };
    let destination = directory
        .destinations
        .service(&manager.url, manager.timeout, exchange);
    destination
        .send(event, call, outcome)
        .await
        .map_err(|failure| failure.discreet())?
}
