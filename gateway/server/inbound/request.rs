//! A request whose caller may make it, and whose addresses we may send to.

use std::net::SocketAddr;
use std::ops::Deref;
use std::sync::Arc;

use chrono::Utc;
use deferred_store::{Exchange, ExchangeId, Requester, Subject, after};
use soap::xml::Element;
use soap::{Addressing, Assertions, EndpointReference, Fault, Message, SecurityFault};
use xds::{DEFERRED_RESPONSE_ENDPOINT, Request, User};

use super::routes::{ROUTES, Route, Service};
use crate::audit::{self, Denial};
use crate::config::Caller;
use crate::state::Gateway;
use crate::transport::quota::Permit;

/// What is known of a request before its body is read.
pub struct Origin {
    pub gateway: Arc<Gateway>,
    /// The id of its exchange, should it come to have one.
    pub id: ExchangeId,
    pub caller: Caller,
    pub address: SocketAddr,
    pub traceparent: Option<String>,
    /// Its place among the requests of its caller.
    pub permit: Arc<Permit>,
}

impl Origin {
    /// Logs and audits a refusal.
    pub async fn deny(&self, denial: Denial, fault: Fault) -> Fault {
        let who = self
            .caller
            .as_ref()
            .map_or("unidentified", |peer| &peer.key);
        tracing::warn!(caller = who, from = %self.address, "refused: {}", crate::text::one_line(&fault.reason));
        audit::denied(
            &self.gateway.auditor,
            denial,
            who,
            Some(self.address.ip()),
            &fault.reason,
        )
        .await;
        fault
    }
}

pub struct Inbound {
    origin: Origin,
    pub route: &'static Route,
    pub message: Message,
    pub message_id: String,
    pub addressing: Addressing,
    pub deferred_endpoint: Option<String>,
    assertions: Option<Assertions>,
    pub user: Option<User>,
}

impl Deref for Inbound {
    type Target = Origin;

    fn deref(&self) -> &Origin {
        &self.origin
    }
}

impl Inbound {
    /// A fault from here goes back on the request's own connection, before any work.
    pub async fn admit(
        origin: Origin,
        route: &'static Route,
        addressing: Addressing,
        message: Message,
    ) -> Result<Self, Fault> {
        let may_defer = matches!(route.service, Service::Gateway(_));
        message
            .envelope
            .check_understood(route.service.understood_headers())?;
        let (namespace, name) = DEFERRED_RESPONSE_ENDPOINT;
        let mut endpoints: Vec<_> = message
            .envelope
            .headers(namespace, name)
            .filter(|_| may_defer)
            .map(Element::trimmed_text)
            .collect();
        if endpoints.len() > 1 {
            return Err(Fault::sender(
                "there is more than one DeferredResponseEndpoint",
            ));
        }
        let mut inbound = Self {
            origin,
            route,
            message_id: addressing
                .message_id
                .clone()
                .ok_or_else(|| Fault::header_required("MessageID"))?,
            addressing,
            deferred_endpoint: endpoints.pop(),
            assertions: None,
            user: None,
            message,
        };
        if let Err(fault) = inbound
            .check_permission()
            .and_then(|()| inbound.check_addresses())
        {
            return Err(inbound.deny(Denial::Restricted, fault).await);
        }
        match inbound.authenticate_user() {
            Ok(found) => (inbound.assertions, inbound.user) = found,
            Err(fault) => return Err(inbound.deny(Denial::User, fault).await),
        }
        Ok(inbound)
    }

    fn check_permission(&self) -> Result<(), Fault> {
        match self.caller.as_ref().zip(self.route.service.permission()) {
            Some((peer, permission)) if !peer.allow.contains(&permission) => {
                let word = format!("{permission:?}").to_lowercase();
                Err(Fault::security(
                    SecurityFault::FailedAuthentication,
                    format!("\"{word}\" is not in the `allow` of {}", peer.name),
                ))
            }
            _ => Ok(()),
        }
    }

    /// Results need no assertion: they are tied to their request and their caller.
    fn authenticate_user(&self) -> Result<(Option<Assertions>, Option<User>), Fault> {
        let envelope = &self.message.envelope;
        match &self.gateway.config.xua {
            _ if matches!(self.route.service, Service::DeferredResults(_)) => Ok((None, None)),
            Some(xua) => Ok((
                Assertions::read(envelope)?,
                Some(crate::identity::xua::verify(
                    xua,
                    envelope,
                    self.caller.as_deref(),
                )?),
            )),
            None => Ok((
                Assertions::read(envelope)?,
                crate::identity::xua::claimed(envelope),
            )),
        }
    }

