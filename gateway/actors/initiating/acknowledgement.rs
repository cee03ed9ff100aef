//! The acknowledgement that a partner gets for its Deferred Results.

use deferred_store::{Exchange, ExchangeId};
use tokio::time::{Instant, timeout_at};
use xds::{ErrorCode, RegistryError, RegistryResponse, Status};

use crate::actors::errors::{conceal, rewrite_texts};
use crate::state::Gateway;

/// Returns the consumer's acknowledgement of our message with this id, if it comes in time.
/// Otherwise it is Success, since the results are in our store (invariant 4).
pub async fn wait_for_consumer(
    gateway: &Gateway,
    id: ExchangeId,
    message_id: &str,
) -> RegistryResponse {
    let deadline = Instant::now() + gateway.config.deferred.ack_wait;
    loop {
        let changed = gateway.store.changed(id);
        let Ok(Some(exchange)) = gateway.store.get(id).await else {
            return RegistryResponse::success();
        };
        let latest = exchange.acknowledgement(message_id);
        if !latest.pending || timeout_at(deadline, changed).await.is_err() {
            return for_partner(&exchange, latest.response);
        }
    }
}

/// Makes a consumer's acknowledgement consistent, and takes its id and endpoint out (invariant 2).
fn for_partner(exchange: &Exchange, acknowledgement: RegistryResponse) -> RegistryResponse {
    let mut errors = acknowledgement.errors;
    if acknowledgement.status != Status::Success && !errors.iter().any(RegistryError::is_error) {
        let cause = "the consumer refused the results, and gave no reason";
        errors.push(RegistryError::new(ErrorCode::XDSRegistryError, cause));
    }
    if let Some(callback) = &exchange.requester.callback {
        for error in &mut errors {
            if let Ok(endpoint) = callback.endpoint.parse() {
                conceal(error, &endpoint);
            }
            rewrite_texts(error, |text| {
                text.replace(&callback.request_id, "(the consumer's id)")
            });
        }
    }
    RegistryResponse::new(errors)
}
