//! Answers a query or a retrieve, on either side: plan the legs, ask them all at once, merge.

use std::sync::Arc;

use chrono::Utc;
use deferred_store::{Alongside, Callback, Claim, Error, Exchange, Refusal, Side};
use futures_util::FutureExt;
use futures_util::future::join_all;
use soap::{Attachment, Fault};
use tokio::time::{Instant, timeout_at};
use xds::{Answer, ErrorCode, Kind, PatientsFound, RegistryError, Request, Results};

use crate::actors::initiating;
use crate::actors::plan::{Call, Context, LegOutcome, Merged, Outage, Plan};
use crate::actors::responding;
use crate::audit::{Event, Outcome};
use crate::server::inbound::{Inbound, Reply, unavailable};
use crate::state::Gateway;
use crate::transport::addresses::request_transaction;
use crate::transport::outbound::spool_documents;

/// The response to a query or a retrieve.
pub struct Answered {
    pub answer: Answer<Attachment>,
    /// The patients that its objects name besides the one who was asked for.
    pub patients: PatientsFound,
    /// Holds Deferred Results back until the response has gone.
    pub claim: Option<Arc<Claim>>,
    /// The exchange has a gap until the response is known to have gone out whole.
    pub needs_confirmation: bool,
}

impl Answered {
    /// A response that nothing follows.
    pub fn at_once(answer: Answer<Attachment>, patients: PatientsFound) -> Self {
        Self {
            answer,
            patients,
            claim: None,
            needs_confirmation: false,
        }
    }
}

