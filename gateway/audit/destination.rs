//! The one way by which the gateway sends a SOAP message of its own accord.

use std::time::Duration;

use deferred_store::Exchange;
use url::Url;

use super::denial::{Denial, denied};
use super::event::Event;
use super::outcome::Outcome;
use crate::config::Peer;
use crate::telemetry::trace;
use crate::transport::outbound::{Endpoint, Failure, Http};

/// Makes the [`Destination`] of each call that is made on an exchange's behalf.
#[derive(Clone)]
pub struct Destinations {
    /// The client for whatever is neither a consumer nor a partner.
    pub http: Http,
    /// The limits under which answers are read.
    pub receiver: soap::Receiver,
}

impl Destinations {
    /// Returns the destination for a call to a consumer or a partner.
    pub fn peer(&self, peer: &Peer, url: &Url, exchange: &Exchange) -> Destination {
        self.with_client(&peer.http, url, peer.timeout, exchange)
    }

    /// Returns the destination for a call to the backend or the PIX manager.
    pub fn service(&self, url: &Url, timeout: Duration, exchange: &Exchange) -> Destination {
        self.with_client(&self.http, url, timeout, exchange)
    }

    fn with_client(
        &self,
        http: &Http,
        url: &Url,
        timeout: Duration,
        exchange: &Exchange,
    ) -> Destination {
        let mut receiver = self.receiver.clone();
        receiver.limits.idle = timeout;
        let endpoint = Endpoint {
            url: url.clone(),
            http: http.clone(),
            receiver,
            traceparent: Some(trace::traceparent(exchange)),
            meter: None,
        };
        Destination { endpoint }
    }
}

/// An endpoint that can be reached only through [`Self::send`], so that no message skips the audit trail.
pub struct Destination {
    endpoint: Endpoint,
}

impl Destination {
    /// Records the `event` with this destination, makes the `call` once that record is in the
    /// file, and records its `outcome` (invariant 16 in docs/deferred.md).
    pub fn send<T, F: Future<Output = Result<T, Failure>>>(
        self,
        event: Event,
        call: impl FnOnce(Endpoint) -> F,
        outcome: impl FnOnce(&T) -> Outcome,
    ) -> impl Future<Output = Result<T, Failure>> {
        let event = event.at(self.endpoint.url.as_str());
        // Boxed, or each future around this one would hold the call twice. It starts when it is awaited.
        let call = Box::pin(call(self.endpoint));
        async move {
            let event = event
                .announce()
                .await
                .map_err(|error| Failure::Unaudited(error.to_string()))?;
            let answer = call.await;
            match answer.as_ref().map(outcome) {
                Ok(outcome) => event.conclude(&outcome),
                Err(failure) => {
                    report_failure(&event, failure).await;
                    event.conclude(&Outcome::failure(failure.without_fault_text()));
                }
            }
            answer
        }
    }
}

/// Logs a call that failed. A failure of TLS is also recorded as a security alert.
async fn report_failure(event: &Event, failure: &Failure) {
    tracing::warn!("{} {}", event.peer(), failure.without_fault_text());
    if let Failure::Tls(cause) = failure {
        denied(&event.auditor, Denial::Node, event.peer(), None, cause).await;
    }
}
