//! Probes one URL step by step: its name, a TCP connection, the TLS handshake, and a SOAP call.

use std::fmt;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use soap::{Assertions, Fault};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use url::Url;
use xds::{ErrorCode, RegistryError, Response};

use super::targets::{ProbeMessage, Target};
use crate::audit::syslog;
use crate::cli::client::Client;
use crate::config::Config;
use crate::transport::addresses::request_transaction;
use crate::transport::outbound::{Failure, Http};
use crate::transport::tls::{self, Certificate, Identity};

/// How long each step may take.
const STEP_TIMEOUT: Duration = Duration::from_secs(10);

/// How long after the handshake a SOAP server's refusal of our certificate is waited for.
const REFUSAL_WAIT: Duration = Duration::from_millis(300);

/// The steps of a probe, in order.
#[derive(Clone, Copy)]
pub enum Step {
    Name,
    Connection,
    Tls,
    Soap,
}

/// The step at which a probe failed, and why.
pub struct StepFailure {
    pub step: Step,
    pub cause: String,
}

/// Something to know about a probe that passed.
pub enum Caveat {
    /// The partner's server certificate would not identify it as a caller.
    CertificateLacksName,
    /// The target demands an assertion, and the probe had none.
    NeedsAssertion,
}

/// Probes a target. A probe that passes may come with a caveat.
pub async fn probe(
    config: &Config,
    target: &Target<'_>,
    assertions: Option<&Assertions>,
) -> Result<Option<Caveat>, StepFailure> {
    let stream = connect(&target.url).await?;
    let mut caveat = None;
    if target.url.scheme() != "http" {
        let mut stream = handshake(config, target, stream).await?;
        if matches!(target.message, ProbeMessage::Nothing) {
            check_audit_repository_stays(&mut stream).await?;
            return Ok(None);
        }
        check_certificate_accepted(&mut stream).await?;
        if shows_other_identity(&stream, target.identity) {
            caveat = Some(Caveat::CertificateLacksName);
        }
    }

    let http = Http::new(config.tls.as_ref(), target.identity).map_err(StepFailure::tls)?;
    let mut client = Client::new(http, STEP_TIMEOUT).map_err(StepFailure::tls)?;
    client.assertions = assertions.cloned();
    match send_message(&client, target).await {
        Ok(errors) => {
            check_community_known(&errors)?;
            Ok(caveat)
        }
        Err(Failure::Fault(fault))
            if fault.has_subcode("InvalidSecurity") && assertions.is_none() =>
        {
            Ok(Some(Caveat::NeedsAssertion))
        }
        Err(Failure::Fault(fault)) if is_expected_fault(&fault, &target.message) => Ok(None),
        Err(failure) => Err(StepFailure::of_call(&failure)),
    }
}

/// Resolves the URL's host, and opens a TCP connection to it.
async fn connect(url: &Url) -> Result<TcpStream, StepFailure> {
    let port = url.port_or_known_default().unwrap_or_default();
    let lookup = lookup_host((host_of(url), port));
    let addresses: Vec<_> = Step::Name.run(lookup).await?.collect();
    Step::Connection
        .run(TcpStream::connect(addresses.as_slice()))
        .await
}

/// Returns a URL's host, without the brackets of an IPv6 address.
fn host_of(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_matches(['[', ']'])
}

async fn handshake(
    config: &Config,
    target: &Target<'_>,
    stream: TcpStream,
) -> Result<TlsStream<TcpStream>, StepFailure> {
    let settings = tls::client(config.tls.as_ref(), target.identity).map_err(StepFailure::tls)?;
    let name = ServerName::try_from(host_of(&target.url).to_owned()).map_err(StepFailure::tls)?;
    let connector = TlsConnector::from(Arc::new(settings));
    Step::Tls.run(connector.connect(name, stream)).await
}

/// Checks that an audit repository keeps the connection open. It answers nothing, so it passes by the same test that
/// the shipping of audit records applies.
async fn check_audit_repository_stays(
    stream: &mut TlsStream<TcpStream>,
) -> Result<(), StepFailure> {
    match timeout(syslog::REFUSAL_WAIT, syslog::hang_up(stream)).await {
        Ok(error) => Err(StepFailure::tls(explain(&error))),
        Err(_still_open) => Ok(()),
    }
}

