//! A SOAP listener, before a body is read: who is calling, whether there is room, and which route is meant.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use deferred_store::{ExchangeId, Side};
use http::{Method, StatusCode, header};
use http_body_util::BodyExt;
use rustls::ServerConfig;
use soap::{Fault, SecurityFault};
use tracing::Instrument;

use super::receive::{receive_reply, receive_request};
use super::respond::{fault_response, shed};
use super::{routes, wsdl};
use crate::actors::Origin;
use crate::audit::{self, Denial};
use crate::config::{Caller, Stranger};
use crate::state::{Current, Gateway};
use crate::telemetry::trace;
use crate::transport::addresses::REPLIES;
use crate::transport::listen::{Admission, Connection, Site};
use crate::transport::quota::{Exceeded, Permit, Quota};
use crate::transport::tls::Certificate;

/// The local listener or the partner listener.
#[derive(Clone)]
pub struct SoapSite {
    current: Current,
    side: Side,
    connections: Quota,
    requests: Quota,
}

/// One connection, and what is known of its caller.
pub struct Session {
    connection: Connection,
    identification: Mutex<Identification>,
    place: Place,
}

/// Who the caller is under the configuration that last looked. A reload may change that.
struct Identification {
    gateway: Weak<Gateway>,
    caller: Result<Caller, Stranger>,
}

/// Whether a connection has a place among those that its caller may have.
enum Place {
    Taken {
        _permit: Permit,
    },
    Refused(Exceeded),
    /// A stranger has no limit of its own, and is not counted.
    Stranger,
}

impl Identification {
    fn new(gateway: &Arc<Gateway>, side: Side, connection: &Connection) -> Self {
        Self {
            gateway: Arc::downgrade(gateway),
            caller: gateway.config.identify(side, &connection.chain),
        }
    }
}

impl Session {
    /// Who the caller is under this configuration.
    fn caller(&self, gateway: &Arc<Gateway>, side: Side) -> Result<Caller, Stranger> {
        let mut identification = self
            .identification
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if identification.gateway.as_ptr() != Arc::as_ptr(gateway) {
            *identification = Identification::new(gateway, side, &self.connection);
        }
        identification.caller.clone()
    }
}

impl Site for SoapSite {
    type Session = Session;

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        let gateway = self.current.get();
        let tls = gateway.tls.as_ref()?;
        match self.side {
            Side::Initiating => Some(tls.local.clone()),
            Side::Responding => Some(tls.partner.clone()),
        }
    }

    fn write_timeout(&self) -> Duration {
        self.current.get().config.limits.idle
    }

    fn max_waiting(&self) -> usize {
        // However low the limit, a burst is told why it is refused.
        self.current.get().config.limits.connections.get().max(256)
    }

    fn connect(&self, connection: Connection) -> Session {
        let gateway = self.current.get();
        let identification = Identification::new(&gateway, self.side, &connection);
        let mut place = Place::Stranger;
        if let Ok(caller) = &identification.caller {
            let limit = gateway.config.limits.connections.get();
            place = match self
                .connections
                .take(&counted_as(caller, connection.address), limit)
            {
                Ok(permit) => Place::Taken { _permit: permit },
                Err(exceeded) => Place::Refused(exceeded),
            };
        }
        Session {
            connection,
            identification: Mutex::new(identification),
            place,
        }
    }

    fn admission(&self, session: &Session) -> Admission {
        match session.place {
            Place::Taken { .. } => Admission::Admitted,
            Place::Refused(_) | Place::Stranger => Admission::Refused,
        }
    }

    async fn handshake_failed(&self, address: SocketAddr, cause: String) {
        tracing::warn!(from = %address, "a caller's TLS handshake failed: {cause}");
        let ip = address.ip();
        let gateway = self.current.get();
        audit::denied(
            &gateway.auditor,
            Denial::Node,
            &ip.to_string(),
            Some(ip),
            &cause,
        )
        .await;
    }

    async fn respond(&self, session: &Session, request: Request) -> Response {
        let gateway = self.current.get();
        let caller = match session.caller(&gateway, self.side) {
            Ok(caller) => caller,
            Err(stranger) => return turn_away(&gateway, &session.connection, stranger).await,
        };
        let permit = match self.count_request(&gateway, session, &caller, request.uri().path()) {
            Ok(permit) => Arc::new(permit),
            Err(cause) => return shed(&gateway, &caller, &cause, None),
        };
        let origin = Origin {
            gateway,
            side: self.side,
            id: ExchangeId::now_v7(),
            caller,
            address: session.connection.address,
            traceparent: trace::read(request.headers()),
            permit: permit.clone(),
        };
        let response = route(origin, request).await;
        response.map(|body| keep_until_sent(body, permit))
    }
}

