//! Asks a PIX manager (ITI-45), and remembers its answers briefly.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use chrono::Utc;
use deferred_store::Exchange;
use tokio::sync::OnceCell;
use xds::transaction::ITI_45;
use xds::{Dtm, HomeCommunityId, PatientId, PixQuery};

use crate::audit::{Auditor, Destinations, Event, Outcome};
use crate::config::Pix;
use crate::transport::outbound::{Endpoint, Failure};

/// The number of entries at which the cache is emptied.
const MAX_CACHED: usize = 10_000;

/// A PIX Consumer with a cache. Partners that share a domain share one call, and a failure is not kept.
pub struct PixClient {
    home: HomeCommunityId,
    auditor: Arc<Auditor>,
    destinations: Destinations,
    cache: Mutex<HashMap<CacheKey, CacheEntry>>,
}

/// What the manager was asked: the ids of one patient in one domain.
#[derive(PartialEq, Eq, Hash)]
struct CacheKey {
    patient: PatientId,
    domain: String,
}

/// An answer that has come, or that is being waited for.
struct CacheEntry {
    created: Instant,
    answer: Arc<OnceCell<Answer>>,
}

impl CacheEntry {
    fn new() -> Self {
        Self {
            created: Instant::now(),
            answer: Arc::default(),
        }
    }

    /// Whether the manager must be asked again.
    fn is_stale(&self, lifetime: Duration) -> bool {
        self.created.elapsed() > lifetime || matches!(self.answer.get(), Some(Answer::Failed(_)))
    }
}

/// What came of asking the manager.
enum Answer {
    /// The patient's ids in the domain, of which there may be none.
    Ids(Vec<PatientId>),
    /// Why they are not known, as a sentence about the manager without its subject.
    Failed(String),
}

impl Answer {
    fn audit_outcome(&self) -> Outcome {
        match self {
            Self::Ids(_) => Outcome::success(),
            Self::Failed(cause) => Outcome::failure(cause),
        }
    }
}

impl PixClient {
    pub fn new(home: HomeCommunityId, auditor: Arc<Auditor>, destinations: Destinations) -> Self {
        Self {
            home,
            auditor,
            destinations,
            cache: Mutex::default(),
        }
    }

    /// Returns the patient's ids in `domain`. An error is a sentence about the manager, without its subject.
    pub async fn look_up(
        &self,
        manager: &Pix,
        exchange: &Exchange,
        patient: PatientId,
        domain: &str,
    ) -> Result<Vec<PatientId>, String> {
        if patient.domain == domain {
            return Ok(vec![patient]);
        }
        let query = PixQuery::new(patient, domain);
        let cached = self.cached_answer(&query, manager.cache_for);
        let ask = || Box::pin(self.ask(manager, exchange, &query));
        match cached.get_or_init(ask).await {
            Answer::Ids(ids) => Ok(ids.clone()),
            Answer::Failed(cause) => Err(cause.clone()),
        }
    }

    /// Returns the cache's cell for a query. It is empty if the manager has yet to answer.
    fn cached_answer(&self, query: &PixQuery, lifetime: Duration) -> Arc<OnceCell<Answer>> {
        let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        if cache.len() >= MAX_CACHED {
            cache.clear();
        }
        let key = CacheKey {
            patient: query.patient.clone(),
            domain: query.domain.clone(),
        };
        let entry = cache.entry(key).or_insert_with(CacheEntry::new);
        if entry.is_stale(lifetime) {
            *entry = CacheEntry::new();
        }
        entry.answer.clone()
    }

    /// Calls the manager, with the audit records of that call.
    async fn ask(&self, manager: &Pix, exchange: &Exchange, query: &PixQuery) -> Answer {
        let event = Event::to_service(&self.auditor, exchange, ITI_45, "pix").about_pix(query);
        let destination = self
            .destinations
            .service(&manager.url, manager.timeout, exchange);
        let call = |endpoint| self.call(endpoint, manager, exchange, query);
        match destination.send(event, call, Answer::audit_outcome).await {
            Ok(answer) => answer,
            Err(failure) => Answer::Failed(failure.without_fault_text()),
        }
    }

    /// Sends the query, and reads the response.
    async fn call(
        &self,
        endpoint: Endpoint,
        manager: &Pix,
        exchange: &Exchange,
        query: &PixQuery,
    ) -> Result<Answer, Failure> {
        let header = endpoint.header(exchange.assertions.as_ref());
        let write_body = |w: &mut _, _: &mut _| {
            query.write(w, self.home.oid(), &manager.device, &Dtm::at(Utc::now()))
        };
        let reply = endpoint.call(ITI_45, header, None, write_body).await?;
        match query.read_response(reply.envelope.body()?) {
            Ok(ids) => Ok(Answer::Ids(ids)),
            Err(cause) => {
                tracing::warn!("the PIX manager {cause}");
                Ok(Answer::Failed(cause.to_string()))
            }
        }
    }
}
