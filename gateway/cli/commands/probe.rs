//! `check --probe`: tries each step of the way to every URL that the gateway calls.

use std::sync::Arc;
use std::time::Duration;

use deferred_store::Side;
use futures_util::future::join_all;
use soap::Assertions;
use tokio::net::TcpStream;
use tokio::time::timeout;
use url::Url;
use xds::transaction::{ITI_45, ITI_92};
use xds::{
    AdhocQueryRequest, DocumentRequest, ErrorCode, HomeCommunityId, Request, Response, Slot,
    StoredQuery, Transaction,
};

use super::table::line;
use crate::audit::syslog;
use crate::cli::client::Client;
use crate::config::{Config, Registry};
use crate::transport::addresses::request_transaction;
use crate::transport::outbound::{Failure, Http};
use crate::transport::tls::{self, Identity};

const PATIENCE: Duration = Duration::from_secs(10);

struct Target<'a> {
    name: String,
    url: Url,
    identity: Option<&'a Identity>,
    soap: Soap,
}

/// What is sent. None of it concerns a patient or changes anything.
enum Soap {
    /// For a document that does not exist.
    Ask(Side, Request),
    /// A body that no transaction takes: any SOAP answer will do.
    Knock(&'static Transaction),
    None,
}

fn query(side: Side, home: &HomeCommunityId) -> Soap {
    let mut query = AdhocQueryRequest::new(
        StoredQuery::GetDocuments,
        vec![Slot::list(
            "$XDSDocumentEntryEntryUUID",
            [soap::new_urn_uuid()],
        )],
    );
    query.home = Some(home.clone());
    Soap::Ask(side, query.into())
}

fn retrieve(side: Side, home: &HomeCommunityId, repository: &str) -> Soap {
    Soap::Ask(
        side,
        Request::Retrieve(vec![DocumentRequest {
            home: Some(home.clone()),
            repository: repository.to_owned(),
            document: "2.999.0".to_owned(),
        }]),
    )
}

fn targets(config: &Config) -> Vec<Target<'_>> {
    let mut targets = Vec::new();
    let mut add = |name: &str, url: Option<&Url>, identity, soap| {
        targets.extend(url.map(|url| Target {
            name: name.to_owned(),
            url: url.clone(),
            identity,
            soap,
        }))
    };
    for partner in &config.partners {
        let (name, identity) = (partner.label(), partner.peer.identity.as_ref());
        add(
            &name,
            partner.query.as_ref(),
            identity,
            query(Side::Responding, &partner.id),
        );
        add(
            &name,
            partner.retrieve.as_ref(),
            identity,
            retrieve(Side::Responding, &partner.id, "2.999.0"),
        );
        add(
            &name,
            partner.update.as_ref(),
            identity,
            Soap::Knock(ITI_92),
        );
    }
    if let Registry::Xds {
        query: url,
        update,
        submit,
    } = &config.backend.registry
    {
        add(
            "registry",
            Some(url),
            None,
            query(Side::Initiating, &config.home),
        );
        add("registry", update.as_ref(), None, Soap::Knock(ITI_92));
        add(
            "repository",
            submit.as_ref(),
            None,
            Soap::Knock(xds::transaction::ITI_41),
        );
    }
    for (id, url) in &config.backend.repositories {
        add(
            &format!("repository {id}"),
            Some(url),
            None,
            retrieve(Side::Initiating, &config.home, id),
        );
    }
    add(
        "PIX manager",
        config.pix.as_ref().map(|pix| &pix.url),
        None,
        Soap::Knock(ITI_45),
    );
    let syslog = config
        .audit
        .repository
        .as_ref()
        .filter(|repository| repository.over_tls);
    add(
        "audit repository",
        syslog
            .and_then(|to| format!("tls://{}:{}", to.host, to.port).parse().ok())
            .as_ref(),
        None,
        Soap::None,
    );
    targets
}

/// Prints a line for each URL. Returns how many failed.
pub async fn run(config: &Config, assertions: Option<Assertions>) -> usize {
    let targets = targets(config);
    let outcomes = join_all(
        targets
            .iter()
            .map(|target| probe(config, target, assertions.clone())),
    )
    .await;
    for (Target { name, url, .. }, outcome) in targets.iter().zip(&outcomes) {
        match outcome {
            Ok(remark) => line(format_args!("ok      {name}, {url}{remark}")),
            Err((step, cause)) => {
                line(format_args!("FAILED  {name}, {url}"));
                line(format_args!("        at the {step} step: {cause}"));
            }
        }
    }
    outcomes.iter().filter(|outcome| outcome.is_err()).count()
}

