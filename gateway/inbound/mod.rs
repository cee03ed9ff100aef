//! The way of every SOAP request: authenticate, parse, authorise, serve, reply.

mod copy;
mod reply;
mod request;
pub mod routes;
mod wsdl;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
pub use copy::RawCopy;
use deferred_store::{ExchangeId, Side};
use http::{Method, StatusCode, header};
pub use reply::{Reply, response, unavailable};
pub use request::Inbound;
use request::Origin;
use rustls::ServerConfig;
use soap::{Addressing, Fault, Outgoing, Packaging, SecurityFault};
use tracing::Instrument;

use self::routes::{Embedded, REPLIES, ROUTES, Route, Service};
use crate::audit::{self, Denial, Event, Outcome};
use crate::config::{Caller, Stranger};
use crate::gateway::{Current, Gateway};
use crate::listen::{Connection, Site};
use crate::{answer, embedded, results, trace, update, xua};

/// The local listener or the partner listener.
#[derive(Clone)]
pub struct Soap {
    pub current: Current,
    pub side: Side,
}

pub struct Session {
    connection: Connection,
    /// Who the caller is under the configuration that last looked: a reload may revoke it.
    identified: Mutex<Option<(Weak<Gateway>, Identified)>>,
}

type Identified = Result<Caller, Stranger>;

impl Session {
    fn caller(&self, gateway: &Arc<Gateway>, side: Side) -> Identified {
        let mut identified = self.identified.lock().unwrap_or_else(PoisonError::into_inner);
        identified.take_if(|(under, _)| under.as_ptr() != Arc::as_ptr(gateway));
        identified
            .get_or_insert_with(|| {
                (Arc::downgrade(gateway), gateway.config.identify(side, &self.connection.chain))
            })
            .1
            .clone()
    }
}

impl Site for Soap {
    type Session = Session;

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.current
            .get()
            .tls
            .as_ref()
            .map(|tls| if self.side == Side::Initiating { &tls.local } else { &tls.partner }.clone())
    }

    fn write_timeout(&self) -> std::time::Duration {
        self.current.get().config.limits.idle
    }

    fn connect(&self, connection: Connection) -> Session {
        Session { connection, identified: Mutex::default() }
    }

    async fn handshake_failed(&self, address: SocketAddr, cause: String) {
        tracing::warn!(from = %address, "a caller's TLS handshake failed: {cause}");
        audit::denied(
            &self.current.get(),
            Denial::Node,
            &address.ip().to_string(),
            Some(address.ip()),
            &cause,
        )
        .await;
    }

    async fn respond(&self, session: &Session, request: Request) -> Response {
        let (gateway, side, address) = (self.current.get(), self.side, session.connection.address);
        let caller = match session.caller(&gateway, side) {
            Ok(caller) => caller,
            Err(stranger) => {
                let subject = session
                    .connection
                    .chain
                    .first()
                    .and_then(crate::tls::Certificate::parse)
                    .map(|c| c.subject);
                tracing::warn!(from = %address, certificate = subject, "refused: {stranger}; give its name as a cert_name");
                audit::denied(
                    &gateway,
                    Denial::Node,
                    &subject.unwrap_or_default(),
                    Some(address.ip()),
                    &stranger.to_string(),
                )
                .await;
                return reply::fault_here(
                    &Fault::security(SecurityFault::FailedAuthentication, stranger),
                    None,
                );
            }
        };
        let path = request.uri().path();
        let served = |route: &&Route| {
            route.side == side
                && (gateway.embedded().is_some() || !matches!(route.service, Service::Embedded(_)))
        };
        let route = ROUTES.iter().filter(served).find(|route| route.path == path);
        if let Some(document) = wsdl::serve(&gateway, side, route, &request) {
            return document;
        }
        match route {
            None if path != REPLIES => {
                let known: Vec<_> = ROUTES.iter().filter(served).map(|route| route.path).collect();
                (
                    StatusCode::NOT_FOUND,
                    format!("There is no such route. This listener serves {}.\n", known.join(", ")),
                )
                    .into_response()
            }
            _ if request.method() != Method::POST => {
                let hint = "POST a SOAP 1.2 message here, or GET ?wsdl.\n";
                (StatusCode::METHOD_NOT_ALLOWED, [(header::ALLOW, "POST")], hint).into_response()
            }
            _ => {
                let (id, traceparent) = (ExchangeId::now_v7(), trace::read(request.headers()));
                // Results and replies log under the exchange that they turn out to belong to.
                let is_request = route.is_some_and(|route| !route.transaction.is_deferred_results());
                let span = if is_request { trace::span(id) } else { tracing::Span::none() };
                receive(Origin { gateway, id, caller, address, traceparent }, side, route, request)
                    .instrument(span)
                    .await
            }
        }
    }
}

