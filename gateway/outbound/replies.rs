//! The asynchronous calls that wait for their replies.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use deferred_store::Side;
use soap::Message;
use tokio::sync::oneshot;

/// How many finished calls are remembered, so that a late or repeated reply is not refused.
const REMEMBERED: usize = 10_000;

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
    replies: &'a Replies,
    message_id: String,
    receiver: oneshot::Receiver<Arc<Message>>,
}

impl Replies {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Expects a reply from this peer, on the listener of this side.
    pub fn expect(&self, message_id: &str, side: Side, peer: &str, address: String) -> Awaited<'_> {
        let (sender, receiver) = oneshot::channel();
        self.lock()
            .calls
            .insert(message_id.to_owned(), Call { side, peer: peer.to_owned(), waiting: Some(sender) });
        Awaited { address, replies: self, message_id: message_id.to_owned(), receiver }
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
        Some(call.waiting.take().is_some_and(|waiting| waiting.send(reply).is_ok()))
    }
}

impl Awaited<'_> {
    pub async fn reply(mut self) -> Arc<Message> {
        match (&mut self.receiver).await {
            Ok(reply) => reply,
            Err(_) => std::future::pending().await,
        }
    }
}

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        let mut state = self.replies.lock();
        state.calls.get_mut(&self.message_id).into_iter().for_each(|call| call.waiting = None);
        state.finished.push_back(std::mem::take(&mut self.message_id));
        if state.finished.len() > REMEMBERED
            && let Some(oldest) = state.finished.pop_front()
            && state.calls.get(&oldest).is_some_and(|call| call.waiting.is_none())
        {
            state.calls.remove(&oldest);
        }
    }
}
