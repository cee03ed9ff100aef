//! The Responding Gateway: how a partner's request is answered from the backend, now or later.

pub mod work;

use chrono::Utc;
use deferred_store::{Alongside, Claim, Error, Exchange, Leg, Next, Party, Policy};

use xds::ErrorCode::{
    XDSDocumentUniqueIdError, XDSRegistryError, XDSRepositoryError, XDSUnknownCommunity,
};
use xds::{
    AdhocQueryRequest, Deferral, DocumentRequest, HomeCommunityId, RegistryError, Request, Results,
};

use crate::actors::backend;
use crate::actors::plan::{Call, Context, LegOutcome, Outage, Plan};
use crate::config::{Answer, Config};
use crate::state::Gateway;
use crate::transport::outbound::spool_documents;

/// Documents are fetched one by one so that a slow one holds up no other, but in no more calls than this.
const MAX_CALLS: usize = 32;

pub async fn plan(
    gateway: &Gateway,
    exchange: &Exchange,
    request: &Request,
) -> Result<Plan, Error> {
    let config = &gateway.config;
    let (caller, may_defer) = (
        exchange.requester.caller.as_deref(),
        exchange.requester.callback.is_some(),
    );
    let policy = policy(config, exchange);
    let mut plan = Plan {
        patience: (may_defer && policy != Answer::Immediate)
            .then_some(config.responding.defer_after),
        ..Plan::default()
    };
    let mut items = Vec::new();
    match request {
        Request::Query(query) => match is_for_us(query, &config.home) {
            Ok(true) => {}
            Ok(false) => {
                let cause = format!(
                    "{} was not searched: $targetCommunityIdList does not name it",
                    config.label()
                );
                return Ok(Plan::refuse(
                    RegistryError::new(XDSRegistryError, cause).warning(),
                ));
            }
            Err(error) => return Ok(Plan::refuse(error)),
        },
        Request::Retrieve(all) => {
            for item in all {
                match &item.home {
                    None => plan.errors.push(item.missing_home()),
                    Some(home) if *home != config.home => plan
                        .errors
                        .push(item.error(XDSUnknownCommunity, not_ours(home))),
                    Some(_) => items.push(item.clone()),
                }
            }
        }
    }
    let is_query = request.query().is_some();
    match (policy, may_defer) {
        (Answer::Review, false) if is_query => {
            let context = format!(
                "{} answers only after review by its staff; send a Deferred-Capable request",
                config.label()
            );
            plan.errors
                .push(RegistryError::new(XDSRegistryError, context));
        }
        (Answer::Review, _) => {
            let flags = gateway.store.released(caller, &items, Utc::now()).await?;
            let pick = |wanted: bool| {
                items
                    .iter()
                    .zip(&flags)
                    .filter(move |(_, released)| **released == wanted)
                    .map(|(item, _)| item.clone())
            };
            let (released, withheld): (Vec<_>, Vec<_>) =
                (pick(true).collect(), pick(false).collect());
            add_spread(&mut plan, config, released);
            if !may_defer {
                // The same whether or not the document exists.
                let cause = "it has not been released to you; send a Deferred-Capable request, for review by staff";
                plan.errors.extend(
                    withheld
                        .iter()
                        .map(|item| item.error(XDSDocumentUniqueIdError, cause)),
                );
            } else if is_query || !withheld.is_empty() {
                add(&mut plan, config, withheld, Some(Policy::Review));
            }
        }
        _ if !is_query && items.is_empty() => {}
        (Answer::Archive, _) => add(&mut plan, config, items, Some(Policy::Archive)),
        _ if is_query => add(&mut plan, config, items, None),
        _ => add_spread(&mut plan, config, items),
    }
    Ok(plan)
}

/// How this exchange's partner is answered.
pub fn policy(config: &Config, exchange: &Exchange) -> Answer {
    let partner = config.partner(exchange.requester.caller.as_deref());
    partner
        .and_then(|partner| partner.answer)
        .unwrap_or(config.responding.answer.0)
}

fn not_ours(home: &HomeCommunityId) -> String {
    format!("this gateway does not answer for the community {home}")
}

/// 3.38.4.1.3, and TF-1 18.2.6.
fn is_for_us(query: &AdhocQueryRequest, ours: &HomeCommunityId) -> Result<bool, RegistryError> {
    let by_patient = query.patient()?.is_some();
    match &query.home {
        Some(home) if home != ours => Err(RegistryError::new(XDSUnknownCommunity, not_ours(home))),
        None if !by_patient && query.stored_query().is_some() => {
            Err(crate::actors::initiating::missing_home())
        }
        _ => Ok(!by_patient
            || query
                .target_communities()?
                .is_none_or(|listed| listed.contains(ours))),
    }
}

fn add(plan: &mut Plan, config: &Config, items: Vec<DocumentRequest>, staff: Option<Policy>) {
    let may_defer = plan.patience.is_some();
    plan.add(
        Leg::new(
            Party::backend(staff),
            config.home.clone(),
            config.label(),
            items,
        ),
        move |context| fetch(context, may_defer),
    );
}

