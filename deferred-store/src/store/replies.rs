//! Carries an asynchronous reply from the node that it reached to the node that waits for it.

use disk::{Blob, Error, Transaction, key};
use serde::{Deserialize, Serialize};
use soap::Content;

use super::Store;
use super::index::time_part;
use crate::{Side, Timestamp};

/// A message as it came over HTTP.
#[derive(Clone, Serialize, Deserialize)]
pub struct Parcel<C> {
    pub content_type: String,
    pub content_encoding: String,
    pub body: C,
}

#[derive(Serialize, Deserialize)]
struct Call {
    side: Side,
    peer: String,
    /// When it is forgotten.
    until: Timestamp,
    waiting: bool,
    reply: Option<Parcel<Blob>>,
}

fn call_key(message_id: &str) -> String {
    key(&["call", message_id])
}

/// Replaces a call's record, and lets go of what the old one held.
fn replace(
    transaction: &mut Transaction<'_>,
    id: &str,
    new: impl FnOnce(Option<Call>) -> Option<Call>,
) -> Result<(), Error> {
    let end_key = |call: &Call| key(&["call-end", &time_part(call.until), id]);
    let mut old: Option<Call> = transaction.get(&call_key(id))?;
    if let Some(old) = &mut old {
        old.reply
            .take()
            .iter()
            .for_each(|parcel| transaction.release_file(&parcel.body));
        transaction.remove(end_key(old));
        transaction.remove(call_key(id));
    }
    let Some(call) = new(old) else { return Ok(()) };
    transaction.mark(end_key(&call));
    transaction.put(call_key(id), &call)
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
        let (id, call) = (
            id.to_owned(),
            Call {
                side,
                peer: peer.to_owned(),
                until,
                waiting: true,
                reply: None,
            },
        );
        self.database
            .write(move |transaction| replace(transaction, &id, |_| Some(call)))
            .await
    }

    /// Returns whether the call was still waiting, or `None` if there is no such call.
    pub async fn relay_reply(
        &self,
        id: &str,
        side: Side,
        caller: Option<&str>,
        Parcel {
            content_type,
            content_encoding,
            body,
        }: Parcel<Content>,
    ) -> Result<Option<bool>, Error> {
        let (name, caller) = (call_key(id), caller.map(str::to_owned));
        let Some(body) = self.database.save(vec![body]).await?.pop() else {
            return Ok(None);
        };
        let relay = move |transaction: &mut Transaction<'_>| {
            let is_due = |call: &Call| {
                call.side == side && caller.as_ref().is_none_or(|caller| *caller == call.peer)
            };
            match transaction.get::<Call>(&name)?.filter(is_due) {
                Some(call) if call.waiting => {
                    transaction.keep_file(&body)?;
                    let reply = Some(Parcel {
                        content_type,
                        content_encoding,
                        body,
                    });
                    transaction
                        .put(
                            name,
                            &Call {
                                waiting: false,
                                reply,
                                ..call
                            },
                        )
                        .map(|()| Some(true))
                }
                other => {
                    transaction.release_file(&body);
                    Ok(other.map(|_| false))
                }
            }
        };
        self.database.write(relay).await
    }

    pub async fn relayed_reply(&self, id: &str) -> Result<Option<Parcel<Content>>, Error> {
        let name = call_key(id);
        let call: Option<Call> = self
            .database
            .read(move |transaction| transaction.get(&name))
            .await?;
        let Some(Parcel {
            content_type,
            content_encoding,
            body,
        }) = call.and_then(|call| call.reply)
        else {
            return Ok(None);
        };
        Ok(self.database.load([&body]).await?.pop().map(|body| Parcel {
            content_type,
            content_encoding,
            body,
        }))
    }

    /// The call is remembered, so that a late or repeated reply is not refused.
    pub fn stop_expecting(&self, id: String) {
        let ended = |call: Option<Call>| {
            Some(Call {
                waiting: false,
                ..call?
            })
        };
        drop(
            self.database
                .write(move |transaction| replace(transaction, &id, ended)),
        );
    }

    pub async fn forget_calls(&self, now: Timestamp) -> Result<(), Error> {
        if !self.has_ended(key(&["call-end"]), now).await? {
            return Ok(());
        }
        let forget = move |transaction: &mut Transaction<'_>| {
            for parts in transaction.keys(&key(&["call-end"]), "", 1000)? {
                match &parts[..] {
                    [until, id] if *until <= time_part(now) => replace(transaction, id, |_| None)?,
                    _ => break,
                }
            }
            Ok(())
        };
        self.database.write(forget).await
    }
}
