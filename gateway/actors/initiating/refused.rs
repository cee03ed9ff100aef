//! Remembers Deferred Results that were refused, so that the final message does not look complete.

use deferred_store::{Error, Exchange, Refusal, State};
use soap::{Envelope, Fault};
use xds::{Kind, Response};

use crate::actors::errors::unavailable;
use crate::actors::request::Origin;

/// What can be read of Deferred Results even if they are refused.
pub struct ResultsIds {
    request_id: String,
    message_id: String,
}

impl ResultsIds {
    /// Returns `None` if the message names no request.
    pub fn read(envelope: &Envelope) -> Option<Self> {
        let request_id = Response::request_id_in(envelope.body().ok()?)?;
        let message_id = match envelope.headers(soap::ns::WSA, "MessageID").next() {
            Some(header) => header.trimmed_text(),
            None => String::new(),
        };
        Some(Self {
            request_id,
            message_id,
        })
    }

    /// Gives the exchange a gap if the refused results were meant for it, since their sender will give them up.
    pub async fn record_refusal(self, origin: &Origin) -> Result<(), Fault> {
        let gateway = &origin.gateway;
        let Some(exchange) = gateway
            .store
            .find(&self.request_id)
            .await
            .map_err(unavailable)?
        else {
            return Ok(());
        };
        let sender = gateway
            .config
            .partner(origin.caller_key())
            .map(|partner| &partner.id);
        let admission = exchange.admit_results(Kind::Query, &self.request_id, sender, "");
        let is_stray = matches!(admission, Err(Refusal::Unknown));
        if is_stray || exchange.state() == State::Done {
            return Ok(());
        }
        let record = move |exchange: &mut Exchange| {
            exchange.results_refused(&self.request_id, &self.message_id)
        };
        match gateway.store.apply(exchange.id, record).await {
            Ok(()) | Err(Error::Refused(_)) => Ok(()),
            Err(Error::Store(error)) => Err(unavailable(error)),
        }
    }
}