/// `route` is `None` for a reply.
async fn receive(origin: Origin, side: Side, route: Option<&'static Route>, request: Request) -> Response {
    let (gateway, address) = (origin.gateway.clone(), origin.address);
    let with_documents = route.is_none_or(|route| route.transaction.packaging == Packaging::Mtom);
    let ((head, mut body), mut copy) = (request.into_parts(), None);
    if route.is_none() && gateway.store.database().is_shared() {
        let (kept, copied) = RawCopy::of(&gateway, &head.headers, body);
        (copy, body) = (Some(kept), copied);
    }
    let message = match gateway
        .receiver(gateway.config.limits.idle, with_documents)
        .receive(&head.headers, body.into_data_stream())
        .await
    {
        Ok(message) if message.envelope.is_soap_1_1() => {
            return response(StatusCode::INTERNAL_SERVER_ERROR, Outgoing::upgrade_from_soap_1_1(), None);
        }
        Ok(message) => message,
        Err(error) => {
            tracing::info!(from = %address, "a message could not be read: {error}");
            return reply::fault_here(&error.into(), None);
        }
    };
    let addressing = match Addressing::read(&message.envelope) {
        Ok(addressing) => addressing,
        Err(fault) => return reply::fault_here(&fault, None),
    };
    let relates_to = addressing.message_id.clone();
    let Some(route) = route else {
        return match results::take_reply(&gateway, side, origin.caller, addressing, message, copy).await {
            Ok(()) => StatusCode::ACCEPTED.into_response(),
            Err(fault) => reply::fault_here(&fault, relates_to),
        };
    };
    match Inbound::admit(origin, route, addressing, message).await {
        Err(fault) => reply::fault_here(&fault, relates_to),
        // If the requester hangs up, the calls made for it are dropped.
        Ok(inbound) if matches!(route.service, Service::Gateway(_)) => serve(inbound).await,
        // Whatever changes something runs to its end.
        Ok(inbound) => gateway
            .tasks
            .spawn(serve(inbound).in_current_span())
            .await
            .unwrap_or_else(|error| reply::fault_here(&unavailable(error), relates_to)),
    }
}

async fn serve(inbound: Inbound) -> Response {
    let (gateway, route) = (&inbound.gateway, inbound.route);
    let only_reads = matches!(route.service, Service::Gateway(_) | Service::Embedded(Embedded::Read(_)));
    // What cannot be audited is not done.
    if let Err(error) =
        if only_reads { gateway.trail.not_failing().await } else { gateway.trail.ready().await }
    {
        return reply::fault_here(&unavailable(error), Some(inbound.message_id.clone()));
    }
    let event = Event::served_at(
        gateway,
        &inbound.exchange(None, &inbound.addressing.reply_to),
        route.transaction,
        route.path,
    );
    let outcome = dispatch(&inbound).await;
    let event = inbound.body().ok().into_iter().filter(|_| !only_reads).fold(event, Event::about_change);
    let recorded = match &outcome {
        // These are audited where their outcome is known.
        Ok(Reply::Accepted(_)) => {
            event.dismiss();
            Ok(())
        }
        Ok(Reply::Registry(_)) if route.transaction.is_deferred_results() => {
            event.dismiss();
            Ok(())
        }
        Ok(Reply::Answer { request, answer, .. }) => {
            event
                .about(request)
                .record(gateway, Outcome::of_results(&answer.results, request.documents()))
                .await
        }
        Ok(Reply::Registry(response)) => {
            let outcome = Outcome::of_response(response, event.documents());
            event.record(gateway, outcome).await
        }
        Err(fault) => event.record(gateway, Outcome::failure(format!("{:?} fault", fault.code))).await,
    };
    match recorded {
        Err(error) if only_reads => reply::fault_here(&unavailable(error), Some(inbound.message_id.clone())),
        // A change that has been made is reported truthfully; its record waits in memory.
        _ => reply::send(&inbound, outcome).await,
    }
}

async fn dispatch(inbound: &Inbound) -> Result<Reply, Fault> {
    inbound.check_action()?;
    if let Some(rejection) = xua::check_patient(inbound).await? {
        return Err(inbound.deny(Denial::User, rejection.into()).await);
    }
    match inbound.route.service {
        Service::Gateway(kind) => answer::serve(inbound, kind).await,
        Service::DeferredResults(kind) => results::serve(inbound, kind).await.map(Reply::Registry),
        Service::RestrictedUpdate => update::serve(inbound).await.map(Reply::Registry),
        Service::Embedded(service) => embedded::serve(inbound, service).await,
    }
}
