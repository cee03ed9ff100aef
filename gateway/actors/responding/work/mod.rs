//! Work items: requests that wait for staff, under `review` or `archive`.

mod decide;
mod object;
mod offer;
mod release;
pub mod releases;
pub mod scan;
mod view;

use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
pub use decide::{Decision, decide};
use deferred_store::{Exchange, Leg, Next, Policy, Work, after};
use http::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
pub use release::{Release, Selection};
pub use scan::Scan;
use soap::Attachment;
pub use view::{Document, Item, view, view_in_list};
use xds::ErrorCode::{
    XDSStoredQueryMissingParam, XDSStoredQueryParamNumber, XDSUnknownStoredQuery,
};
use xds::{Deferral, Dtm, RegistryError, Request, Results, ReturnType};

use self::object::Object;
use crate::actors::lookup;
use crate::actors::plan::{LegContext, LegOutcome};
use crate::config::Config;
use crate::state::Gateway;
use crate::transport::outbound::{Failure, as_attachments, spool_documents};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("there is no such work item; it may have been decided, or have expired")]
    Gone,
    #[error(
        "this work item has no document {0}. If it was listed, it has changed since: look at the item again. Nothing was released"
    )]
    UnknownDocument(String),
    #[error(
        "several documents of this work item have the uniqueId {0}; name one by its row. Nothing was released"
    )]
    AmbiguousDocument(String),
    #[error("the document {0} is not here, or is no longer current. Nothing was released")]
    UnavailableDocument(String),
    #[error(
        "the folders, submission sets and links have changed; look at the item again. Nothing was released"
    )]
    OthersChanged,
    #[error("nothing is ticked; to send nothing, refuse the request and give a reason")]
    NothingTicked,
    #[error("{0}. Nothing was released")]
    Backend(String),
    #[error(transparent)]
    Scan(#[from] scan::Refusal),
    #[error(transparent)]
    Audit(#[from] crate::audit::Unwritable),
    #[error(transparent)]
    Store(#[from] deferred_store::Error),
}

impl From<disk::Error> for Error {
    fn from(error: disk::Error) -> Self {
        Self::Store(error.into())
    }
}

/// An exchange that waits for staff, with the parts of it that say for what.
#[derive(Clone, Copy)]
struct OpenItem<'a> {
    exchange: &'a Exchange,
    leg: &'a Leg,
    work: &'a Work,
}

impl<'a> OpenItem<'a> {
    fn of(exchange: &'a Exchange) -> Result<Self, Error> {
        let (index, work) = exchange.work().ok_or(Error::Gone)?;
        Ok(Self {
            exchange,
            leg: &exchange.legs()[index],
            work,
        })
    }

    fn is_query(self) -> bool {
        self.leg.documents.is_empty()
    }
}

/// What the backend is asked on a leg's behalf: the query, or the documents that the leg still owes.
pub fn backend_request(exchange: &Exchange, leg: &Leg) -> Request {
    match exchange.request.as_ref().and_then(Request::query) {
        Some(query) => query.clone().into(),
        None => Request::Retrieve(leg.outstanding()),
    }
}

/// Like [`backend_request`], but for whole entries, which staff need whatever was asked for.
pub fn backend_request_for_staff(exchange: &Exchange, leg: &Leg) -> Request {
    let mut request = backend_request(exchange, leg);
    if let Request::Query(query) = &mut request {
        query.return_type = ReturnType::LeafClass;
    }
    request
}

pub fn first_deferral(config: &Config, policy: Policy) -> Deferral {
    let doing = if policy == Policy::Review {
        "reviewing the request"
    } else {
        "searching the archive"
    };
    let estimate = config
        .responding
        .estimate
        .map(|estimate| Dtm::at(after(Utc::now(), estimate)));
    Deferral::new(&format!("Staff at {} are {doing}", config.name), estimate)
}

/// Turns the backend's answer into a work item, and into whatever may go at once.
pub async fn open(
    context: &LegContext,
    policy: Policy,
    results: Results<Attachment>,
) -> Result<LegOutcome, disk::Error> {
    let (store, exchange, leg) = (&context.gateway.store, &context.exchange, context.leg());
    let mut results = spool_documents(results, &leg.name).await;
    // Staff are not shown these, and so cannot release them.
    results.slots.retain(|_| policy != Policy::Review);
    let mut work = Work {
        policy,
        held: None,
        sent: None,
        released: Vec::new(),
        revision: 0,
    };
    // These say that the query is malformed, and nothing about any patient.
    let malformed = |error: &&RegistryError| {
        let codes = [
            XDSUnknownStoredQuery,
            XDSStoredQueryMissingParam,
            XDSStoredQueryParamNumber,
        ];
        error.is_error()
            && results.objects.is_empty()
            && codes.into_iter().any(|code| error.has_code(code))
    };
    if let Some(error) = results.errors.iter().find(malformed) {
        return Ok(LegOutcome::new(
            Results::failed([error.clone()]),
            Next::Finished,
        ));
    }
    match policy {
        Policy::Review => {
            // A retrieve's entries are kept too, since the assertion may expire before staff look.
            let unique_ids: Vec<_> = leg
                .documents
                .iter()
                .map(|item| item.document.clone())
                .collect();
            let found = lookup::entries(&context.gateway, exchange, &unique_ids)
                .await
                .unwrap_or_default();
            results
                .objects
                .extend(found.entries.into_iter().map(|entry| entry.xml));
            work.held = Some(store.save(std::mem::take(&mut results)).await?);
        }
        Policy::Archive if leg.documents.is_empty() => {
            let objects = Object::read_all(&results.objects);
            work.released.extend(
                objects
                    .iter()
                    .filter_map(|object| object.unique_id().map(str::to_owned)),
            );
            results.objects = objects
                .iter()
                .filter_map(|object| object.as_asked(exchange))
                .collect();
            work.sent = Some(store.save(results.clone()).await?);
        }
        Policy::Archive if !results.has_errors() => {
            return Ok(LegOutcome::new(as_attachments(results), Next::Finished));
        }
        // What is not there yet is no error: staff will look for it.
        Policy::Archive => results.errors.retain(|error| !error.is_error()),
    }
    let next = Next::Staff(
        Box::new(work),
        first_deferral(&context.gateway.config, policy),
    );
    Ok(LegOutcome::new(as_attachments(results), next))
}

/// Tells the webhook of a new item, without patient data. The queue itself is the durable record.
pub fn announce(gateway: &Arc<Gateway>, exchange: &Exchange) {
    const PATIENCE: Duration = Duration::from_secs(10);
    const PAUSES: [u64; 5] = [0, 1, 10, 60, 600];
    let Some(url) = gateway.config.webhook.clone() else {
        return;
    };
    let event = serde_json::json!({ "event": "work.opened", "id": exchange.id, "kind": exchange.kind(), "deadline": exchange.expires });
    let http = gateway.config.http.clone();
    gateway.services.spawn_resumable(async move {
        for pause in PAUSES {
            tokio::time::sleep(Duration::from_secs(pause)).await;
            let headers = HeaderMap::from_iter([(
                CONTENT_TYPE,
                HeaderValue::from_static("application/json"),
            )]);
            let posted =
                tokio::time::timeout(PATIENCE, http.post(&url, headers, event.to_string().into()))
                    .await;
            match posted.unwrap_or(Err(Failure::TimedOut(PATIENCE))) {
                Ok(response) if response.status().is_success() => return,
                Ok(response) => tracing::warn!("the webhook answered HTTP {}", response.status()),
                Err(failure) => tracing::warn!("the webhook {failure}"),
            }
        }
    });
}
