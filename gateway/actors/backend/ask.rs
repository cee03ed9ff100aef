//! Sends a request to the registry or the repositories that it is for, and makes one answer of theirs.

use std::collections::BTreeMap;

use chrono::Utc;
use deferred_store::{Exchange, Side};
use futures_util::future::join_all;
use soap::Attachment;
use url::Url;
use xds::{DocumentRequest, PatientsFound, Request, Results};

use super::external;
use super::fetched::{BackendCall, Fetched, Streaming};
use crate::actors::errors::conceal;
use crate::config::Registry;
use crate::identity::patients;
use crate::state::Gateway;
use crate::transport::outbound::as_attachments;

/// Asks the backend on an exchange's behalf. Documents stream only if one repository has them all.
pub async fn ask(
    gateway: &Gateway,
    exchange: &Exchange,
    request: Request,
    streaming: Streaming,
) -> Fetched {
    match request {
        Request::Query(mut query) => {
            query.id = None;
            let url = match &gateway.config.backend.registry {
                Registry::Xds { query: url, .. } => Some(url),
                Registry::Embedded(_) | Registry::None => None,
            };
            ask_one(gateway, exchange, url, Request::Query(query), streaming).await
        }
        Request::Retrieve(items) => ask_repositories(gateway, exchange, items, streaming).await,
    }
}

/// Asks each repository for its documents, all at once.
async fn ask_repositories(
    gateway: &Gateway,
    exchange: &Exchange,
    items: Vec<DocumentRequest>,
    mut streaming: Streaming,
) -> Fetched {
    let mut by_url = BTreeMap::<Option<&Url>, Vec<DocumentRequest>>::new();
    for item in items {
        let url = gateway.config.backend.repositories.get(&item.repository);
        by_url.entry(url).or_default().push(item);
    }
    if by_url.len() > 1 {
        streaming = Streaming::Forbidden;
    }
    let calls = by_url
        .into_iter()
        .map(|(url, items)| ask_one(gateway, exchange, url, Request::Retrieve(items), streaming));
    let mut all = Fetched::default();
    for one in join_all(calls).await {
        all.results.merge(one.results);
        all.outage = all.outage.or(one.outage);
        all.refusal = all.refusal.or(one.refusal);
    }
    all
}

/// Asks the registry or repository at `url`, or without one, the embedded one.
async fn ask_one(
    gateway: &Gateway,
    exchange: &Exchange,
    url: Option<&Url>,
    request: Request,
    streaming: Streaming,
) -> Fetched {
    let call = BackendCall::new(gateway, exchange, &request);
    let mut fetched = match url {
        Some(url) => {
            let mut fetched = external::ask(&call, url, streaming).await;
            give_up_if_assertion_expired(&call, &mut fetched);
            fetched
        }
        None => ask_embedded(&call).await,
    };
    let results = &mut fetched.results;
    results.account_for(request.documents(), &call.source);
    xds::stamp_errors(
        &mut results.errors,
        &gateway.config.home,
        request.documents(),
    );
    if exchange.side == Side::Responding
        && let Some(url) = url
    {
        for error in &mut results.errors {
            conceal(error, url);
        }
    }
    fetched
}

/// Makes a failure final once the user's assertion has expired, since a later call has none in its place.
fn give_up_if_assertion_expired(call: &BackendCall<'_>, fetched: &mut Fetched) {
    let user = call.exchange.subject.user.as_ref();
    let Some(end) = user.and_then(|user| user.valid_until) else {
        return;
    };
    let Some(cause) = fetched.outage.as_ref().or(fetched.refusal.as_ref()) else {
        return;
    };
    if end >= Utc::now() {
        return;
    }
    let expired = format!(
        "the user's assertion expired at {end}; a new request with a new assertion is needed"
    );
    fetched.refusal = Some(format!("{cause}, and {expired}"));
    fetched.outage = None;
    if !fetched.results.has_content() {
        fetched.results = call.failed(&format!("did not answer, and {expired}"));
    }
}

async fn ask_embedded(call: &BackendCall<'_>) -> Fetched {
    match read_embedded(call.gateway, call.request.clone()).await {
        Ok(results) => Fetched {
            patients: patients_in(call.request, &results),
            results,
            ..Fetched::default()
        },
        Err(error) => {
            let role = call.role();
            tracing::error!("the embedded {role} failed: {error}");
            Fetched {
                results: call.failed("cannot read its records"),
                outage: Some(format!("The {role} failed: {error}")),
                ..Fetched::default()
            }
        }
    }
}

async fn read_embedded(
    gateway: &Gateway,
    request: Request,
) -> Result<Results<Attachment>, disk::Error> {
    let Some((registry, policy)) = gateway.embedded() else {
        // A community without documents knows no patient and no repository.
        let errors = request
            .documents()
            .iter()
            .map(DocumentRequest::unknown_repository);
        return Ok(Results::failed(errors));
    };
    match request {
        Request::Query(query) => {
            registry
                .query(*query, Some(gateway.config.home.clone()))
                .await
        }
        Request::Retrieve(items) => Ok(as_attachments(registry.retrieve(items, policy).await?)),
    }
}

/// The patients in an answer of the embedded registry. To a query by patient it returns no others.
pub fn patients_in<C>(request: &Request, results: &Results<C>) -> PatientsFound {
    match request.query().map(|query| query.patient()) {
        Some(Ok(None)) => patients::named_in(&results.objects),
        _ => PatientsFound::default(),
    }
}
