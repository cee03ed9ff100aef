//! A request whose caller may make it, and whose addresses we may send to.

use std::net::SocketAddr;
use std::sync::Arc;

use chrono::Utc;
use deferred_store::{Exchange, Requester, after};
use soap::xml::Element;
use soap::{Addressing, Assertions, EndpointReference, Fault, Message, SecurityFault};
use xds::{DEFERRED_RESPONSE_ENDPOINT, Request};

use super::routes::{ROUTES, Route, Service};
use crate::config::Caller;
use crate::gateway::Gateway;

pub struct Inbound {
    pub gateway: Arc<Gateway>,
    pub route: &'static Route,
    pub caller: Caller,
    pub address: SocketAddr,
    pub message: Message,
    pub message_id: String,
    pub addressing: Addressing,
    pub deferred_endpoint: Option<String>,
    pub assertions: Option<Assertions>,
}

impl Inbound {
    /// A fault from here goes back on the request's own connection, before any work.
    pub fn admit(
        gateway: Arc<Gateway>,
        route: &'static Route,
        caller: Caller,
        address: SocketAddr,
        addressing: Addressing,
        message: Message,
    ) -> Result<Self, Fault> {
        let may_defer = matches!(route.service, Service::Gateway(_));
        message.envelope.check_understood(if may_defer { &[DEFERRED_RESPONSE_ENDPOINT] } else { &[] })?;
        if let Some((peer, permission)) = caller.as_ref().zip(route.service.permission())
            && !peer.allow.contains(&permission)
        {
            let word = format!("{permission:?}").to_lowercase();
            tracing::warn!(
                caller = peer.name,
                "refused {}: \"{word}\" is not in its `allow`",
                route.transaction.number
            );
            return Err(Fault::security(
                SecurityFault::FailedAuthentication,
                format!("{} is not allowed to {word} here", peer.name),
            ));
        }
        let (namespace, name) = DEFERRED_RESPONSE_ENDPOINT;
        let mut endpoints: Vec<_> = message
            .envelope
            .headers(namespace, name)
            .filter(|_| may_defer)
            .map(Element::trimmed_text)
            .collect();
        if endpoints.len() > 1 {
            return Err(Fault::sender("there is more than one DeferredResponseEndpoint"));
        }
        let inbound = Self {
            gateway,
            route,
            caller,
            address,
            message_id: addressing.message_id.clone().ok_or_else(|| Fault::header_required("MessageID"))?,
            addressing,
            deferred_endpoint: endpoints.pop(),
            assertions: Assertions::read(&message.envelope)?,
            message,
        };
        inbound.check_addresses()?;
        Ok(inbound)
    }

    /// These are addresses that a caller makes us send patient data to.
    fn check_addresses(&self) -> Result<(), Fault> {
        let allowed = |address: &str| {
            self.gateway.config.recipient(self.route.side, self.caller_key(), address).is_some()
        };
        let not_listed =
            |address: &str| format!("names {address}, which is not among this caller's callbacks");
        let Addressing { reply_to, fault_to, .. } = &self.addressing;
        for (header, to) in
            [("ReplyTo", Some(reply_to)), ("FaultTo", fault_to.as_ref().filter(|to| !to.is_none()))]
        {
            if let Some(to) = to.filter(|to| !to.is_anonymous() && !allowed(&to.address)) {
                return Err(Fault::invalid_header(header, "InvalidAddress", &not_listed(&to.address)));
            }
        }
        match &self.deferred_endpoint {
            Some(address) if !allowed(address) => {
                Err(Fault::sender(format!("DeferredResponseEndpoint {}", not_listed(address))))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn check_action(&self) -> Result<(), Fault> {
        let (action, expected) = (
            self.addressing.action.as_deref().ok_or_else(|| Fault::header_required("Action"))?,
            self.route.transaction,
        );
        if action == expected.action {
            return Ok(());
        }
        let elsewhere =
            ROUTES.iter().find(|route| route.side == self.route.side && route.transaction.action == action);
        let hint = match elsewhere {
            Some(route) => format!("send it to {}", route.path),
            None if action == "urn:ihe:iti:2008:UpdateDocumentSet" => {
                format!("it is from a 2008 draft; send {} to /iti57", xds::transaction::ITI_57.action)
            }
            None => format!("this route takes {}", expected.action),
        };
        Err(Fault::action_not_supported(action, &hint))
    }

    pub fn caller_key(&self) -> Option<&str> {
        self.caller.as_ref().map(|peer| peer.key.as_str())
    }

    pub fn body(&self) -> Result<Element<'_>, Fault> {
        Ok(self.message.envelope.body()?)
    }

    /// Reads the parts that follow the envelope. Fails if the message does not end well.
    pub async fn read_to_end(&self) -> Result<(), Fault> {
        self.message.hold().await.map_or(Ok(()), |error| Err(error.into()))
    }

    /// A new exchange with this caller, whose reply goes to `to`.
    pub fn exchange(&self, request: Option<Request>, to: &EndpointReference) -> Exchange {
        let requester = Requester {
            caller: self.caller_key().map(str::to_owned),
            message_id: self.message_id.clone(),
            reply_to: Some(to).filter(|to| !to.is_anonymous()).cloned(),
            callback: None,
        };
        let now = Utc::now();
        Exchange::new(
            self.route.side,
            requester,
            request,
            now,
            after(now, self.gateway.config.deferred.expire_after),
        )
    }
}
