//! Carries an asynchronous reply from the node that it reached to the node that waits for it.

use disk::{Blob, Error, Transaction, key};
use serde::{Deserialize, Serialize};
use soap::Content;

use super::Store;
use super::index::time_part;
use crate::{Side, Timestamp};

/// How many calls one [`Store::forget_calls`] deletes.
const BATCH: usize = 1000;

/// A message as it came over HTTP, not yet decoded or parsed.
#[derive(Clone, Serialize, Deserialize)]
pub struct RawMessage<C> {
    /// Its Content-Type header.
    pub content_type: String,
    /// Its Content-Encoding header.
    pub content_encoding: String,
    /// Its body, or a reference to it.
    pub body: C,
}

/// Another name for [`RawMessage`].
#[deprecated(note = "use `RawMessage`")]
pub type Parcel<C> = RawMessage<C>;

impl<C> RawMessage<C> {
    fn with_body<D>(self, body: D) -> RawMessage<D> {
        RawMessage {
            content_type: self.content_type,
            content_encoding: self.content_encoding,
            body,
        }
    }
}

/// What became of a reply that was to be relayed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RelayOutcome {
    /// The call was waiting, and the reply is now stored for its node.
    Relayed,
    /// The call is known, but it has had its reply or has stopped waiting.
    NoLongerAwaited,
    /// No such call is known for this side and sender.
    UnknownCall,
}

/// The record of an asynchronous call.
#[derive(Serialize, Deserialize)]
struct Call {
    /// The side on whose listener the reply is expected.
    side: Side,
    /// The peer from which the reply is expected.
    peer: String,
    /// When the call is forgotten.
    until: Timestamp,
    waiting: bool,
    reply: Option<RawMessage<Blob>>,
}

impl Call {
    /// Whether a reply on this side, from this caller, can be for this call. Without TLS the caller is unknown.
    fn matches(&self, side: Side, caller: Option<&str>) -> bool {
        self.side == side && caller.is_none_or(|caller| caller == self.peer)
    }
}

impl Store {
    /// Tells every node that a reply to this message is expected from this peer, on this side's listener.
    pub async fn expect_reply(
        &self,
        id: &str,
        side: Side,
        peer: &str,
        until: Timestamp,
    ) -> Result<(), Error> {
        let id = id.to_owned();
        let call = Call {
            side,
            peer: peer.to_owned(),
            until,
            waiting: true,
            reply: None,
        };
        self.database
            .write(move |transaction| {
                remove_call(transaction, &id)?;
                put_call(transaction, &id, &call)
            })
            .await
    }

    /// Stores a reply to the message `id` for the node that waits for it, if one does.
    pub async fn relay_to_waiting_node(
        &self,
        id: &str,
        side: Side,
        caller: Option<&str>,
        reply: RawMessage<Content>,
    ) -> Result<RelayOutcome, Error> {
        let RawMessage {
            content_type,
            content_encoding,
            body,
        } = reply;
        let Some(body) = self.database.save(vec![body]).await?.pop() else {
            return Ok(RelayOutcome::UnknownCall);
        };
        let reply = RawMessage {
            content_type,
            content_encoding,
            body,
        };
        let id = id.to_owned();
        let caller = caller.map(str::to_owned);
        self.database
            .write(move |transaction| {
                attach_reply(transaction, &id, side, caller.as_deref(), reply)
            })
            .await
    }

    /// Like [`Self::relay_to_waiting_node`], but returns whether the call was still waiting, or
    /// `None` if there is no such call.
    #[deprecated(note = "use `relay_to_waiting_node`")]
    pub async fn relay_reply(
        &self,
        id: &str,
        side: Side,
        caller: Option<&str>,
        reply: RawMessage<Content>,
    ) -> Result<Option<bool>, Error> {
        match self.relay_to_waiting_node(id, side, caller, reply).await? {
            RelayOutcome::Relayed => Ok(Some(true)),
            RelayOutcome::NoLongerAwaited => Ok(Some(false)),
            RelayOutcome::UnknownCall => Ok(None),
        }
    }

    /// Reads the reply to the message `id`, if some node has relayed one.
    pub async fn relayed_reply(&self, id: &str) -> Result<Option<RawMessage<Content>>, Error> {
        let name = call_key(id);
        let call: Option<Call> = self
            .database
            .read(move |transaction| transaction.get(&name))
            .await?;
        let Some(reply) = call.and_then(|call| call.reply) else {
            return Ok(None);
        };
        let body = self.database.load([&reply.body]).await?.pop();
        Ok(body.map(|body| reply.with_body(body)))
    }

    /// Stops waiting for the reply to the message `id`, without waiting for the write.
    ///
    /// The call is remembered, so that a late or repeated reply is not refused.
    pub fn stop_expecting(&self, id: String) {
        // The write is queued here, and runs although nobody awaits it.
        let _queued = self.database.write(move |transaction| {
            let Some(mut call) = remove_call(transaction, &id)? else {
                return Ok(());
            };
            call.waiting = false;
            put_call(transaction, &id, &call)
        });
    }

    /// Deletes up to a thousand calls whose time has run out.
    pub async fn forget_calls(&self, now: Timestamp) -> Result<(), Error> {
        if !self.has_expired_entry(key(&["call-end"]), now).await? {
            return Ok(());
        }
        self.database
            .write(move |transaction| remove_expired_calls(transaction, now))
            .await
    }
}

fn call_key(message_id: &str) -> String {
    key(&["call", message_id])
}

/// A call's key in the index by the time at which it is forgotten.
fn expiry_key(message_id: &str, call: &Call) -> String {
    key(&["call-end", &time_part(call.until), message_id])
}

fn put_call(transaction: &mut Transaction<'_>, id: &str, call: &Call) -> Result<(), Error> {
    transaction.mark(expiry_key(id, call));
    transaction.put(call_key(id), call)
}

/// Removes a call's record and the file of its reply. Returns the call, without the reply.
fn remove_call(transaction: &mut Transaction<'_>, id: &str) -> Result<Option<Call>, Error> {
    let Some(mut call) = transaction.get::<Call>(&call_key(id))? else {
        return Ok(None);
    };
    if let Some(reply) = call.reply.take() {
        transaction.release_file(&reply.body);
    }
    transaction.remove(expiry_key(id, &call));
    transaction.remove(call_key(id));
    Ok(Some(call))
}

/// Adds a saved reply to the call that waits for it, or else releases its file.
fn attach_reply(
    transaction: &mut Transaction<'_>,
    id: &str,
    side: Side,
    caller: Option<&str>,
    reply: RawMessage<Blob>,
) -> Result<RelayOutcome, Error> {
    let call: Option<Call> = transaction.get(&call_key(id))?;
    let Some(mut call) = call.filter(|call| call.matches(side, caller)) else {
        transaction.release_file(&reply.body);
        return Ok(RelayOutcome::UnknownCall);
    };
    if !call.waiting {
        transaction.release_file(&reply.body);
        return Ok(RelayOutcome::NoLongerAwaited);
    }
    transaction.keep_file(&reply.body)?;
    call.waiting = false;
    call.reply = Some(reply);
    transaction.put(call_key(id), &call)?;
    Ok(RelayOutcome::Relayed)
}

fn remove_expired_calls(transaction: &mut Transaction<'_>, now: Timestamp) -> Result<(), Error> {
    for parts in transaction.keys(&key(&["call-end"]), "", BATCH)? {
        let [until, id] = &parts[..] else { break };
        if *until > time_part(now) {
            break;
        }
        remove_call(transaction, id)?;
    }
    Ok(())
}
