//! The asynchronous calls that wait for their replies.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use chrono::Utc;
use deferred_store::{Side, Store};
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use soap::Message;
use tokio::sync::oneshot;

use super::Failure;
use crate::transport::addresses::{Addresses, REPLIES};

/// How many finished calls are remembered, so that a late or repeated reply is not refused.
const REMEMBERED: usize = 10_000;
/// And for how long, in a shared store.
const REMEMBERED_FOR: std::time::Duration = std::time::Duration::from_secs(3600);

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
pub struct WaitingCalls(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    calls: HashMap<String, Call>,
    finished: VecDeque<String>,
}

struct Call {
    side: Side,
    peer: String,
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

pub struct Awaited<'a> {
    /// Our ReplyTo.
    pub address: String,
    replies: &'a Replies,
    message_id: String,
    receiver: oneshot::Receiver<Arc<Message>>,
}

impl Replies {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.calls.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Hands a reply to the call at this node that waits for it. A caller that is known must be the
    /// peer that was called.
    pub fn deliver(
        &self,
        relates_to: &str,
        side: Side,
        caller: Option<&str>,
        reply: Arc<Message>,
    ) -> Handover {
        let mut state = self.lock();
        let Some(call) = state.calls.get_mut(relates_to) else {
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

    /// Expects the reply to a message from the peer with this key, on the listener of this side, at any node.
    pub async fn expect(
        &self,
        message_id: &str,
        side: Side,
        peer: &str,
        timeout: std::time::Duration,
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
        self.lock().calls.insert(message_id.to_owned(), call);
        Ok(Awaited {
            address: self.addresses.url(side, REPLIES),
            replies: self,
            message_id: message_id.to_owned(),
            receiver,
        })
    }
}

impl Awaited<'_> {
    pub async fn reply(mut self) -> Arc<Message> {
        tokio::select! {
        Ok(reply) = &mut self.receiver => reply,
        reply = relayed(self.replies, &self.message_id) => Arc::new(reply),
        }
    }
}

/// A reply that has reached another node.
async fn relayed(replies: &Replies, message_id: &str) -> Message {
    while replies.store.database().is_shared() {
        tokio::time::sleep(deferred_store::POLL).await;
        let Ok(Some(parcel)) = replies.store.relayed_reply(message_id).await else {
            continue;
        };
        let headers = [
            (CONTENT_TYPE, parcel.content_type),
            (CONTENT_ENCODING, parcel.content_encoding),
        ];
        let headers = headers
            .into_iter()
            .filter_map(|(name, value)| Some((name, value.parse().ok()?)))
            .collect();
        match replies
            .receiver
            .receive(&headers, parcel.body.stream())
            .await
        {
            Ok(message) => return message,
            Err(error) => tracing::warn!("a reply from another node cannot be read: {error}"),
        }
    }
    std::future::pending().await
}

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        if self.replies.store.database().is_shared() {
            self.replies.store.stop_expecting(self.message_id.clone());
        }
        let mut state = self.replies.lock();
        state
            .calls
            .get_mut(&self.message_id)
            .into_iter()
            .for_each(|call| call.waiting = None);
        state
            .finished
            .push_back(std::mem::take(&mut self.message_id));
        if state.finished.len() > REMEMBERED
            && let Some(oldest) = state.finished.pop_front()
            && state
                .calls
                .get(&oldest)
                .is_some_and(|call| call.waiting.is_none())
        {
            state.calls.remove(&oldest);
        }
    }
}
