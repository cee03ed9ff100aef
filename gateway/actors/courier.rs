//! The courier: delivers every outbox, and takes up whatever else an exchange has due.

use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use deferred_store::{Claim, Error, Exchange, State, Task, Timestamp};

use super::answer::answer_later;
use super::backend::Streaming;
use super::delivery;
use super::errors::pause_after;
use super::plan::LegContext;
use super::responding::{self, Deferring};
use crate::state::{Current, Gateway};
use crate::telemetry::trace;

/// Bounds the effect of a clock that is set while the courier sleeps.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// Claims each task as it falls due, and starts it. Runs until the shutdown.
pub async fn run(current: Current) {
    let store = current.get().store.clone();
    let shutdown = current.get().services.shutdown.clone();
    // This outlives the courier, for the requests that a shutdown lets finish.
    tokio::spawn(store.clone().keep_leases());
    while !shutdown.is_cancelled() {
        let longest_pause = current.get().config.deferred.retry_max;
        let due = match store.claim_due_or_beyond(Utc::now(), longest_pause).await {
            Ok(due) => due,
            Err(error) => {
                pause_after(error.into()).await;
                continue;
            }
        };
        for (claim, exchange) in due.tasks {
            let gateway = current.get();
            let _span = trace::span(exchange.id).entered();
            gateway
                .services
                .spawn_resumable(perform(gateway.clone(), claim, exchange));
        }
        let sleep = tokio::time::timeout(time_until(due.next), store.woken());
        shutdown.run_until_cancelled(sleep).await;
    }
}

/// How long to sleep, when the next task is due at `next`.
fn time_until(next: Option<Timestamp>) -> Duration {
    let Some(next) = next else {
        return LONGEST_SLEEP;
    };
    (next - Utc::now())
        .to_std()
        .unwrap_or_default()
        .min(LONGEST_SLEEP)
}

/// Does the task that the claim is for.
async fn perform(gateway: Arc<Gateway>, claim: Claim, exchange: Exchange) {
    match claim.task {
        Task::Answer if exchange.requester.reply_to.is_some() => {
            answer_later(gateway, exchange, Arc::new(claim)).await;
        }
        // The connection that waited for this response is gone.
        Task::Answer => {
            let abandon = |stored: &mut Exchange| stored.abandon(Utc::now());
            if let Err(error) = gateway.store.apply(exchange.id, abandon).await {
                pause_after(error).await;
            }
        }
        Task::Fetch(index) => {
            let context = LegContext {
                gateway,
                exchange: Arc::new(exchange),
                index,
                streaming: Streaming::Forbidden,
            };
            let call = Box::pin(responding::fetch(context.clone(), Deferring::Allowed));
            responding::record_fetch(context, call, claim).await;
        }
        Task::Deliver => {
            if let Err(error) = deliver_next(&gateway, &exchange).await {
                pause_after(error).await;
            }
        }
        // These are the server's housekeeping.
        Task::Expire | Task::Forget => {}
    }
}

/// Makes one attempt at the first message of the outbox, and records how it went.
async fn deliver_next(gateway: &Gateway, exchange: &Exchange) -> Result<(), Error> {
    let Some((message, _)) = exchange.next_message() else {
        return Ok(());
    };
    let outcome = tokio::select! {
        outcome = Box::pin(delivery::attempt(gateway, exchange)) => outcome?,
        () = gateway.store.superseded(exchange) => return Ok(()),
    };
    // The record of its outcome reaches the file before the message leaves the outbox. If the trail
    // fails, that record waits in memory, and the delivery still counts.
    let _ = gateway.auditor.trail.ready().await;
    let message_id = message.id.clone();
    let backoff = gateway.backoff();
    let record = move |stored: &mut Exchange| {
        stored.attempted(&message_id, outcome, backoff, Utc::now());
        stored.state()
    };
    if gateway.store.apply(exchange.id, record).await? == State::Parked {
        tracing::warn!("a message is parked, and waits for an operator");
    }
    Ok(())
}
