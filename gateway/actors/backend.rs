//! This community's own registry and repositories: embedded, or reached over ITI-18 and ITI-43.

use std::collections::BTreeMap;

use chrono::Utc;
use deferred_store::{Exchange, Side};
use futures_util::future::join_all;
use soap::{Attachment, FaultCode};
use url::Url;
use xds::ErrorCode::*;
use xds::{
    AskedPatient, DocumentRequest, Kind, PatientsFound, RegistryError, Request, Response, Results,
};

use crate::actors::answer::incomplete;
use crate::audit::{Event, Outcome};
use crate::config::Registry;
use crate::identity::patients;
use crate::state::Gateway;
use crate::transport::addresses::request_transaction;
use crate::transport::outbound::{Endpoint, Failure, as_attachments, attach, spool_documents};

#[derive(Default)]
pub struct Fetched {
    /// With an error for whatever could not be had, and our `home` on everything.
    pub results: Results<Attachment>,
    /// Set if asking again later might bring more.
    pub outage: Option<String>,
    /// Set if a call was turned down for good.
    pub refusal: Option<String>,
    /// The patients that its objects name besides the one who was asked for.
    pub patients: PatientsFound,
}

/// If the call is `alone`, and one repository serves it, its documents may stream straight through.
pub async fn ask(
    gateway: &Gateway,
    exchange: &Exchange,
    mut request: Request,
    alone: bool,
) -> Fetched {
    let backend = &gateway.config.backend;
    if let Request::Query(query) = &mut request {
        query.id = None;
        return match &backend.registry {
            Registry::Xds { query: url, .. } => {
                ask_one(gateway, exchange, Some(url), request, alone).await
            }
            _ => ask_one(gateway, exchange, None, request, alone).await,
        };
    }
    let mut groups = BTreeMap::<Option<&Url>, Vec<DocumentRequest>>::new();
    for item in request.documents() {
        groups
            .entry(backend.repositories.get(&item.repository))
            .or_default()
            .push(item.clone());
    }
    let alone = alone && groups.len() == 1;
    let mut all = Fetched::default();
    for one in join_all(
        groups
            .into_iter()
            .map(|(url, items)| ask_one(gateway, exchange, url, Request::Retrieve(items), alone)),
    )
    .await
    {
        all.results.merge(one.results);
        (all.outage, all.refusal) = (all.outage.or(one.outage), all.refusal.or(one.refusal));
    }
    all
}

async fn ask_one(
    gateway: &Gateway,
    exchange: &Exchange,
    url: Option<&Url>,
    request: Request,
    alone: bool,
) -> Fetched {
    let config = &gateway.config;
    let (role, generic) = if request.kind() == Kind::Query {
        ("registry", XDSRegistryError)
    } else {
        ("repository", XDSRepositoryError)
    };
    let source = format!("the {role} of {}", config.label());
    let failed = |told: String, noted: String, for_good: bool| {
        // XDSUnavailableCommunity is the Initiating Gateway's alone (TF-3 Table 4.2.4.1-2).
        let code = if exchange.side == Side::Initiating {
            XDSUnavailableCommunity
        } else {
            generic
        };
        let error = RegistryError::new(code, format!("{source} {told}")).at(&config.home);
        let noted = Some(format!("The {role} {noted}"));
        let (outage, refusal) = if for_good {
            (None, noted)
        } else {
            (noted, None)
        };
        Fetched {
            results: Results::failed_for(request.documents(), error),
            outage,
            refusal,
            ..Fetched::default()
        }
    };
    let mut fetched = match url {
        None => match ask_embedded(gateway, request.clone()).await {
            Ok(results) => Fetched {
                patients: patients_in(&request, &results),
                results,
                ..Fetched::default()
            },
            Err(error) => {
                tracing::error!("the embedded {role} failed: {error}");
                failed(
                    "cannot read its records".to_owned(),
                    format!("failed: {error}"),
                    false,
                )
            }
        },
        Some(url) => {
            let transaction = request_transaction(Side::Initiating, request.kind());
            let event =
                Event::to_service(&gateway.auditor, exchange, transaction, role).about(&request);
            let call = |endpoint| call(gateway, exchange, endpoint, &request, &source, alone);
            let outcome = |fetched: &Fetched| {
                Outcome::of_results(&fetched.results, request.documents())
                    .naming(fetched.patients.clone())
            };
            let answered = gateway
                .destinations
                .service(url, config.backend.timeout, exchange)
                .send(event, call, outcome);
            answered.await.unwrap_or_else(|failure| {
                let for_good =
                    matches!(&failure, Failure::Fault(fault) if fault.code != FaultCode::Receiver);
                failed(
                    failure.told_on(exchange.side),
                    failure.to_string(),
                    for_good,
                )
            })
        }
    };
    // A late call carries the assertion that came with the request, and nothing in its place.
    let expiry = exchange
        .subject
        .user
        .as_ref()
        .and_then(|user| user.valid_until)
        .filter(|&end| url.is_some() && end < Utc::now());
    if let (Some(end), Some(cause)) = (expiry, fetched.outage.as_ref().or(fetched.refusal.as_ref()))
    {
        let expired = format!(
            "the user's assertion expired at {end}; a new request with a new assertion is needed"
        );
        let ended = failed(
            format!("did not answer, and {expired}"),
            String::new(),
            true,
        );
        (fetched.refusal, fetched.outage) = (Some(format!("{cause}, and {expired}")), None);
        if !fetched.results.has_content() {
            fetched.results = ended.results;
        }
    }
    fetched.results.account_for(request.documents(), &source);
    xds::stamp_errors(
        &mut fetched.results.errors,
        &config.home,
        request.documents(),
    );
    if exchange.side == Side::Responding {
        fetched
            .results
            .errors
            .iter_mut()
            .for_each(|error| conceal(error, url));
    }
    fetched
}