    /// These are addresses that a caller makes us send patient data to.
    fn check_addresses(&self) -> Result<(), Fault> {
        let allowed = |address: &str| {
            self.gateway
                .config
                .recipient(self.route.side, self.caller_key(), address)
                .is_some()
        };
        // Without its query, which is nobody's business in a log.
        let not_listed = |address: &str| {
            format!(
                "names {:.200}, which is not among this caller's callbacks",
                address.split('?').next().unwrap_or_default()
            )
        };
        let Addressing {
            reply_to, fault_to, ..
        } = &self.addressing;
        for (header, to) in [
            ("ReplyTo", Some(reply_to)),
            ("FaultTo", fault_to.as_ref().filter(|to| !to.is_none())),
        ] {
            if let Some(to) = to.filter(|to| !to.is_anonymous() && !allowed(&to.address)) {
                return Err(Fault::invalid_header(
                    header,
                    "InvalidAddress",
                    &not_listed(&to.address),
                ));
            }
        }
        match &self.deferred_endpoint {
            Some(address) if !allowed(address) => Err(Fault::sender(format!(
                "DeferredResponseEndpoint {}",
                not_listed(address)
            ))),
            _ => Ok(()),
        }
    }

    pub(super) fn check_action(&self) -> Result<(), Fault> {
        let (action, expected) = (
            self.addressing
                .action
                .as_deref()
                .ok_or_else(|| Fault::header_required("Action"))?,
            self.route.transaction,
        );
        if action == expected.action {
            return Ok(());
        }
        let elsewhere = ROUTES
            .iter()
            .find(|route| route.side == self.route.side && route.transaction.action == action);
        let hint = match elsewhere {
            Some(route) => format!("send it to {}", route.path),
            None if action == "urn:ihe:iti:2008:UpdateDocumentSet" => {
                format!(
                    "it is from a 2008 draft; send {} to /iti57",
                    xds::transaction::ITI_57.action
                )
            }
            None => format!("this route takes {}", expected.action),
        };
        Err(Fault::action_not_supported(action, &hint))
    }

    /// Whether its caller may have one more exchange, if this request could leave one open.
    pub(super) async fn has_room(&self) -> Result<bool, disk::Error> {
        if self.deferred_endpoint.is_none() && self.addressing.reply_to.is_anonymous() {
            return Ok(true);
        }
        self.gateway
            .store
            .has_room(
                self.route.side,
                self.caller_key(),
                self.gateway.config.limits.exchanges.get(),
            )
            .await
    }

    pub fn caller_key(&self) -> Option<&str> {
        self.caller.as_ref().map(|peer| peer.key.as_str())
    }

    pub fn body(&self) -> Result<Element<'_>, Fault> {
        Ok(self.message.envelope.body()?)
    }

    /// Reads the parts that follow the envelope. Fails if the message does not end well.
    pub async fn read_to_end(&self) -> Result<(), Fault> {
        self.message
            .hold()
            .await
            .map_or(Ok(()), |error| Err(error.into()))
    }

    /// A new exchange with this caller, whose reply goes to `to`.
    pub fn exchange(&self, request: Option<Request>, to: &EndpointReference) -> Exchange {
        let requester = Requester {
            caller: self.caller_key().map(str::to_owned),
            address: Some(self.address.ip()),
            message_id: self.message_id.clone(),
            reply_to: Some(to).filter(|to| !to.is_anonymous()).cloned(),
            callback: None,
        };
        let now = Utc::now();
        let patient = request
            .as_ref()
            .and_then(|request| request.query()?.patient_id().ok()?);
        let patient = patient.map(|id| xds::PatientId::normalize(&id));
        let mut exchange = Exchange::new(
            self.route.side,
            requester,
            request,
            now,
            after(now, self.gateway.config.deferred.expire_after),
        );
        (exchange.id, exchange.traceparent) = (self.id, self.traceparent.clone());
        (exchange.assertions, exchange.subject) = (
            self.assertions.clone(),
            Subject {
                patient,
                user: self.user.clone(),
            },
        );
        exchange
    }
}
