//! Work items: requests that wait for staff, under `review` or `archive`.

mod decide;
mod scan;
mod view;

use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
pub use decide::{Decision, Release, decide};
use deferred_store::{Exchange, Leg, Next, Policy, Work, after};
use http::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
pub use scan::{Scan, register};
use soap::xml::Fragment;
use soap::{Attachment, Content};
pub use view::{Document, Item, view};
use xds::ErrorCode::{XDSStoredQueryMissingParam, XDSStoredQueryParamNumber, XDSUnknownStoredQuery};
use xds::rim::{RegistryObject, object_ref};
use xds::{Deferral, Dtm, RegistryError, Request, Results, ReturnType};

use crate::config::Config;
use crate::gateway::Gateway;
use crate::outbound::{Failure, held, hold};
use crate::plan::{Context, Turn};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("there is no such work item; it may have been decided, or have expired")]
    Gone,
    #[error("this work item has no document with the uniqueId {0}")]
    UnknownDocument(String),
    #[error("{0}. Nothing was released")]
    Backend(String),
    #[error("the scan was not registered: {0}")]
    Scan(String),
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

/// What the backend is asked on a leg's behalf. Staff need whole entries, whatever was asked for.
pub fn backend_request(exchange: &Exchange, leg: &Leg, for_staff: bool) -> Request {
    let Some(mut query) = exchange.request.as_ref().and_then(Request::query).cloned() else {
        return Request::Retrieve(leg.outstanding());
    };
    if for_staff {
        query.return_type = ReturnType::LeafClass;
    }
    query.into()
}

pub fn first_deferral(config: &Config, policy: Policy) -> Deferral {
    let doing = if policy == Policy::Review { "reviewing the request" } else { "searching the archive" };
    let estimate = config.responding.estimate.map(|estimate| Dtm::at(after(Utc::now(), estimate)));
    Deferral::new(&format!("Staff at {} are {doing}", config.name), estimate)
}

/// Turns the backend's answer into a work item, and into whatever may go at once.
pub async fn open(
    context: &Context,
    policy: Policy,
    results: Results<Attachment>,
) -> Result<Turn, disk::Error> {
    let (store, exchange, leg) = (&context.gateway.store, &context.exchange, context.leg());
    let mut results = hold(results, &leg.name).await;
    // Staff are not shown these, and so cannot release them.
    results.slots.retain(|_| policy != Policy::Review);
    let mut work = Work { policy, held: None, sent: None, released: Vec::new(), revision: 0 };
    // These say that the query is malformed, and nothing about any patient.
    let malformed = |error: &&RegistryError| {
        let codes = [XDSUnknownStoredQuery, XDSStoredQueryMissingParam, XDSStoredQueryParamNumber];
        error.is_error() && results.objects.is_empty() && codes.into_iter().any(|code| error.has_code(code))
    };
    if let Some(error) = results.errors.iter().find(malformed) {
        return Ok(Turn { results: Results::failed([error.clone()]), next: Next::Finished });
    }
    match policy {
        Policy::Review => work.held = Some(store.save(std::mem::take(&mut results)).await?),
        Policy::Archive if leg.documents.is_empty() => {
            let objects = read(&results.objects);
            work.released.extend(objects.iter().filter_map(|object| object.unique_id().map(str::to_owned)));
            results.objects = objects.iter().filter_map(|object| object.as_asked(exchange)).collect();
            work.sent = Some(store.save(results.clone()).await?);
        }
        Policy::Archive if !results.has_errors() => {
            return Ok(Turn { results: held(results), next: Next::Finished });
        }
        // What is not there yet is no error: staff will look for it.
        Policy::Archive => results.errors.retain(|error| !error.is_error()),
    }
    Ok(Turn {
        results: held(results),
        next: Next::Staff(Box::new(work), first_deferral(&context.gateway.config, policy)),
    })
}

/// All that staff could release now: under review what the backend answered then, else what it answers today.
async fn candidates(
    gateway: &Gateway,
    exchange: &Exchange,
    leg: &Leg,
    work: &Work,
) -> Result<Results<Content>, Error> {
    if let Some(held) = &work.held {
        return Ok(gateway.store.load(held).await?);
    }
    let fetched = crate::backend::ask(gateway, exchange, backend_request(exchange, leg, true), false).await;
    match fetched.outage.or(fetched.refusal) {
        Some(cause) => Err(Error::Backend(cause)),
        None => Ok(hold(fetched.results, &leg.name).await),
    }
}

/// A registry object as it came, and what can be read from it.
struct Object {
    xml: Fragment,
    id: String,

    is_reference: bool,
    metadata: Option<RegistryObject>,
}

fn read(fragments: &[Fragment]) -> Vec<Object> {
    let read = |xml: &Fragment| {
        let document = xml.parse().ok()?;
        let root = document.root();
        Some(Object {
            xml: xml.clone(),
            id: root.token("id").unwrap_or_default(),

            is_reference: root.name() == "ObjectRef",
            metadata: RegistryObject::salvage(root),
        })
    };
    fragments.iter().filter_map(read).collect()
}

impl Object {
    fn entry(&self) -> Option<&RegistryObject> {
        self.metadata.as_ref().filter(|metadata| metadata.is_entry())
    }

    fn unique_id(&self) -> Option<&str> {
        self.entry()?.unique_id()
    }

    /// In the form that the query's returnType asked for. What only accompanies a hit is no ObjectRef.
    fn as_asked(&self, exchange: &Exchange) -> Option<Fragment> {
        match exchange.request.as_ref().and_then(Request::query).map(|query| query.return_type) {
            Some(ReturnType::ObjectRef) => {
                let home = exchange.legs().first().map(|leg| &leg.community);
                self.metadata.as_ref().map(|_| object_ref(&self.id, home))
            }
            _ => Some(self.xml.clone()),
        }
    }
}

/// Tells the webhook of a new item, without patient data. The queue itself is the durable record.
pub fn announce(gateway: &Arc<Gateway>, exchange: &Exchange) {
    const PATIENCE: Duration = Duration::from_secs(10);
    const PAUSES: [u64; 5] = [0, 1, 10, 60, 600];
    let Some(url) = gateway.config.webhook.clone() else { return };
    let event = serde_json::json!({ "event": "work.opened", "id": exchange.id, "kind": exchange.kind(), "deadline": exchange.expires });
    let http = gateway.config.http.clone();
    gateway.spawn_resumable(async move {
        for pause in PAUSES {
            tokio::time::sleep(Duration::from_secs(pause)).await;
            let headers =
                HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static("application/json"))]);
            let posted =
                tokio::time::timeout(PATIENCE, http.post(&url, headers, event.to_string().into())).await;
            match posted.unwrap_or(Err(Failure::TimedOut(PATIENCE))) {
                Ok(response) if response.status().is_success() => return,
                Ok(response) => tracing::warn!("the webhook answered HTTP {}", response.status()),
                Err(failure) => tracing::warn!("the webhook {failure}"),
            }
        }
    });
}
