//! Answers a query or a retrieve, on either side: plan the legs, ask them all at once, merge.

use std::sync::Arc;

use chrono::Utc;
use deferred_store::{Alongside, Callback, Claim, Error, Exchange, Side};
use futures_util::FutureExt;
use futures_util::future::join_all;
use soap::{Attachment, Fault};
use tokio::time::{Instant, timeout_at};
use xds::{Answer, ErrorCode, Kind, RegistryError, Request, Results};

use crate::audit::{Event, Outcome};
use crate::gateway::Gateway;
use crate::inbound::routes::transactions;
use crate::inbound::{Inbound, Reply, unavailable};
use crate::outbound::hold;
use crate::plan::{Call, Context, Merged, Outage, Plan, Turn};
use crate::{initiating, responding};

pub async fn serve(inbound: &Inbound, kind: Kind) -> Result<Reply, Fault> {
    let request = Request::read(kind, inbound.body()?)?;
    inbound.read_to_end().await?;
    let mut exchange = inbound.exchange(Some(request.clone()), &inbound.addressing.reply_to);
    if let Some(endpoint) = inbound.deferred_endpoint.clone() {
        let Some(request_id) =
            request.query().map_or(Some(inbound.message_id.clone()), |query| query.id.clone())
        else {
            // 3.38.4.1.3.3
            let context = "a request with a DeferredResponseEndpoint needs an id on its AdhocQueryRequest";
            let error =
                RegistryError::new(ErrorCode::XDSRegistryError, context).at(&inbound.gateway.config.home);
            return Ok(Reply::Answer { request, answer: Results::failed([error]).into(), claim: None });
        };
        exchange.requester.callback = Some(Callback { endpoint, request_id });
    }
    let gateway = &inbound.gateway;
    if exchange.requester.reply_to.is_some() {
        let claim = gateway.store.begin(exchange.clone());
        gateway.store.apply(claim.id, |_| ()).await.map_err(unavailable)?;
        let (gateway, claim) = (gateway.clone(), Arc::new(claim));
        // The work still counts as a request of its caller.
        let permit = inbound.permit.clone();
        inbound
            .gateway
            .spawn_resumable(answer_later(gateway, exchange, claim.clone()).map(|()| drop(permit)));
        return Ok(Reply::Accepted(claim));
    }
    let (answer, claim) = answer(gateway, exchange, None).await.map_err(unavailable)?;
    Ok(Reply::Answer { request, answer, claim })
}

/// Works out the reply to an asynchronous request, and queues it.
pub async fn answer_later(gateway: Arc<Gateway>, exchange: Exchange, claim: Arc<Claim>) {
    let (Some(request), side) = (exchange.request.clone(), exchange.side) else { return };
    let event = Event::served(&gateway, &exchange, transactions(side, request.kind()).0).about(&request);
    match answer(&gateway, exchange, Some(claim.clone())).await {
        Ok((answer, _)) => {
            let _ = event.record(&gateway, Outcome::of_results(&answer.results, request.documents())).await;
        }
        Err(error) => crate::courier::pause_after(error).await,
    }
}

/// With a `claim` the exchange is in the store already. The one returned holds Deferred Results back.
async fn answer(
    gateway: &Arc<Gateway>,
    mut exchange: Exchange,
    mut claim: Option<Arc<Claim>>,
) -> Result<(Answer<Attachment>, Option<Arc<Claim>>), Error> {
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
        store.update(id, Alongside::default().under(claim), ask).await?;
    }
    exchange.ask(legs);
    // Visible before sent: results may overtake the response (invariant 3).
    if claim.is_none() && exchange.requester.callback.is_some() {
        store.publish(claim.insert(Arc::new(store.begin(exchange.clone())))).await?;
    }

    let (synchronous, exchange) = (exchange.requester.reply_to.is_none(), Arc::new(exchange));
    let alone = asks.len() == 1 && synchronous;
    let context = |index| Context { gateway: gateway.clone(), exchange: exchange.clone(), index, alone };
    let deadline = plan.patience.map(|patience| Instant::now() + patience);
    let turns = asks.into_iter().enumerate().map(|(index, ask)| in_time(ask(context(index)), deadline));
    let (mut merged, mut late) =
        (Merged { results: Results::failed(plan.errors), ..Merged::default() }, Vec::new());
    for (index, (turn, leg)) in join_all(turns).await.into_iter().zip(exchange.legs()).enumerate() {
        let turn = turn.map_err(|call| late.push((index, call))).ok().and_then(Result::ok);
        merged.add(leg, turn.unwrap_or_else(|| responding::not_yet(gateway, leg)));
    }
    let Merged { results, progress, mut saved } = merged;

    let now = Utc::now();
    let Some(claim) = claim else {
        let (errors, deferral) = Arc::unwrap_or_clone(exchange.clone()).answer(progress, None, now)?;
        return Ok((finish(gateway, &exchange, results, errors, deferral), None));
    };
    let queued = match synchronous {
        true => None,
        false => Some(store.save(hold(results.clone(), "the community").await).await?),
    };
    saved.extend(queued.clone());
    let record = move |exchange: &mut Exchange| {
        Ok((exchange.answer(progress, queued, now)?, exchange.work().is_some()))
    };
    // Beyond the limit a late call is dropped, and the courier makes it again in its turn.
    let keep = |(index, call)| {
        Some((
            gateway.late_calls.take("", gateway.config.limits.calls.get()).ok()?,
            claim.fetch(index),
            index,
            call,
        ))
    };
    let late: Vec<_> = late.into_iter().filter_map(keep).collect();
    let begun = late.iter().map(|(_, claim, ..)| claim.task).collect();
    let ((errors, deferral), opened_work) =
        store.update(id, Alongside { begun, ..Alongside::saved(&saved).under(&claim) }, record).await?;
    if opened_work {
        crate::work::announce(gateway, &exchange);
    }
    for (permit, claim, index, call) in late {
        gateway.spawn_resumable(responding::record_fetch(context(index), call, claim).map(|()| drop(permit)));
    }
    Ok((finish(gateway, &exchange, results, errors, deferral), Some(claim)))
}

/// Hands the call back if it is not over by the deadline.
async fn in_time(mut call: Call, deadline: Option<Instant>) -> Result<Result<Turn, Outage>, Call> {
    match deadline {
        Some(deadline) => timeout_at(deadline, &mut call).await.map_err(|_| call),
        None => Ok(call.await),
    }
}

/// What goes on the wire: a leg's results with the errors that the exchange adds.
pub fn finish<C>(
    gateway: &Gateway,
    exchange: &Exchange,
    mut results: Results<C>,
    errors: Vec<RegistryError>,
    deferral: Option<xds::Deferral>,
) -> Answer<C> {
    results.errors.extend(errors);
    if let (Side::Responding, Some(request)) = (exchange.side, &exchange.request) {
        xds::stamp_errors(&mut results.errors, &gateway.config.home, request.documents());
    }
    Answer { results, deferral }
}

/// The error for a source that defers though it was not asked to (invariant 1).
pub fn incomplete(source: &str, home: &xds::HomeCommunityId) -> RegistryError {
    let context = format!(
        "the results are incomplete: {source} has more, but gives them only to a Deferred-Capable request"
    );
    RegistryError::new(ErrorCode::XDSRegistryError, context).at(home)
}