/// Checks that the server does not refuse our certificate, which under TLS 1.3 it does after the handshake.
async fn check_certificate_accepted(stream: &mut TlsStream<TcpStream>) -> Result<(), StepFailure> {
    let Ok(Err(error)) = timeout(REFUSAL_WAIT, stream.read(&mut [0])).await else {
        return Ok(());
    };
    let cause = tls::explain(&error).unwrap_or_else(|| {
        format!("it hung up after the handshake, as if it refused our certificate: {error}")
    });
    Err(StepFailure::tls(cause))
}

/// Returns whether the server has shown a certificate that does not match the identity configured for it.
fn shows_other_identity(stream: &TlsStream<TcpStream>, identity: Option<&Identity>) -> bool {
    let Some(identity) = identity else {
        return false;
    };
    let (_, session) = stream.get_ref();
    let shown = session
        .peer_certificates()
        .and_then(|chain| Certificate::parse(chain.first()?));
    shown.is_some_and(|certificate| !identity.matches(&certificate))
}

/// Sends the target's message, and returns the RegistryErrors of the response to a query or retrieve.
async fn send_message(client: &Client, target: &Target<'_>) -> Result<Vec<RegistryError>, Failure> {
    let endpoint = client.endpoint(&target.url);
    let header = client.header(&target.url);
    match &target.message {
        ProbeMessage::Request(side, request) => {
            let transaction = request_transaction(*side, request.kind());
            let reply = endpoint
                .call(transaction, header, None, |writer, _| request.write(writer))
                .await?;
            let response = Response::read(request.kind(), reply.envelope.body()?)?;
            Ok(response.head.errors)
        }
        ProbeMessage::InvalidBody(transaction) => {
            endpoint
                .call(transaction, header, None, |writer, _| {
                    writer.element("Probe").empty()
                })
                .await?;
            Ok(Vec::new())
        }
        ProbeMessage::Nothing => Ok(Vec::new()),
    }
}

/// Fails if the target says that it does not serve the homeCommunityId that is configured for it.
fn check_community_known(errors: &[RegistryError]) -> Result<(), StepFailure> {
    let unknown = errors
        .iter()
        .find(|error| error.has_code(ErrorCode::XDSUnknownCommunity));
    match unknown {
        Some(error) => Err(StepFailure {
            step: Step::Soap,
            cause: format!(
                "it does not answer for this community id: {}",
                error.context
            ),
        }),
        None => Ok(()),
    }
}

/// Returns whether a fault is due to the probe's own message, so that a real request would not get it.
fn is_expected_fault(fault: &Fault, message: &ProbeMessage) -> bool {
    if fault.has_subcode("FailedAuthentication") {
        // Under `match_patient`, a document that does not exist is nobody's.
        return fault.reason.contains("patient");
    }
    matches!(message, ProbeMessage::InvalidBody(_)) && !fault.has_subcode("ActionNotSupported")
}

/// Describes an I/O error, in plain words if TLS caused it.
fn explain(error: &io::Error) -> String {
    tls::explain(error).unwrap_or_else(|| error.to_string())
}

impl Step {
    /// Runs this step's work within the time limit.
    async fn run<T>(self, work: impl Future<Output = io::Result<T>>) -> Result<T, StepFailure> {
        let cause = match timeout(STEP_TIMEOUT, work).await {
            Ok(Ok(output)) => return Ok(output),
            Ok(Err(error)) => explain(&error),
            Err(_elapsed) => {
                format!("nothing came back in {STEP_TIMEOUT:?}; a firewall may be in the way")
            }
        };
        Err(StepFailure { step: self, cause })
    }
}

impl StepFailure {
    fn tls(cause: impl ToString) -> Self {
        Self {
            step: Step::Tls,
            cause: cause.to_string(),
        }
    }

    /// Describes a failed SOAP call. That has a connection of its own, so it too can fail at the TLS step.
    fn of_call(failure: &Failure) -> Self {
        let step = match failure {
            Failure::Tls(_) => Step::Tls,
            _ => Step::Soap,
        };
        Self {
            step,
            cause: format!("it {failure}"),
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Name => "name",
            Self::Connection => "connection",
            Self::Tls => "TLS",
            Self::Soap => "SOAP",
        })
    }
}

impl fmt::Display for Caveat {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::CertificateLacksName => {
                "its certificate lacks its cert_name; if it calls us with that one, it is refused"
            }
            Self::NeedsAssertion => "as far as it goes without --assertion",
        })
    }
}
