//! The courier: delivers every outbox, and takes up whatever else an exchange has due.

use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use deferred_store::{Claim, Error, Exchange, State, Task};

use crate::actors::answer::answer_later;
use crate::actors::delivery;
use crate::actors::plan::Context;
use crate::actors::responding;
use crate::state::{Current, Gateway};

/// Bounds the effect of a clock that is set while the courier sleeps.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

pub async fn run(current: Current) {
    let first = current.get();
    let (store, shutdown) = (first.store.clone(), first.services.shutdown.clone());
    drop(first);
    // It outlives the courier, for the requests that a shutdown lets finish.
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
            let _within = crate::telemetry::trace::span(exchange.id).entered();
            gateway
                .services
                .spawn_resumable(perform(gateway.clone(), claim, exchange));
        }
        let sleep = due.next.map_or(LONGEST_SLEEP, |next| {
            (next - Utc::now())
                .to_std()
                .unwrap_or_default()
                .min(LONGEST_SLEEP)
        });
        shutdown
            .run_until_cancelled(tokio::time::timeout(sleep, store.woken()))
            .await;
    }
}

/// Keeps a task that could not be recorded from being done again and again at full speed.
pub async fn pause_after(error: Error) {
    if let Error::Store(error) = error {
        tracing::error!("{error}");
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

async fn perform(gateway: Arc<Gateway>, claim: Claim, exchange: Exchange) {
    let (store, id) = (&gateway.store, exchange.id);
    let recorded = match claim.task {
        Task::Answer if exchange.requester.reply_to.is_some() => {
            return answer_later(gateway, exchange, Arc::new(claim)).await;
        }
        // Nobody is answering it any more.
        Task::Answer => {
            store
                .apply(id, |exchange| exchange.abandon(Utc::now()))
                .await
        }
        Task::Fetch(index) => {
            let context = Context {
                gateway,
                exchange: Arc::new(exchange),
                index,
                alone: false,
            };
            return responding::record_fetch(
                context.clone(),
                Box::pin(responding::fetch(context, true)),
                claim,
            )
            .await;
        }
        Task::Deliver => deliver_next(&gateway, &exchange).await,
        Task::Expire | Task::Forget => Ok(()),
    };
    if let Err(error) = recorded {
        pause_after(error).await;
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
    // Its records are in the file before the message leaves the outbox.
    let _ = gateway.auditor.trail.ready().await;
    let message_id = message.id.clone();
    let backoff = gateway.backoff();
    let record = move |exchange: &mut Exchange| {
        exchange.attempted(&message_id, outcome, backoff, Utc::now());
        exchange.state()
    };
    if gateway.store.apply(exchange.id, record).await? == State::Parked {
        tracing::warn!("a message is parked, and waits for an operator");
    }
    Ok(())
}