/// The patients in an answer of the embedded registry. To a query by patient it returns no others.
pub fn patients_in<C>(request: &Request, results: &Results<C>) -> PatientsFound {
    match request.query().map(|query| query.patient()) {
        Some(Ok(None)) => patients::named_in(&results.objects),
        _ => PatientsFound::default(),
    }
}

async fn ask_embedded(
    gateway: &Gateway,
    request: Request,
) -> Result<Results<Attachment>, disk::Error> {
    match (gateway.embedded(), request) {
        (Some((registry, _)), Request::Query(query)) => {
            registry
                .query(*query, Some(gateway.config.home.clone()))
                .await
        }
        (Some((registry, policy)), Request::Retrieve(items)) => {
            registry.retrieve(items, policy).await.map(as_attachments)
        }
        // A community without documents knows no patient.
        (None, request) => Ok(Results::failed(
            request
                .documents()
                .iter()
                .map(DocumentRequest::unknown_repository),
        )),
    }
}

async fn call(
    gateway: &Gateway,
    exchange: &Exchange,
    endpoint: Endpoint,
    request: &Request,
    source: &str,
    alone: bool,
) -> Result<Fetched, Failure> {
    let home = &gateway.config.home;
    let transaction = request_transaction(Side::Initiating, request.kind());
    let reply = endpoint
        .call(
            transaction,
            endpoint.header(exchange.assertions.as_ref()),
            None,
            |w, _| request.write(w),
        )
        .await?;
    let mut response = Response::read(request.kind(), reply.envelope.body()?)?;
    let patient = request.query().and_then(|query| query.patient().ok()?);
    let asked = AskedPatient {
        ids: Vec::from_iter(patient),
        ..AskedPatient::default()
    };
    let patients = patients::compare(&mut response, &asked, source);
    let answer = response.from_backend(source, home, request);

    let busy = [
        XDSRegistryBusy,
        XDSRegistryNotAvailable,
        XDSRegistryOutOfResources,
        XDSRepositoryBusy,
        XDSRepositoryOutOfResources,
    ];
    let refused = answer
        .results
        .errors
        .iter()
        .find(|error| error.is_error() && busy.iter().any(|&code| error.has_code(code)));
    let mut outage = refused.map(|error| format!("The backend answered {}", error.code));
    let mut results = attach(answer.results, &reply, source);
    if !alone && request.kind() == Kind::Retrieve {
        outage = outage.or(reply
            .hold()
            .await
            .filter(soap::Error::is_transient)
            .map(|cause| format!("From the repository: {cause}")));
        results = as_attachments(spool_documents(results, source).await);
    }
    results
        .errors
        .extend(answer.deferral.map(|_| incomplete(source, home)));
    Ok(Fetched {
        results,
        outage,
        refusal: None,
        patients,
    })
}

/// An error that goes to a partner names no internal address: no URL, and not the host of `url`.
pub fn conceal(error: &mut RegistryError, url: Option<&Url>) {
    let Some((url, host)) = url.and_then(|url| Some((url, url.host_str()?))) else {
        return;
    };
    // A bare name such as "registry" is also a word.
    let address = if host.contains(['.', ':']) {
        host.to_owned()
    } else {
        format!("{host}:{}", url.port_or_known_default().unwrap_or_default())
    };
    for text in [&mut error.context, &mut error.text]
        .into_iter()
        .chain(&mut error.location)
    {
        let words = text.split(' ').map(|word| {
            if word.contains("://") || word.contains(&address) {
                "(internal)"
            } else {
                word
            }
        });
        *text = words.collect::<Vec<_>>().join(" ");
    }
}
