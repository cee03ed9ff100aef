//! A request as the server hands it to an actor.

use std::net::SocketAddr;
use std::sync::Arc;

use chrono::Utc;
use deferred_store::{Exchange, ExchangeId, Requester, Side, Subject, after};
use soap::xml::Element;
use soap::{Addressing, Assertions, EndpointReference, Fault, Message};
use xds::{PatientId, Request, Transaction, User};

use super::service::Service;
use crate::audit::{self, Denial};
use crate::config::Caller;
use crate::state::Gateway;
use crate::text::one_line;
use crate::transport::quota::Permit;

/// What is known of a request before its body is read.
#[derive(Clone)]
pub struct Origin {
    pub gateway: Arc<Gateway>,
    /// The listener that it came to: consumers use the initiating side, and partners the responding side.
    pub side: Side,
    /// The id of its exchange, should it come to have one.
    pub id: ExchangeId,
    pub caller: Caller,
    pub address: SocketAddr,
    pub traceparent: Option<String>,
    /// Its place among the requests of its caller.
    pub permit: Arc<Permit>,
}

impl Origin {
    /// What the configuration and the store know the caller by. Without TLS, callers are not identified.
    pub fn caller_key(&self) -> Option<&str> {
        self.caller.as_ref().map(|peer| peer.key.as_str())
    }

    /// Logs and audits a refusal, and returns its fault.
    pub async fn deny(&self, denial: Denial, fault: Fault) -> Fault {
        let who = self.caller_key().unwrap_or("unidentified");
        tracing::warn!(caller = who, from = %self.address, "refused: {}", one_line(&fault.reason));
        let address = Some(self.address.ip());
        audit::denied(&self.gateway.auditor, denial, who, address, &fault.reason).await;
        fault
    }
}

/// A request whose caller may make it, and whose addresses we may send to.
pub struct Admitted {
    pub origin: Origin,
    pub service: Service,
    pub transaction: &'static Transaction,
    pub message: Message,
    pub message_id: String,
    pub addressing: Addressing,
    /// Where Deferred Results may go, if the request is Deferred-Capable.
    pub deferred_endpoint: Option<String>,
    /// The assertions as they came, to be passed on.
    pub assertions: Option<Assertions>,
    pub user: Option<User>,
}

impl Admitted {
    pub fn gateway(&self) -> &Arc<Gateway> {
        &self.origin.gateway
    }

    /// The element in the SOAP body.
    pub fn body(&self) -> Result<Element<'_>, Fault> {
        Ok(self.message.envelope.body()?)
    }

    /// Reads the parts that follow the envelope. Fails if the message does not end well.
    pub async fn read_to_end(&self) -> Result<(), Fault> {
        Ok(self.message.read_to_end().await?)
    }

    /// A new exchange with this caller, whose reply goes to `reply_to`.
    pub fn exchange(&self, request: Option<Request>, reply_to: &EndpointReference) -> Exchange {
        let mut requester = Requester {
            caller: self.origin.caller_key().map(str::to_owned),
            address: Some(self.origin.address.ip()),
            message_id: self.message_id.clone(),
            reply_to: None,
            callback: None,
        };
        if !reply_to.is_anonymous() {
            requester.reply_to = Some(reply_to.clone());
        }
        let subject = Subject {
            patient: request.as_ref().and_then(patient_of),
            user: self.user.clone(),
        };
        let now = Utc::now();
        let expires = after(now, self.gateway().config.deferred.expire_after);
        let mut exchange = Exchange::new(self.origin.side, requester, request, now, expires);
        exchange.id = self.origin.id;
        exchange.traceparent = self.origin.traceparent.clone();
        exchange.assertions = self.assertions.clone();
        exchange.subject = subject;
        exchange
    }

    /// An exchange that is never stored. It only says on whose behalf calls are made.
    pub fn exchange_for_calls(&self) -> Exchange {
        self.exchange(None, &EndpointReference::default())
    }
}

/// The patient of a query by patient, in the normal spelling.
fn patient_of(request: &Request) -> Option<String> {
    let id = request.query()?.patient_id().ok()??;
    Some(PatientId::normalize(&id))
}
