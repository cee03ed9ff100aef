//! The asynchronous calls that wait for their replies.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use chrono::Utc;
use deferred_store::{Side, Store};
use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use soap::Message;
use tokio::sync::oneshot;

use super::failure::Failure;
use crate::transport::addresses::{Addresses, REPLIES};

/// How many finished calls are remembered, so that a late or repeated reply is not refused.
const MAX_FINISHED_CALLS: usize = 10_000;
/// How long a shared store remembers a call after its time-out, for the same reason.
const REMEMBERED_FOR: Duration = Duration::from_secs(3600);

/// Brings each asynchronous reply to the call that waits for it, at this node or another.
pub struct Replies {
    pub calls: WaitingCalls,
    pub store: Store,
    /// Reads a reply that another node has relayed.
    pub receiver: soap::Receiver,
    pub addresses: Addresses,
}

/// The calls that wait at this node. Clones share them, so they outlive a reload.
#[derive(Clone, Default)]
pub struct WaitingCalls(Arc<Mutex<CallTable>>);

impl WaitingCalls {
    fn lock(&self) -> MutexGuard<'_, CallTable> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The calls of this node that wait, and those that have finished lately.
#[derive(Default)]
struct CallTable {
    by_message_id: HashMap<String, Call>,
    /// The MessageIDs of the finished calls, oldest first.
    finished: VecDeque<String>,
}

impl CallTable {
    /// Marks a call as finished, and forgets the oldest finished one if there are too many.
    fn finish(&mut self, message_id: String) {
        if let Some(call) = self.by_message_id.get_mut(&message_id) {
            call.waiting = None;
        }
        self.finished.push_back(message_id);
        // A message that is being sent again has a new call under its old id, which must stay.
        if self.finished.len() > MAX_FINISHED_CALLS
            && let Some(oldest) = self.finished.pop_front()
            && let Some(call) = self.by_message_id.get(&oldest)
            && call.waiting.is_none()
        {
            self.by_message_id.remove(&oldest);
        }
    }
}

/// One asynchronous call.
struct Call {
    /// The side on whose listener the reply must arrive.
    side: Side,
    /// The key of the peer that was called.
    peer: String,
    /// Where the reply goes, for as long as the call waits for it.
    waiting: Option<oneshot::Sender<Arc<Message>>>,
}

/// What became of a reply that was handed to its call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handover {
    /// The call was waiting, and now has the reply.
    Taken,
    /// The call has had a reply already, or has stopped waiting.
    TooLate,
    /// No such call to this peer is known.
    Unknown,
}

/// A reply that is expected. Dropping this ends the wait.
pub struct Awaited<'a> {
    /// Our address for the reply, which the request names as its ReplyTo.
    pub address: String,
    replies: &'a Replies,
    message_id: String,
    receiver: oneshot::Receiver<Arc<Message>>,
}

impl Replies {
    /// Hands a reply to the call at this node that waits for it. A caller that is known must be the
    /// peer that was called.
    pub fn deliver(
        &self,
        relates_to: &str,
        side: Side,
        caller: Option<&str>,
        reply: Arc<Message>,
    ) -> Handover {
        let mut calls = self.calls.lock();
        let Some(call) = calls.by_message_id.get_mut(relates_to) else {
            return Handover::Unknown;
        };
        if call.side != side || caller.is_some_and(|caller| caller != call.peer) {
            return Handover::Unknown;
        }
        let Some(waiting) = call.waiting.take() else {
            return Handover::TooLate;
        };
        match waiting.send(reply) {
            Ok(()) => Handover::Taken,
            Err(_) => Handover::TooLate,
        }
    }

    /// Begins to expect the reply to a message. It must come from the peer with this key and on the
    /// listener of this side, but may reach any node.
    pub async fn expect(
        &self,
        message_id: &str,
        side: Side,
        peer: &str,
        timeout: Duration,
    ) -> Result<Awaited<'_>, Failure> {
        if self.store.database().is_shared() {
            let until = Utc::now() + timeout + REMEMBERED_FOR;
            self.store
                .expect_reply(message_id, side, peer, until)
                .await
                .map_err(Failure::Store)?;
        }
        let (sender, receiver) = oneshot::channel();
        let call = Call {
            side,
            peer: peer.to_owned(),
            waiting: Some(sender),
        };
        self.calls
            .lock()
            .by_message_id
            .insert(message_id.to_owned(), call);
        Ok(Awaited {
            address: self.addresses.url(side, REPLIES),
            replies: self,
            message_id: message_id.to_owned(),
            receiver,
        })
    }

    /// Polls a shared store for a reply that has reached another node. Never returns with any other store.
    async fn wait_for_relayed(&self, message_id: &str) -> Message {
        while self.store.database().is_shared() {
            tokio::time::sleep(deferred_store::POLL).await;
            let Ok(Some(relayed)) = self.store.relayed_reply(message_id).await else {
                continue;
            };
            let mut headers = HeaderMap::new();
            if let Ok(content_type) = relayed.content_type.parse() {
                headers.insert(CONTENT_TYPE, content_type);
            }
            if let Ok(content_encoding) = relayed.content_encoding.parse() {
                headers.insert(CONTENT_ENCODING, content_encoding);
            }
            match self.receiver.receive(&headers, relayed.body.stream()).await {
                Ok(message) => return message,
                Err(error) => tracing::warn!("a reply from another node cannot be read: {error}"),
            }
        }
        std::future::pending().await
    }
}

impl Awaited<'_> {
    /// Waits for the reply to reach this node or another, without a time-out.
    pub async fn reply(mut self) -> Arc<Message> {
        tokio::select! {
            Ok(reply) = &mut self.receiver => reply,
            reply = self.replies.wait_for_relayed(&self.message_id) => Arc::new(reply),
        }
    }
}

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        let message_id = std::mem::take(&mut self.message_id);
        let store = &self.replies.store;
        if store.database().is_shared() {
            store.stop_expecting(message_id.clone());
        }
        self.replies.calls.lock().finish(message_id);
    }
}
