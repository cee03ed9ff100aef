//! Before a body is read: who is calling, whether there is room for it, and which route it wants.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use deferred_store::{ExchangeId, Side};
use http::{Method, StatusCode, header};
use http_body_util::BodyExt;
use rustls::ServerConfig;
use soap::{Fault, SecurityFault};
use tracing::Instrument;

use super::reply::{fault_here, shed};
use super::routes::{ROUTES, Route, Service};
use super::{Origin, receive, wsdl};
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
pub struct Soap {
    current: Current,
    side: Side,
    connections: Quota,
    requests: Quota,
}

pub struct Session {
    connection: Connection,
    /// Who the caller is under the configuration that last looked: a reload may revoke it.
    identified: Mutex<(Weak<Gateway>, Result<Caller, Stranger>)>,
    /// A stranger has none.
    place: Option<Result<Permit, Exceeded>>,
}

impl Session {
    fn caller(&self, gateway: &Arc<Gateway>, side: Side) -> Result<Caller, Stranger> {
        let mut identified = self
            .identified
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if identified.0.as_ptr() != Arc::as_ptr(gateway) {
            *identified = (
                Arc::downgrade(gateway),
                gateway.config.identify(side, &self.connection.chain),
            );
        }
        identified.1.clone()
    }
}

/// What limits know a caller by. Without TLS there is only its address.
fn counted_as(caller: &Caller, address: SocketAddr) -> String {
    caller
        .as_ref()
        .map_or_else(|| address.ip().to_string(), |peer| peer.key.clone())
}

impl Site for Soap {
    type Session = Session;

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        let gateway = self.current.get();
        gateway.tls.as_ref().map(|tls| {
            if self.side == Side::Initiating {
                &tls.local
            } else {
                &tls.partner
            }
            .clone()
        })
    }

    fn write_timeout(&self) -> std::time::Duration {
        self.current.get().config.limits.idle
    }

    fn max_waiting(&self) -> usize {
        // However low the limit, a burst is told why it is refused.
        self.current.get().config.limits.connections.get().max(256)
    }

    fn connect(&self, connection: Connection) -> Session {
        let gateway = self.current.get();
        let (caller, limit) = (
            gateway.config.identify(self.side, &connection.chain),
            gateway.config.limits.connections,
        );
        let place = caller.as_ref().ok().map(|caller| {
            self.connections
                .take(&counted_as(caller, connection.address), limit.get())
        });
        Session {
            connection,
            identified: Mutex::new((Arc::downgrade(&gateway), caller)),
            place,
        }
    }

    fn admission(&self, session: &Session) -> Admission {
        if let Some(Ok(_)) = session.place {
            Admission::Admitted
        } else {
            Admission::Refused
        }
    }

    async fn handshake_failed(&self, address: SocketAddr, cause: String) {
        tracing::warn!(from = %address, "a caller's TLS handshake failed: {cause}");
        audit::denied(
            &self.current.get().auditor,
            Denial::Node,
            &address.ip().to_string(),
            Some(address.ip()),
            &cause,
        )
        .await;
    }

    async fn respond(&self, session: &Session, request: Request) -> Response {
        let (gateway, address) = (self.current.get(), session.connection.address);
        let caller = match session.caller(&gateway, self.side) {
            Ok(caller) => caller,
            Err(stranger) => return turn_away(&gateway, &session.connection, stranger).await,
        };
        // Replies count apart, since they are what lets requests end.
        let who = counted_as(&caller, address)
            + if request.uri().path() == REPLIES {
                REPLIES
            } else {
                ""
            };
        let permit = match (
            &session.place,
            self.requests
                .take(&who, gateway.config.limits.requests.get()),
        ) {
            (Some(Err(exceeded)), _) => {
                return shed(
                    &gateway,
                    &caller,
                    format!("{exceeded} connections (limits.connections)"),
                    None,
                );
            }
            (_, Err(exceeded)) => {
                return shed(
                    &gateway,
                    &caller,
                    format!("{exceeded} requests at once (limits.requests)"),
                    None,
                );
            }
            (_, Ok(permit)) => Arc::new(permit),
        };
        let (id, traceparent) = (ExchangeId::now_v7(), trace::read(request.headers()));
        let origin = Origin {
            gateway,
            id,
            caller,
            address,
            traceparent,
            permit: permit.clone(),
        };
        // A request lasts until its response has gone.
        self.route(origin, request).await.map(|body| {
            Body::new(body.map_err(move |error| {
                let _held_until_sent = &permit;
                error
            }))
        })
    }
}

impl Soap {
    pub fn new(current: Current, side: Side) -> Self {
        Self {
            current,
            side,
            connections: Quota::default(),
            requests: Quota::default(),
        }
    }

    async fn route(&self, origin: Origin, request: Request) -> Response {
        let (gateway, side, path) = (&origin.gateway, self.side, request.uri().path());
        let served = |route: &&Route| {
            route.side == side
                && (gateway.embedded().is_some() || !matches!(route.service, Service::Embedded(_)))
        };
        let route = ROUTES
            .iter()
            .filter(served)
            .find(|route| route.path == path);
        if let Some(document) = wsdl::serve(gateway, side, route, &request) {
            return document;
        }
        if route.is_none() && path != REPLIES {
            let known: Vec<_> = ROUTES
                .iter()
                .filter(served)
                .map(|route| route.path)
                .collect();
            let hint = format!(
                "There is no such route. This listener serves {}.\n",
                known.join(", ")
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
        // Results and replies log under the exchange that they turn out to belong to.
        let is_request = route.is_some_and(|route| !route.transaction.is_deferred_results());
        let span = if is_request {
            trace::span(origin.id)
        } else {
            tracing::Span::none()
        };
        receive(origin, side, route, request).instrument(span).await
    }
}

async fn turn_away(gateway: &Gateway, connection: &Connection, stranger: Stranger) -> Response {
    let (address, subject) = (
        connection.address,
        connection
            .chain
            .first()
            .and_then(Certificate::parse)
            .map(|c| c.subject),
    );
    tracing::warn!(from = %address, certificate = subject, "refused: {stranger}; give its name as a cert_name");
    audit::denied(
        &gateway.auditor,
        Denial::Node,
        &subject.unwrap_or_default(),
        Some(address.ip()),
        &stranger.to_string(),
    )
    .await;
    fault_here(
        &Fault::security(SecurityFault::FailedAuthentication, stranger),
        None,
    )
}