pub async fn serve(inbound: &Inbound, kind: Kind) -> Result<Reply, Fault> {
    let gateway = &inbound.gateway;
    let request = Request::read(kind, inbound.body()?)?;
    inbound.read_to_end().await?;
    let refuse = |context: &str| {
        let error =
            RegistryError::new(ErrorCode::XDSRegistryError, context).at(&gateway.config.home);
        let answered = Answered::at_once(Results::failed([error]).into(), PatientsFound::default());
        Ok(Reply::Answer(request.clone(), Box::new(answered)))
    };
    let mut passed_on = request.clone();
    if let Request::Query(query) = &mut passed_on {
        query.normalize_patient_id();
    }
    let mut exchange = inbound.exchange(Some(passed_on), &inbound.addressing.reply_to);
    if let Some(endpoint) = inbound.deferred_endpoint.clone() {
        let Some(request_id) = request
            .query()
            .map_or(Some(inbound.message_id.clone()), |query| query.id.clone())
        else {
            // 3.38.4.1.3.3
            return refuse(
                "a request with a DeferredResponseEndpoint needs an id on its AdhocQueryRequest",
            );
        };
        exchange.requester.callback = Some(Callback {
            endpoint,
            request_id,
        });
    }
    if exchange.requester.reply_to.is_some() {
        let claim = Arc::new(gateway.store.begin(exchange.clone()));
        gateway
            .store
            .apply(claim.id, |_| ())
            .await
            .map_err(unavailable)?;
        supersede_others(gateway, &exchange)
            .await
            .map_err(unavailable)?;
        // The work still counts as a request of its caller.
        let permit = inbound.permit.clone();
        gateway.services.spawn_resumable(
            answer_later(gateway.clone(), exchange, claim.clone()).map(|()| drop(permit)),
        );
        return Ok(Reply::Accepted(claim));
    }
    match answer(gateway, exchange, None).await {
        Ok(answered) => Ok(Reply::Answer(request, Box::new(answered))),
        Err(Error::Refused(Refusal::Finished | Refusal::Unknown)) => refuse(
            "a later request with the same id and DeferredResponseEndpoint has taken this one's place",
        ),
        Err(error) => Err(unavailable(error)),
    }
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

/// Works out the reply to an asynchronous request, and queues it.
pub async fn answer_later(gateway: Arc<Gateway>, exchange: Exchange, claim: Arc<Claim>) {
    let Some(request) = exchange.request.clone() else {
        return;
    };
    // Nobody could be asked now, and the request can wait.
    if let Err(error) = gateway.auditor.trail.not_failing().await {
        return crate::actors::courier::pause_after(disk::Error::Io(error.to_string()).into())
            .await;
    }
    let transaction = request_transaction(exchange.side, request.kind());
    let event = Event::served(&gateway.auditor, &exchange, transaction).about(&request);
    match answer(&gateway, exchange, Some(claim.clone())).await {
        Ok(answered) => {
            let outcome = Outcome::of_results(&answered.answer.results, request.documents());
            event.record(&outcome.remarking(QUEUED)).await;
        }
        Err(error) => crate::actors::courier::pause_after(error).await,
    }
}

/// What the audit record of a request says if the courier will send its response, and record that.
pub const QUEUED: &str = "The response is queued for its ReplyTo, and has not been sent yet";

/// With a `claim` the exchange is in the store already.
async fn answer(
    gateway: &Arc<Gateway>,
    mut exchange: Exchange,
    mut claim: Option<Arc<Claim>>,
) -> Result<Answered, Error> {
    let (store, id) = (&gateway.store, exchange.id);
    let plan = match (exchange.side, &exchange.request) {
        (_, None) => Plan::default(),
        (Side::Initiating, Some(request)) => initiating::plan(gateway, request),
        (Side::Responding, Some(request)) => responding::plan(gateway, &exchange, request).await?,
    };
    let (legs, asks): (Vec<_>, Vec<_>) = plan.legs.into_iter().unzip();
    if let Some(claim) = &claim {
        let legs = legs.clone();
        let ask = |exchange: &mut Exchange| {
            exchange.ask(legs);
            Ok(())
        };
        store
            .update(id, Alongside::default().under(claim), ask)
            .await?;
    }
    exchange.ask(legs);
    // Visible before sent: results may overtake the response (invariant 3).
    if claim.is_none() && exchange.requester.callback.is_some() {
        store
            .publish(claim.insert(Arc::new(store.begin(exchange.clone()))))
            .await?;
    }
    supersede_others(gateway, &exchange).await?;

    let (synchronous, exchange) = (exchange.requester.reply_to.is_none(), Arc::new(exchange));
    let alone = asks.len() == 1 && synchronous;
    let context = |index| Context {
        gateway: gateway.clone(),
        exchange: exchange.clone(),
        index,
        alone,
    };
    let deadline = plan.patience.map(|patience| Instant::now() + patience);
    let turns = asks
        .into_iter()
        .enumerate()
        .map(|(index, ask)| in_time(ask(context(index)), deadline));
    let mut merged = Merged::new(plan.errors);
    let mut late = Vec::new();
    for (index, (turn, leg)) in join_all(turns)
        .await
        .into_iter()
        .zip(exchange.legs())
        .enumerate()
    {
        let turn = turn
            .map_err(|call| late.push((index, call)))
            .ok()
            .and_then(Result::ok);
        let mut turn = turn.unwrap_or_else(|| responding::not_yet(gateway, leg));
        Box::pin(initiating::drop_if_id_changed(
            gateway, &exchange, leg, &mut turn,
        ))
        .await;
        merged.add(leg, turn);
    }
    if plan.names_communities || merged.nobody_was_asked() {
        merged.report_not_asked();
    }
    let Merged {
        results,
        progress,
        mut saved,
        patients,
        ..
    } = merged;

    let now = Utc::now();
    let Some(claim) = claim else {
        let answer = Exchange::clone(&exchange).respond(progress, results, None, now)?;
        return Ok(Answered::at_once(
            locate_errors(gateway, &exchange, answer),
            patients,
        ));
    };
    let queued = match synchronous {
        true => None,
        false => Some(
            store
                .save(spool_documents(results.clone(), "the community").await)
                .await?,
        ),
    };
    saved.extend(queued.clone());
    let record = move |exchange: &mut Exchange| {
        let answer = exchange.respond(progress, results, queued, now)?;
        Ok((
            answer,
            exchange.is_response_unconfirmed(),
            exchange.work().is_some(),
        ))
    };
    // Beyond the limit a late call is dropped, and the courier makes it again in its turn.
    let keep = |(index, call)| {
        Some((
            gateway
                .services
                .late_calls
                .take("", gateway.config.limits.calls.get())
                .ok()?,
            claim.fetch(index),
            index,
            call,
        ))
    };
    let late: Vec<_> = late.into_iter().filter_map(keep).collect();
    let begun = late.iter().map(|(_, claim, ..)| claim.task).collect();
    let (answer, needs_confirmation, opened_work) = store
        .update(
            id,
            Alongside {
                begun,
                ..Alongside::saved(&saved).under(&claim)
            },
            record,
        )
        .await?;
    if opened_work {
        crate::actors::responding::work::announce(gateway, &exchange);
    }
    for (permit, claim, index, call) in late {
        gateway.services.spawn_resumable(
            responding::record_fetch(context(index), call, claim).map(|()| drop(permit)),
        );
    }
    let answer = locate_errors(gateway, &exchange, answer);
    Ok(Answered {
        answer,
        patients,
        claim: Some(claim),
        needs_confirmation,
    })
}

/// Hands the call back if it is not over by the deadline.
async fn in_time(
    mut call: Call,
    deadline: Option<Instant>,
) -> Result<Result<LegOutcome, Outage>, Call> {
    match deadline {
        Some(deadline) => timeout_at(deadline, &mut call).await.map_err(|_| call),
        None => Ok(call.await),
    }
}

/// As Responding Gateway, locates every error of an answer at this community (3.38.4.1.3).
pub fn locate_errors<C>(
    gateway: &Gateway,
    exchange: &Exchange,
    mut answer: Answer<C>,
) -> Answer<C> {
    if let (Side::Responding, Some(request)) = (exchange.side, &exchange.request) {
        xds::stamp_errors(
            &mut answer.results.errors,
            &gateway.config.home,
            request.documents(),
        );
    }
    answer
}

/// The error for a source that defers though it was not asked to (invariant 1).
pub fn incomplete(source: &str, home: &xds::HomeCommunityId) -> RegistryError {
    let context = format!(
        "the results are incomplete: {source} has more, but gives them only to a Deferred-Capable request"
    );
    RegistryError::new(ErrorCode::XDSRegistryError, context).at(home)
}
