//! Answers a query or a retrieve, on either side: plan the legs, call them all at once, merge, respond.

use std::sync::Arc;

use chrono::Utc;
use deferred_store::{Callback, Claim, Error, Exchange, Leg, Refusal, Side, UpdateOptions};
use futures_util::future::join_all;
use soap::Fault;
use tokio::time::{Instant, timeout_at};
use xds::{ErrorCode, Kind, PatientsFound, RegistryError, Request, Results};

use super::backend::Streaming;
use super::errors::{locate_errors, pause_after, unavailable};
use super::merge::Merged;
use super::plan::{LegCall, LegContext, LegOutcome, Plan};
use super::reply::{Answered, QUEUED, Reply};
use super::request::Admitted;
use super::{initiating, responding};
use crate::audit::{Event, Outcome};
use crate::state::Gateway;
use crate::transport::addresses::request_transaction;
use crate::transport::outbound::spool_documents;
use crate::transport::quota::Permit;

/// Serves ITI-18, ITI-43, ITI-38 or ITI-39.
pub async fn serve(admitted: &Admitted, kind: Kind) -> Result<Reply, Fault> {
    let gateway = admitted.gateway();
    let request = Request::read(kind, admitted.body()?)?;
    admitted.read_to_end().await?;

    let exchange = match new_exchange(admitted, &request) {
        Ok(exchange) => exchange,
        Err(cause) => return Ok(refusal(gateway, request, cause)),
    };
    if exchange.requester.reply_to.is_some() {
        let claim = accept(admitted, exchange).await.map_err(unavailable)?;
        return Ok(Reply::Accepted(claim));
    }
    match answer(gateway, exchange, None).await {
        Ok(answered) => Ok(Reply::Answer(request, Box::new(answered))),
        Err(Error::Refused(Refusal::Finished | Refusal::Unknown)) => {
            let cause = "a later request with the same id and DeferredResponseEndpoint has taken this one's place";
            Ok(refusal(gateway, request, cause))
        }
        Err(error) => Err(unavailable(error)),
    }
}

/// The exchange for a request, or why it cannot have one.
fn new_exchange(admitted: &Admitted, request: &Request) -> Result<Exchange, &'static str> {
    let mut passed_on = request.clone();
    if let Request::Query(query) = &mut passed_on {
        query.normalize_patient_id();
    }
    let mut exchange = admitted.exchange(Some(passed_on), &admitted.addressing.reply_to);
    if let Some(endpoint) = admitted.deferred_endpoint.clone() {
        // Deferred Results name a query by its id (3.38.4.1.3.3), and a retrieve by its MessageID.
        let request_id = match request {
            Request::Query(query) => query.id.clone().ok_or(
                "a request with a DeferredResponseEndpoint needs an id on its AdhocQueryRequest",
            )?,
            Request::Retrieve(_) => admitted.message_id.clone(),
        };
        exchange.requester.callback = Some(Callback {
            endpoint,
            request_id,
        });
    }
    Ok(exchange)
}

/// A response that has nothing but this error.
fn refusal(gateway: &Gateway, request: Request, cause: &str) -> Reply {
    let error = RegistryError::new(ErrorCode::XDSRegistryError, cause).at(&gateway.config.home);
    let answered = Answered::complete(Results::failed([error]).into(), PatientsFound::default());
    Reply::Answer(request, Box::new(answered))
}

/// Makes an asynchronous request durable, and begins to work out its reply.
async fn accept(admitted: &Admitted, exchange: Exchange) -> Result<Arc<Claim>, Error> {
    let gateway = admitted.gateway();
    let claim = Arc::new(gateway.store.begin(exchange.clone()));
    // Any change writes the exchange to disk, even an empty one.
    gateway.store.apply(claim.id, |_| ()).await?;
    supersede_others(gateway, &exchange).await?;

    let permit = admitted.origin.permit.clone();
    let work = answer_later(gateway.clone(), exchange, claim.clone());
    gateway.services.spawn_resumable(async move {
        // The work still counts as a request of its caller.
        let _permit = permit;
        work.await;
    });
    Ok(claim)
}

