//! The asynchronous calls that wait for their replies.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use chrono::Utc;
use deferred_store::Side;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use soap::Message;
use tokio::sync::oneshot;

use super::Failure;
use crate::config::Peer;
use crate::gateway::Gateway;
use crate::inbound::routes::REPLIES;

/// How many finished calls are remembered, so that a late or repeated reply is not refused.
const REMEMBERED: usize = 10_000;
/// And for how long, in a shared store.
const REMEMBERED_FOR: std::time::Duration = std::time::Duration::from_secs(3600);

#[derive(Default)]
pub struct Replies(Mutex<State>);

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

pub struct Awaited<'a> {
    /// Our ReplyTo.
    pub address: String,
    gateway: &'a Gateway,
    message_id: String,
    receiver: oneshot::Receiver<Arc<Message>>,
}

impl Replies {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Hands a reply over. Returns whether its call was still waiting, or `None` if there is no such call.
    pub fn deliver(
        &self,
        relates_to: &str,
        side: Side,
        caller: Option<&str>,
        reply: Arc<Message>,
    ) -> Option<bool> {
        let mut state = self.lock();
        let call = state
            .calls
            .get_mut(relates_to)
            .filter(|call| call.side == side && caller.is_none_or(|caller| caller == call.peer))?;
        Some(
            call.waiting
                .take()
                .is_some_and(|waiting| waiting.send(reply).is_ok()),
        )
    }
}

impl<'a> Awaited<'a> {
    /// If the peer is asynchronous, expects a reply from it on the listener of this side, at any node.
    pub async fn from(
        gateway: &'a Gateway,
        peer: &Peer,
        message_id: &str,
        side: Side,
    ) -> Result<Option<Self>, Failure> {
        if !peer.asynchronous {
            return Ok(None);
        }
        if gateway.store.database().is_shared() {
            let until = Utc::now() + peer.timeout + REMEMBERED_FOR;
            gateway
                .store
                .expect_reply(message_id, side, &peer.key, until)
                .await
                .map_err(Failure::Store)?;
        }
        let (sender, receiver) = oneshot::channel();
        let call = Call {
            side,
            peer: peer.key.clone(),
            waiting: Some(sender),
        };
        gateway
            .replies
            .lock()
            .calls
            .insert(message_id.to_owned(), call);
        Ok(Some(Self {
            address: gateway.url(side, REPLIES),
            gateway,
            message_id: message_id.to_owned(),
            receiver,
        }))
    }

    pub async fn reply(mut self) -> Arc<Message> {
        tokio::select! {
        Ok(reply) = &mut self.receiver => reply,
        reply = relayed(self.gateway, &self.message_id) => Arc::new(reply),
        }
    }
}

/// A reply that has reached another node.
async fn relayed(gateway: &Gateway, message_id: &str) -> Message {
    while gateway.store.database().is_shared() {
        tokio::time::sleep(deferred_store::POLL).await;
        let Ok(Some(parcel)) = gateway.store.relayed_reply(message_id).await else {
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
        match gateway
            .receiver(gateway.config.limits.idle, true)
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
        if self.gateway.store.database().is_shared() {
            self.gateway.store.stop_expecting(self.message_id.clone());
        }
        let mut state = self.gateway.replies.lock();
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
