//! The courier: delivers every outbox, and takes up whatever else an exchange has due.

use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use deferred_store::{Body, Claim, Error, Exchange, Outcome, Payload, Task};
use futures_util::FutureExt;
use soap::{Attachment, Header, Message, Outgoing, Packaging};
use xds::{Answer, Deferral, RegistryResponse, Results, Status};

use crate::answer::{answer_later, finish};
use crate::audit::{self, Event};
use crate::gateway::{Current, Gateway};
use crate::inbound::routes::{Service, transactions};
use crate::outbound::{Awaited, Failure, held};
use crate::plan::Context;
use crate::responding;

/// Bounds the effect of a clock that is set while the courier sleeps.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

pub async fn run(current: Current) {
    let first = current.get();
    let (store, shutdown) = (first.store.clone(), first.shutdown.clone());
    drop(first);
    // It outlives the courier, for the requests that a shutdown lets finish.
    tokio::spawn(store.clone().keep_leases());
    while !shutdown.is_cancelled() {
        let due = match store.claim_due(Utc::now()).await {
            Ok(due) => due,
            Err(error) => {
                pause_after(error.into()).await;
                continue;
            }
        };
        for (claim, exchange) in due.tasks {
            let gateway = current.get();
            let _within = crate::trace::span(exchange.id).entered();
            gateway.spawn_resumable(perform(gateway.clone(), claim, exchange));
        }
        let sleep = due.next.map_or(LONGEST_SLEEP, |next| {
            (next - Utc::now()).to_std().unwrap_or_default().min(LONGEST_SLEEP)
        });
        shutdown.run_until_cancelled(tokio::time::timeout(sleep, store.woken())).await;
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
    let recorded = match (claim.task, exchange.next_message()) {
        (Task::Answer, _) if exchange.requester.reply_to.is_some() => {
            return answer_later(gateway, exchange, Arc::new(claim)).await;
        }
        // Nobody is answering it any more.
        (Task::Answer, _) => store.apply(id, |exchange| exchange.abandon(Utc::now())).await,
        (Task::Fetch(index), _) => {
            let context = Context { gateway, exchange: Arc::new(exchange), index, alone: false };
            return responding::record_fetch(
                context.clone(),
                Box::pin(responding::fetch(context, true)),
                claim,
            )
            .await;
        }
        (Task::Deliver, Some((message, deferral))) => {
            let outcome =
                deliver(&gateway, &exchange, message, deferral).await.unwrap_or_else(Outcome::Undeliverable);
            let (message_id, backoff) = (message.id.clone(), gateway.backoff());
            store
                .apply(id, move |exchange| {
                    exchange.attempted(&message_id, outcome, backoff, Utc::now());
                    exchange.state()
                })
                .await
                .map(|state| {
                    if state == deferred_store::State::Parked {
                        tracing::warn!("a message is parked, and waits for an operator");
                    }
                })
        }
        (Task::Deliver | Task::Expire | Task::Forget, _) => Ok(()),
    };
    if let Err(error) = recorded {
        pause_after(error).await;
    }
}

/// Fails if the message cannot even be sent.
async fn deliver(
    gateway: &Gateway,
    exchange: &Exchange,
    message: &deferred_store::Message,
    deferral: Option<Deferral>,
) -> Result<Outcome, String> {
    let (side, requester) = (exchange.side, &exchange.requester);
    let to = exchange.destination(message).ok_or("the requester named no address")?;
    // The configuration may have changed in the weeks since the request.
    let recipient = gateway.config.recipient(side, requester.caller.as_deref(), &to.address);
    let (peer, url) =
        recipient.ok_or_else(|| format!("{} is no longer among the requester's callbacks", to.address))?;
    let needed = exchange.kind().and_then(|kind| Service::Gateway(kind).permission());
    if requester.caller.is_some() && needed.is_some_and(|permission| !peer.allow.contains(&permission)) {
        return Err("the requester's `allow` no longer covers this request".to_owned());
    }
    if let Err(error) = gateway.trail.ready().await {
        return Ok(Outcome::Failed(error.to_string()));
    }
    let endpoint = gateway.endpoint(&peer, &url, exchange);
    let header =
        Header { message_id: message.id.clone(), ..Header::reply(to, Some(requester.message_id.clone())) };
    let reply = match &message.body {
        Body::Fault(fault) => Outgoing::fault(header, fault),
        Body::Registry { action, mtom, response } => {
            Outgoing::new(action, &header, if *mtom { Packaging::Mtom } else { Packaging::Plain }, |w, _| {
                response.write(w)
            })
        }
        Body::Response(payload) | Body::Results(payload) => {
            let kind = exchange.kind().ok_or("the exchange has no request")?;
            let (asked, results) = transactions(side, kind);
            let answer = match load(gateway, exchange, payload, deferral).await {
                Ok(answer) => answer,
                Err(error @ disk::Error::Damaged(_)) => return Err(error.to_string()),
                Err(error) => return Ok(Outcome::Failed(error.to_string())),
            };
            if let (Body::Results(_), Some(callback)) = (&message.body, &requester.callback) {
                let header = Header { message_id: message.id.clone(), ..Header::request(&callback.endpoint) };
                let send = async {
                    let awaited = Awaited::from(gateway, &peer, &message.id, side).await?;
                    endpoint
                        .call(results, header, awaited, |w, parts| {
                            answer.write(kind, Some(&callback.request_id), w, parts)
                        })
                        .await
                };
                let event = Event::served(gateway, exchange, results).about(exchange.request.as_ref());
                let sent = audit::Outcome::of_results(&answer.results, event.documents());
                // Once it may have arrived it is a disclosure, whatever came back.
                let send = send.map(|reply| match reply {
                    Err(failure) if failure.surely_not_delivered() => Err(failure),
                    reply => Ok(reply),
                });
                let reply = event.around(gateway, send, |_| sent).await.flatten();
                // Its record is in the file before the message leaves the outbox.
                let _ = gateway.trail.ready().await;
                return Ok(acknowledged(reply));
            }
            Outgoing::new(asked.reply_action, &header, asked.packaging, |w, parts| {
                answer.write(kind, None, w, parts)
            })
        }
    };
    Ok(outcome(endpoint.notify(reply).await.map(|()| RegistryResponse::success())))
}

async fn load(
    gateway: &Gateway,
    exchange: &Exchange,
    payload: &Payload,
    deferral: Option<Deferral>,
) -> Result<Answer<Attachment>, disk::Error> {
    let results = match &payload.results {
        Some(stored) => gateway.store.load(stored).await?,
        None => Results::default(),
    };
    for document in &results.documents {
        document.content.verify().await.map_err(|error| disk::Error::Damaged(error.to_string()))?;
    }
    Ok(finish(gateway, exchange, held(results), payload.errors.clone(), deferral))
}

/// What the reply to a results message means for it.
pub fn acknowledged(reply: Result<Arc<Message>, Failure>) -> Outcome {
    outcome(reply.and_then(|reply| Ok(RegistryResponse::read(reply.envelope.body()?)?)))
}

/// Invariant 11.
fn outcome(result: Result<RegistryResponse, Failure>) -> Outcome {
    match result {
        // Results that their receiver may not have kept must not be deleted.
        Ok(response) if response.status == Status::Success => {
            Outcome::Acknowledged(RegistryResponse::new(response.errors))
        }
        Ok(response) => Outcome::Acknowledged(response),
        Err(failure) if failure.is_refusal() => Outcome::Undeliverable(format!("the requester {failure}")),
        Err(failure) => {
            tracing::info!("a delivery failed: the requester {}", failure.discreet());
            Outcome::Failed(format!("the requester {failure}"))
        }
    }
}