/// Works out the reply to an asynchronous request, and queues it.
pub async fn answer_later(gateway: Arc<Gateway>, exchange: Exchange, claim: Arc<Claim>) {
    let Some(request) = exchange.request.clone() else {
        return;
    };
    // Nobody could be asked now, and the request can wait.
    if let Err(error) = gateway.auditor.trail.not_failing().await {
        pause_after(disk::Error::Io(error.to_string()).into()).await;
        return;
    }
    let transaction = request_transaction(exchange.side, request.kind());
    let event = Event::served(&gateway.auditor, &exchange, transaction).about(&request);
    match answer(&gateway, exchange, Some(claim.clone())).await {
        Ok(answered) => {
            let outcome = Outcome::of_results(&answered.answer.results, request.documents());
            event.record(&outcome.remarking(QUEUED)).await;
        }
        Err(error) => pause_after(error).await,
    }
}

/// Works out the first response of an exchange. With a `claim`, the exchange is in the store already.
async fn answer(
    gateway: &Arc<Gateway>,
    mut exchange: Exchange,
    claim: Option<Arc<Claim>>,
) -> Result<Answered, Error> {
    let mut plan = make_plan(gateway, &exchange).await?;
    let legs = std::mem::take(&mut plan.legs);
    let claim = open_legs(gateway, &mut exchange, legs, claim).await?;
    supersede_others(gateway, &exchange).await?;

    let exchange = Arc::new(exchange);
    let (merged, late_calls) = call_legs(gateway, &exchange, plan).await;
    let mut answered = match claim {
        Some(claim) => commit_response(gateway, &exchange, claim, merged, late_calls).await?,
        None => respond_from_memory(&exchange, merged)?,
    };
    locate_errors(&mut answered.answer, &exchange, &gateway.config.home);
    Ok(answered)
}

async fn make_plan(gateway: &Gateway, exchange: &Exchange) -> Result<Plan, Error> {
    let Some(request) = &exchange.request else {
        return Ok(Plan::default());
    };
    match exchange.side {
        Side::Initiating => Ok(initiating::plan(&gateway.config, request)),
        Side::Responding => responding::plan(gateway, exchange, request).await,
    }
}

/// Gives the exchange its legs. If it may get results later, they can find it from now on, since they
/// may overtake the response (invariant 3). Returns its claim, unless the store need never know of it.
async fn open_legs(
    gateway: &Gateway,
    exchange: &mut Exchange,
    legs: Vec<Leg>,
    claim: Option<Arc<Claim>>,
) -> Result<Option<Arc<Claim>>, Error> {
    let store = &gateway.store;
    if let Some(claim) = claim {
        let stored_legs = legs.clone();
        let add_legs = |stored: &mut Exchange| {
            stored.ask(stored_legs);
            Ok(())
        };
        store
            .update(
                exchange.id,
                UpdateOptions::default().under(&claim),
                add_legs,
            )
            .await?;
        exchange.ask(legs);
        return Ok(Some(claim));
    }
    exchange.ask(legs);
    if exchange.requester.callback.is_none() {
        return Ok(None);
    }
    let claim = Arc::new(store.begin(exchange.clone()));
    store.publish(&claim).await?;
    Ok(Some(claim))
}

/// Ends the caller's other requests under the same id, whose results it could not tell from this one's.
async fn supersede_others(gateway: &Gateway, exchange: &Exchange) -> Result<(), Error> {
    for other in gateway.store.supersede_others(exchange, Utc::now()).await? {
        tracing::warn!(
            "superseded the exchange {other}, which had the same request id and endpoint"
        );
    }
    Ok(())
}

/// A call to the backend that the response does not wait for.
struct LateCall {
    context: LegContext,
    call: LegCall,
}

/// How a leg's call stands when the response is due.
enum CallState {
    Over(Box<LegOutcome>),
    /// The backend is down, and the courier will ask it again.
    Outage,
    Running(LateCall),
}

/// Makes the calls of all legs at once, and merges what they bring in time. Also returns those that still run.
async fn call_legs(
    gateway: &Arc<Gateway>,
    exchange: &Arc<Exchange>,
    plan: Plan,
) -> (Merged, Vec<LateCall>) {
    let is_synchronous = exchange.requester.reply_to.is_none();
    let streaming = if is_synchronous && plan.calls.len() == 1 {
        Streaming::Allowed
    } else {
        Streaming::Forbidden
    };
    let deadline = plan.defer_after.map(|wait| Instant::now() + wait);
    let mut calls = Vec::new();
    for (index, start) in plan.calls.into_iter().enumerate() {
        let context = LegContext {
            gateway: gateway.clone(),
            exchange: exchange.clone(),
            index,
            streaming,
        };
        calls.push(wait_for(start(context.clone()), context, deadline));
    }
    let states = join_all(calls).await;

    let mut merged = Merged::new(plan.errors);
    let mut late_calls = Vec::new();
    for (leg, state) in exchange.legs().iter().zip(states) {
        // Only the responding side's legs can be down or late. The others end with an error instead.
        let mut outcome = match state {
            CallState::Over(outcome) => *outcome,
            CallState::Outage => responding::not_yet(&gateway.config, leg),
            CallState::Running(late_call) => {
                late_calls.push(late_call);
                responding::not_yet(&gateway.config, leg)
            }
        };
        // Only a leg that asked a partner has ids that can change.
        Box::pin(initiating::leave_out_if_id_changed(
            gateway,
            exchange,
            leg,
            &mut outcome,
        ))
        .await;
        merged.add(leg, outcome);
    }
    if plan.names_communities || merged.nobody_was_asked() {
        merged.report_not_asked();
    }
    (merged, late_calls)
}

