//! The one way by which the gateway sends a SOAP message of its own accord.

use super::{Endpoint, Failure};
use crate::audit::{self, Denial, Event, Outcome};
use crate::gateway::Gateway;

/// An endpoint that can be reached only through [`Self::send`], so that no message skips the audit trail.
pub struct Destination(Endpoint);

impl Destination {
    pub fn new(endpoint: Endpoint) -> Self {
        Self(endpoint)
    }

    /// Records the `event` with this destination, makes the `call` once that record is in the
    /// file, and records its `outcome` (invariant 16).
    pub fn send<T, F: Future<Output = Result<T, Failure>>>(
        self,
        gateway: &Gateway,
        event: Event,
        call: impl FnOnce(Endpoint) -> F,
        outcome: impl FnOnce(&T) -> Outcome,
    ) -> impl Future<Output = Result<T, Failure>> {
        let event = event.at(self.0.url.as_str());
        // Boxed, or each future around this one would hold the call twice. It starts when it is awaited.
        let call = Box::pin(call(self.0));
        async move {
            let event = event.announce(gateway).await.map_err(Failure::Unaudited)?;
            let answer = call.await;
            match answer.as_ref().map(outcome) {
                Ok(outcome) => event.conclude(gateway, &outcome),
                Err(failure) => {
                    tracing::warn!("{} {}", event.peer(), failure.discreet());
                    if let Failure::Tls(cause) = failure {
                        audit::denied(gateway, Denial::Node, event.peer(), None, cause).await;
                    }
                    event.conclude(gateway, &Outcome::failure(failure.discreet()));
                }
            }
            answer
        }
    }
}