fn add_spread(plan: &mut Plan, config: &Config, items: Vec<DocumentRequest>) {
    let calls = if plan.patience.is_some() {
        MAX_CALLS
    } else {
        1
    };
    items
        .chunks(items.len().div_ceil(calls).max(1))
        .for_each(|some| add(plan, config, some.to_vec(), None));
}

/// Asks the backend for what a leg owes. If it `may_defer`, an outage is waited out rather than reported.
pub async fn fetch(context: Context, may_defer: bool) -> Result<LegOutcome, Outage> {
    let (gateway, exchange, leg) = (&context.gateway, &context.exchange, context.leg());
    let mut staff = if let Party::Backend { staff, .. } = leg.party {
        staff
    } else {
        None
    };
    // Review may have been switched on while this leg waited for the backend.
    if may_defer
        && staff != Some(Policy::Review)
        && policy(&gateway.config, exchange) == Answer::Review
    {
        let released = gateway
            .store
            .released(
                exchange.requester.caller.as_deref(),
                &leg.documents,
                Utc::now(),
            )
            .await?;
        staff = (released.is_empty() || released.contains(&false)).then_some(Policy::Review);
    }
    let for_staff = staff.filter(|_| may_defer);
    let request = work::backend_request(exchange, leg, for_staff.is_some());
    // A document that streams through cannot be fetched again if it breaks off.
    let fetched = backend::ask(gateway, exchange, request, context.alone && !may_defer).await;
    let mut results = fetched.results;
    let mut turn = match (fetched.outage.filter(|_| may_defer), for_staff) {
        (Some(cause), _) if for_staff == Some(Policy::Review) || !results.has_content() => {
            return Err(Outage(cause));
        }
        // Documents that are ready go now, the others as they come.
        (Some(_), None) if !results.documents.is_empty() => {
            results.errors.retain(|error| !error.is_error());
            let complete = !results.settles(&leg.outstanding()).contains(&false);
            LegOutcome::new(
                results,
                if complete {
                    Next::Finished
                } else {
                    not_yet(gateway, leg).next
                },
            )
        }
        (_, Some(policy)) => work::open(&context, policy, results).await?,
        (_, None) => {
            if staff == Some(Policy::Archive) && (leg.documents.is_empty() || results.has_errors())
            {
                let code = if leg.documents.is_empty() {
                    XDSRegistryError
                } else {
                    XDSRepositoryError
                };
                let context = format!(
                    "more may exist in the archive of {}; it is searched on a Deferred-Capable request",
                    leg.name
                );
                results
                    .errors
                    .push(RegistryError::new(code, context).warning());
            }
            LegOutcome::new(results, Next::Finished)
        }
    };
    // What is held for staff is disclosed to nobody yet.
    if turn.results.has_content() {
        turn.patients = fetched.patients;
    }
    Ok(turn)
}

/// What a leg says while its backend is slow or down.
pub fn not_yet(gateway: &Gateway, leg: &Leg) -> LegOutcome {
    let deferral = match leg.party {
        Party::Backend {
            staff: Some(policy),
            ..
        } => work::first_deferral(&gateway.config, policy),
        _ => Deferral::new(
            &format!(
                "{} needs more time to gather the results",
                gateway.config.name
            ),
            None,
        ),
    };
    LegOutcome::new(Results::default(), Next::Deferred(deferral))
}

/// Waits for a backend call that the initial response did not wait for, and queues what it brings.
pub async fn record_fetch(context: Context, call: Call, claim: Claim) {
    let (gateway, id, index) = (&context.gateway, context.exchange.id, context.index);
    let record = async {
        let turn = match call.await {
            Ok(turn) => turn,
            Err(Outage(cause)) => {
                let backoff = gateway.backoff();
                return gateway
                    .store
                    .apply(id, move |exchange| {
                        exchange.fetch_failed(index, &cause, backoff, Utc::now())
                    })
                    .await;
            }
        };
        let (mut saved, for_staff) = (turn.saved(), matches!(turn.next, Next::Staff(..)));
        let results = spool_documents(turn.results, &context.leg().name).await;
        let progress = context.leg().progress(&results, turn.next);
        let nothing_to_send = for_staff && !results.has_content() && results.errors.is_empty();
        let stored = if nothing_to_send {
            None
        } else {
            Some(gateway.store.save(results).await?)
        };
        saved.extend(stored.clone());
        gateway
            .store
            .update(
                id,
                Alongside::saved(&saved).under(&claim),
                move |exchange| exchange.fetched(index, stored, progress, Utc::now()),
            )
            .await?;
        if for_staff {
            work::announce(gateway, &context.exchange);
        }
        Ok(())
    };
    if let Err(error) = record.await {
        crate::actors::courier::pause_after(error).await;
    }
}
