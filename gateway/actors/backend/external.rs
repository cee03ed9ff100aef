//! Calls an external registry (ITI-18) or repository (ITI-43).

use deferred_store::Side;
use soap::{FaultCode, Message};
use url::Url;
use xds::{AskedPatient, ErrorCode, Kind, RegistryError, Response};

use super::fetched::{BackendCall, Fetched, Streaming};
use crate::actors::errors::incomplete;
use crate::audit::{Event, Outcome};
use crate::identity::patients;
use crate::transport::addresses::request_transaction;
use crate::transport::outbound::{Endpoint, Failure, as_attachments, attach, spool_documents};

/// The errors by which a backend says that it may answer later.
const TRANSIENT: [ErrorCode; 5] = [
    ErrorCode::XDSRegistryBusy,
    ErrorCode::XDSRegistryNotAvailable,
    ErrorCode::XDSRegistryOutOfResources,
    ErrorCode::XDSRepositoryBusy,
    ErrorCode::XDSRepositoryOutOfResources,
];

/// Makes the call to `url`, and audits it.
pub async fn ask(call: &BackendCall<'_>, url: &Url, streaming: Streaming) -> Fetched {
    let BackendCall {
        gateway,
        exchange,
        request,
        ..
    } = *call;
    let transaction = request_transaction(Side::Initiating, request.kind());
    let event =
        Event::to_service(&gateway.auditor, exchange, transaction, call.role()).about(request);
    let send = |endpoint: Endpoint| async move {
        let header = endpoint.header(exchange.assertions.as_ref());
        let reply = endpoint
            .call(transaction, header, None, |writer, _| request.write(writer))
            .await?;
        read_response(call, &reply, streaming).await
    };
    let audited = |fetched: &Fetched| {
        Outcome::of_results(&fetched.results, request.documents()).naming(fetched.patients.clone())
    };
    let destination = gateway
        .destinations
        .service(url, gateway.config.backend.timeout, exchange);
    match destination.send(event, send, audited).await {
        Ok(fetched) => fetched,
        Err(failure) => failed(call, &failure),
    }
}

/// A fault that does not blame the backend itself is a refusal. Any other failure is an outage.
fn failed(call: &BackendCall<'_>, failure: &Failure) -> Fetched {
    let mut fetched = Fetched {
        results: call.failed(&failure.text_for_requester(call.exchange.side)),
        ..Fetched::default()
    };
    let cause = format!("The {} {failure}", call.role());
    match failure {
        Failure::Fault(fault) if fault.code != FaultCode::Receiver => fetched.refusal = Some(cause),
        _ => fetched.outage = Some(cause),
    }
    fetched
}

async fn read_response(
    call: &BackendCall<'_>,
    reply: &Message,
    streaming: Streaming,
) -> Result<Fetched, Failure> {
    let request = call.request;
    let source = &call.source;
    let home = &call.gateway.config.home;
    let mut response = Response::read(request.kind(), reply.envelope.body()?)?;
    let mut asked = AskedPatient::default();
    if let Some(query) = request.query()
        && let Ok(Some(patient)) = query.patient()
    {
        asked.ids.push(patient);
    }
    let patients = patients::compare(&mut response, &asked, source);
    let answer = response.from_backend(source, home, request);

    let transient = answer
        .results
        .errors
        .iter()
        .find(|error| is_transient(error));
    let mut outage = transient.map(|error| format!("The backend answered {}", error.code));
    let mut results = attach(answer.results, reply, source);
    if streaming == Streaming::Forbidden && request.kind() == Kind::Retrieve {
        if let Err(cause) = reply.read_to_end().await
            && cause.is_transient()
            && outage.is_none()
        {
            outage = Some(format!("From the repository: {cause}"));
        }
        results = as_attachments(spool_documents(results, source).await);
    }
    if answer.deferral.is_some() {
        results.errors.push(incomplete(source, home));
    }
    Ok(Fetched {
        results,
        outage,
        refusal: None,
        patients,
    })
}

fn is_transient(error: &RegistryError) -> bool {
    error.is_error() && TRANSIENT.iter().any(|&code| error.has_code(code))
}
