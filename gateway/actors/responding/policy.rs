//! The policy by which a partner is answered.

use deferred_store::Exchange;

use crate::config::{Answer, Config};

/// How this exchange's requester is answered: by its own `answer`, or else by `responding.answer`.
pub fn answer_policy(config: &Config, exchange: &Exchange) -> Answer {
    let partner = config.partner(exchange.requester.caller.as_deref());
    partner
        .and_then(|partner| partner.answer)
        .unwrap_or(config.responding.answer.into_inner())
}