impl SoapSite {
    pub fn new(current: Current, side: Side) -> Self {
        Self {
            current,
            side,
            connections: Quota::default(),
            requests: Quota::default(),
        }
    }

    /// Counts a request against its caller's limits, or says which of them is reached.
    fn count_request(
        &self,
        gateway: &Gateway,
        session: &Session,
        caller: &Caller,
        path: &str,
    ) -> Result<Permit, String> {
        if let Place::Refused(exceeded) = session.place {
            return Err(format!("{exceeded} connections (limits.connections)"));
        }
        let mut key = counted_as(caller, session.connection.address);
        // Replies count apart, since they are what lets requests end.
        if path == REPLIES {
            key.push_str(REPLIES);
        }
        self.requests
            .take(&key, gateway.config.limits.requests.get())
            .map_err(|exceeded| format!("{exceeded} requests at once (limits.requests)"))
    }
}

/// What limits know a caller by. Without TLS there is only its address.
fn counted_as(caller: &Caller, address: SocketAddr) -> String {
    match caller {
        Some(peer) => peer.key.clone(),
        None => address.ip().to_string(),
    }
}

/// Ties a permit to a body, since a request lasts until its response has gone.
fn keep_until_sent(body: Body, permit: Arc<Permit>) -> Body {
    Body::new(body.map_err(move |error| {
        let _kept_until_sent = &permit;
        error
    }))
}

/// Sends a request on by its path and its method.
async fn route(origin: Origin, request: Request) -> Response {
    let gateway = &origin.gateway;
    let path = request.uri().path();
    let route = routes::served(gateway, origin.side).find(|route| route.path == path);
    if let Some(document) = wsdl::serve(gateway, origin.side, route, &request) {
        return document;
    }
    if route.is_none() && path != REPLIES {
        let paths: Vec<_> = routes::served(gateway, origin.side)
            .map(|route| route.path)
            .collect();
        let hint = format!(
            "There is no such route. This listener serves {}.\n",
            paths.join(", ")
        );
        return (StatusCode::NOT_FOUND, hint).into_response();
    }
    if request.method() != Method::POST {
        let hint = "POST a SOAP 1.2 message here, or GET ?wsdl.\n";
        return (
            StatusCode::METHOD_NOT_ALLOWED,
            [(header::ALLOW, "POST")],
            hint,
        )
            .into_response();
    }
    let Some(route) = route else {
        return receive_reply(origin, request).await;
    };
    // Deferred Results log under the exchange that they turn out to belong to.
    let span = if route.transaction.is_deferred_results() {
        tracing::Span::none()
    } else {
        trace::span(origin.id)
    };
    receive_request(origin, route, request)
        .instrument(span)
        .await
}

/// Refuses a caller whose certificate is valid, but is not that of exactly one consumer or partner.
async fn turn_away(gateway: &Gateway, connection: &Connection, stranger: Stranger) -> Response {
    let address = connection.address;
    let certificate = connection.chain.first().and_then(Certificate::parse);
    let subject = certificate.map(|certificate| certificate.subject);
    tracing::warn!(from = %address, certificate = subject, "refused: {stranger}; give its name as a cert_name");
    let who = subject.unwrap_or_default();
    audit::denied(
        &gateway.auditor,
        Denial::Node,
        &who,
        Some(address.ip()),
        &stranger.to_string(),
    )
    .await;
    fault_response(
        &Fault::security(SecurityFault::FailedAuthentication, stranger),
        None,
    )
}