type Failed = (&'static str, String);

async fn step<T>(
    name: &'static str,
    work: impl Future<Output = std::io::Result<T>>,
) -> Result<T, Failed> {
    let outcome = timeout(PATIENCE, work).await.map_err(|_| {
        (
            name,
            format!("nothing came back in {PATIENCE:?}; a firewall may be in the way"),
        )
    })?;
    outcome.map_err(|error| {
        (
            name,
            tls::explain(&error).unwrap_or_else(|| error.to_string()),
        )
    })
}

async fn probe(
    config: &Config,
    target: &Target<'_>,
    assertions: Option<Assertions>,
) -> Result<String, Failed> {
    let (url, setup) = (&target.url, |error: &dyn ToString| {
        ("TLS", error.to_string())
    });
    let host = url
        .host_str()
        .unwrap_or_default()
        .trim_matches(['[', ']'])
        .to_owned();
    let addresses: Vec<_> = step(
        "name",
        tokio::net::lookup_host((
            host.as_str(),
            url.port_or_known_default().unwrap_or_default(),
        )),
    )
    .await?
    .collect();
    let stream = step("connection", TcpStream::connect(&addresses[..])).await?;
    let mut remark = "";
    if url.scheme() != "http" {
        let connector = tokio_rustls::TlsConnector::from(Arc::new(
            tls::client(config.tls.as_ref(), target.identity).map_err(|e| setup(&e))?,
        ));
        let mut stream = step(
            "TLS",
            connector.connect(host.try_into().map_err(|e| setup(&e))?, stream),
        )
        .await?;
        let shown = stream
            .get_ref()
            .1
            .peer_certificates()
            .and_then(|chain| tls::Certificate::parse(chain.first()?));
        if target
            .identity
            .zip(shown)
            .is_some_and(|(identity, shown)| !identity.matches(&shown, true))
        {
            remark = " (its certificate lacks its cert_name; if it calls us with that one, it is refused)";
        }
        // An audit repository answers nothing, so it passes by the test that shipping applies.
        if matches!(target.soap, Soap::None) {
            return match timeout(syslog::REFUSAL_WAIT, syslog::hang_up(&mut stream)).await {
                Ok(error) => Err(setup(
                    &tls::explain(&error).unwrap_or_else(|| error.to_string()),
                )),
                Err(_still_open) => Ok(String::new()),
            };
        }
        // Under TLS 1.3 a refusal of our certificate comes after the handshake.
        if let Ok(Err(error)) = timeout(
            Duration::from_millis(300),
            tokio::io::AsyncReadExt::read(&mut stream, &mut [0]),
        )
        .await
        {
            return Err(setup(&tls::explain(&error).unwrap_or_else(|| {
                format!("it hung up after the handshake, as if it refused our certificate: {error}")
            })));
        }
    }
    let client = Client::new(
        Http::new(config.tls.as_ref(), target.identity).map_err(|e| setup(&e))?,
        PATIENCE,
    )
    .map_err(|e| setup(&e))?;
    let endpoint = client.endpoint(url);
    let header = endpoint.header(assertions.as_ref());
    let answered = match &target.soap {
        Soap::None => return Ok(String::new()),
        Soap::Knock(transaction) => endpoint
            .call(transaction, header, None, |w, _| w.element("Probe").empty())
            .await
            .map(|_| Vec::new()),
        Soap::Ask(side, request) => {
            let reply = endpoint
                .call(
                    request_transaction(*side, request.kind()),
                    header,
                    None,
                    |w, _| request.write(w),
                )
                .await;
            reply.and_then(|reply| {
                Ok(Response::read(request.kind(), reply.envelope.body()?)?
                    .head
                    .errors)
            })
        }
    };
    match answered {
        Ok(errors) => match errors
            .into_iter()
            .find(|error| error.has_code(ErrorCode::XDSUnknownCommunity))
        {
            Some(error) => Err((
                "SOAP",
                format!(
                    "it does not answer for this community id: {}",
                    error.context
                ),
            )),
            None => Ok(remark.to_owned()),
        },
        Err(Failure::Fault(fault))
            if fault.has_subcode("InvalidSecurity") && assertions.is_none() =>
        {
            Ok(" (as far as it goes without --assertion)".to_owned())
        }
        // Under `match_patient`, a document that does not exist is nobody's.
        Err(Failure::Fault(fault))
            if fault.has_subcode("FailedAuthentication") && fault.reason.contains("patient") =>
        {
            Ok(String::new())
        }
        Err(Failure::Fault(fault))
            if matches!(target.soap, Soap::Knock(_))
                && !["FailedAuthentication", "ActionNotSupported"]
                    .iter()
                    .any(|code| fault.has_subcode(code)) =>
        {
            Ok(String::new())
        }
        Err(failure) => Err((
            if matches!(failure, Failure::Tls(_)) {
                "TLS"
            } else {
                "SOAP"
            },
            format!("it {failure}"),
        )),
    }
}
