//! Takes a WS-Addressing reply to a message that we sent with a ReplyTo.

use std::sync::Arc;

use chrono::Utc;
use deferred_store::{Exchange, RelayOutcome, Side};
use soap::{Addressing, Fault, Message};

use super::delivery;
use super::errors::unavailable;
use super::request::Origin;
use crate::transport::outbound::{Handover, check_reply};
use crate::transport::raw_copy::RawCopy;

/// Takes a reply, which must relate to a message that we sent to this very caller. With a `copy` of
/// its bytes, it can be relayed to another node.
pub async fn take_reply(
    origin: &Origin,
    addressing: Addressing,
    message: Message,
    copy: Option<RawCopy>,
) -> Result<(), Fault> {
    message.envelope.check_understood(&[])?;
    let Some(relates_to) = addressing.relates_to else {
        return Err(Fault::header_required("RelatesTo"));
    };
    let message = Arc::new(message);

    let handover = hand_to_waiting_call(origin, &relates_to, &message, copy).await?;
    if handover == Handover::Taken {
        return Ok(());
    }
    let store = &origin.gateway.store;
    if let Some(exchange) = store.find(&relates_to).await.map_err(unavailable)? {
        match exchange.legs().iter().find(|leg| leg.id == relates_to) {
            None if is_requester(origin, &exchange) => {
                return record_acknowledgement(origin, &exchange, relates_to, message).await;
            }
            // A partner repeats its response. To refuse it would park the results behind it at its sender.
            Some(leg)
                if origin.side == Side::Responding
                    && may_be(origin, Some(leg.community.as_str())) =>
            {
                return Ok(());
            }
            _ => {}
        }
    }
    // A reply to a call that has ended does no harm, nor does the acknowledgement of a message that has left the outbox.
    let is_acknowledgement = addressing
        .action
        .is_some_and(|action| action.ends_with("Acknowledgement"));
    if handover == Handover::TooLate || is_acknowledgement {
        return Ok(());
    }
    Err(Fault::sender(
        "RelatesTo names no message that this gateway sent to you",
    ))
}

/// Gives the reply to the call that waits for it, at this node or another.
async fn hand_to_waiting_call(
    origin: &Origin,
    relates_to: &str,
    message: &Arc<Message>,
    copy: Option<RawCopy>,
) -> Result<Handover, Fault> {
    let gateway = &origin.gateway;
    let caller = origin.caller_key();
    let here = gateway
        .replies
        .deliver(relates_to, origin.side, caller, message.clone());
    // Its documents are read from this connection, which must therefore stay open for them.
    message.read_to_end().await?;
    let Some(copy) = copy else {
        return Ok(here);
    };
    if here == Handover::Taken {
        return Ok(here);
    }
    let bytes = copy.finish().await?;
    let relayed = gateway
        .store
        .relay_to_waiting_node(relates_to, origin.side, caller, bytes)
        .await;
    match relayed.map_err(unavailable)? {
        RelayOutcome::Relayed => Ok(Handover::Taken),
        RelayOutcome::NoLongerAwaited => Ok(Handover::TooLate),
        RelayOutcome::UnknownCall => Ok(here),
    }
}

/// Whether the reply comes from the requester of this exchange.
fn is_requester(origin: &Origin, exchange: &Exchange) -> bool {
    exchange.side == origin.side && may_be(origin, exchange.requester.caller.as_deref())
}

/// Whether the caller may be the peer with this key. One that is not identified may be anyone.
fn may_be(origin: &Origin, key: Option<&str>) -> bool {
    origin.caller.is_none() || origin.caller_key() == key
}

/// Records the acknowledgement of a message in the outbox. It still counts after its time-out, or a restart.
async fn record_acknowledgement(
    origin: &Origin,
    exchange: &Exchange,
    message_id: String,
    reply: Arc<Message>,
) -> Result<(), Fault> {
    let gateway = &origin.gateway;
    let checked = check_reply(&reply, &message_id).map(|()| reply);
    let outcome = delivery::outcome_of_reply(checked);
    let backoff = gateway.backoff();
    let record = move |exchange: &mut Exchange| {
        exchange.attempted(&message_id, outcome, backoff, Utc::now())
    };
    gateway
        .store
        .apply(exchange.id, record)
        .await
        .map_err(unavailable)
}