/// Waits for a call, but not beyond the deadline.
async fn wait_for(mut call: LegCall, context: LegContext, deadline: Option<Instant>) -> CallState {
    let result = match deadline {
        None => call.await,
        Some(deadline) => match timeout_at(deadline, &mut call).await {
            Ok(result) => result,
            Err(_) => return CallState::Running(LateCall { context, call }),
        },
    };
    match result {
        Ok(outcome) => CallState::Over(Box::new(outcome)),
        Err(_) => CallState::Outage,
    }
}

/// The response of an exchange that ends with it.
fn respond_from_memory(exchange: &Exchange, merged: Merged) -> Result<Answered, Error> {
    let answer = exchange
        .clone()
        .respond(merged.progress, merged.results, None, Utc::now())?;
    Ok(Answered::complete(answer, merged.patients))
}

/// Records the response, with all that it promises, before anyone gets it. If nothing is to follow, the store forgets the exchange.
async fn commit_response(
    gateway: &Arc<Gateway>,
    exchange: &Exchange,
    claim: Arc<Claim>,
    mut merged: Merged,
    late_calls: Vec<LateCall>,
) -> Result<Answered, Error> {
    let now = Utc::now();
    // The courier sends the response to a ReplyTo, and takes its results from the store.
    let mut queued = None;
    if exchange.requester.reply_to.is_some() {
        let results = spool_documents(merged.results.clone(), "the community").await;
        let stored = gateway.store.save(results).await?;
        merged.saved.push(stored.clone());
        queued = Some(stored);
    }
    let kept_calls = keep_within_limit(gateway, &claim, late_calls);
    let mut options = UpdateOptions::saved(&merged.saved).under(&claim);
    // These tasks are claimed in the same commit that makes them due, so that no other node starts them.
    options.begun = kept_calls.iter().map(|kept| kept.claim.task).collect();

    let respond = move |stored: &mut Exchange| {
        let answer = stored.respond(merged.progress, merged.results, queued, now)?;
        let answered = Answered {
            answer,
            patients: merged.patients,
            claim: None,
            needs_confirmation: stored.is_response_unconfirmed(),
        };
        Ok((answered, stored.work().is_some()))
    };
    let (mut answered, waits_for_staff) =
        gateway.store.update(exchange.id, options, respond).await?;
    answered.claim = Some(claim);

    if waits_for_staff {
        responding::work::announce(gateway, exchange);
    }
    for kept in kept_calls {
        gateway.services.spawn_resumable(kept.finish());
    }
    Ok(answered)
}

/// A late call that goes on after the response.
struct KeptCall {
    late: LateCall,
    /// Keeps the courier from making the same call.
    claim: Claim,
    _permit: Permit,
}

impl KeptCall {
    async fn finish(self) {
        responding::record_fetch(self.late.context, self.late.call, self.claim).await;
    }
}

/// Lets late calls go on. Beyond the limit they are dropped, and the courier makes them again in its turn.
fn keep_within_limit(gateway: &Gateway, claim: &Claim, late_calls: Vec<LateCall>) -> Vec<KeptCall> {
    // Late calls count together, whoever they are made for.
    const ALL_CALLERS: &str = "";
    let limit = gateway.config.limits.calls.get();
    let mut kept = Vec::new();
    for late in late_calls {
        if let Ok(permit) = gateway.services.late_calls.take(ALL_CALLERS, limit) {
            let claim_on_fetch = claim.fetch(late.context.index);
            kept.push(KeptCall {
                claim: claim_on_fetch,
                late,
                _permit: permit,
            });
        }
    }
    kept
}
