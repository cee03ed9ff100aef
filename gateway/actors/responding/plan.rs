//! Decides how a partner's request is answered: by which calls to the backend, and whether by staff.

use chrono::Utc;
use deferred_store::{Error, Exchange, Leg, Party, Policy};
use xds::ErrorCode::{XDSDocumentUniqueIdError, XDSRegistryError, XDSUnknownCommunity};
use xds::{AdhocQueryRequest, DocumentRequest, HomeCommunityId, RegistryError, Request};

use super::fetch::{Deferring, fetch};
use super::policy::answer_policy;
use crate::actors::errors::missing_home;
use crate::actors::plan::Plan;
use crate::config::{Answer, Config};
use crate::state::Gateway;

/// Documents are fetched one by one so that a slow one holds up no other, but in no more calls than this.
const MAX_CALLS: usize = 32;

/// Gives a request its legs, all of which ask the backend.
pub async fn plan(
    gateway: &Gateway,
    exchange: &Exchange,
    request: &Request,
) -> Result<Plan, Error> {
    let config = &gateway.config;
    let policy = answer_policy(config, exchange);
    let mut plan = Plan::default();
    if exchange.requester.callback.is_some() && policy != Answer::Immediate {
        plan.defer_after = Some(config.responding.defer_after);
    }
    match request {
        Request::Query(query) => match check_is_for_us(query, config) {
            Ok(()) => plan_query(&mut plan, config, policy),
            Err(error) => plan.errors.push(error),
        },
        Request::Retrieve(items) => {
            let ours = keep_ours(&mut plan, &config.home, items);
            match policy {
                Answer::Review => {
                    plan_reviewed_retrieve(&mut plan, gateway, exchange, ours).await?
                }
                Answer::Archive if !ours.is_empty() => {
                    add_leg(&mut plan, config, ours, Some(Policy::Archive))
                }
                _ => add_legs_for_documents(&mut plan, config, ours),
            }
        }
    }
    Ok(plan)
}

/// Fails unless a query is meant for this community (3.38.4.1.3, and TF-1 18.2.6).
fn check_is_for_us(query: &AdhocQueryRequest, config: &Config) -> Result<(), RegistryError> {
    let is_by_patient = query.patient()?.is_some();
    match &query.home {
        Some(home) if *home != config.home => {
            return Err(RegistryError::new(XDSUnknownCommunity, not_ours(home)));
        }
        None if !is_by_patient && query.stored_query().is_some() => return Err(missing_home()),
        _ => {}
    }
    if is_by_patient
        && let Some(listed) = query.target_communities()?
        && !listed.contains(&config.home)
    {
        let cause = format!(
            "{} was not searched: $targetCommunityIdList does not name it",
            config.label()
        );
        return Err(RegistryError::new(XDSRegistryError, cause).warning());
    }
    Ok(())
}

fn not_ours(home: &HomeCommunityId) -> String {
    format!("this gateway does not answer for the community {home}")
}

fn plan_query(plan: &mut Plan, config: &Config, policy: Answer) {
    match policy {
        Answer::Review if plan.defer_after.is_none() => {
            let cause = format!(
                "{} answers only after review by its staff; send a Deferred-Capable request",
                config.label()
            );
            plan.errors
                .push(RegistryError::new(XDSRegistryError, cause));
        }
        Answer::Review => add_leg(plan, config, Vec::new(), Some(Policy::Review)),
        Answer::Archive => add_leg(plan, config, Vec::new(), Some(Policy::Archive)),
        Answer::Immediate | Answer::WhenSlow => add_leg(plan, config, Vec::new(), None),
    }
}

/// Returns the documents that are asked of this community. Each of the others gets an error.
fn keep_ours(
    plan: &mut Plan,
    our_home: &HomeCommunityId,
    items: &[DocumentRequest],
) -> Vec<DocumentRequest> {
    let mut ours = Vec::new();
    for item in items {
        match &item.home {
            Some(home) if home == our_home => ours.push(item.clone()),
            Some(home) => plan
                .errors
                .push(item.error(XDSUnknownCommunity, not_ours(home))),
            None => plan.errors.push(item.missing_home()),
        }
    }
    ours
}

/// Under review, the documents that staff have released to this partner go at once. The others need a decision.
async fn plan_reviewed_retrieve(
    plan: &mut Plan,
    gateway: &Gateway,
    exchange: &Exchange,
    items: Vec<DocumentRequest>,
) -> Result<(), Error> {
    let caller = exchange.requester.caller.as_deref();
    let are_released = gateway.store.released(caller, &items, Utc::now()).await?;
    let mut released = Vec::new();
    let mut withheld = Vec::new();
    for (item, is_released) in items.into_iter().zip(are_released) {
        if is_released {
            released.push(item);
        } else {
            withheld.push(item);
        }
    }
    add_legs_for_documents(plan, &gateway.config, released);
    if plan.defer_after.is_none() {
        // The same whether or not the document exists.
        let cause =
            "it has not been released to you; send a Deferred-Capable request, for review by staff";
        for item in withheld {
            plan.errors
                .push(item.error(XDSDocumentUniqueIdError, cause));
        }
    } else if !withheld.is_empty() {
        add_leg(plan, &gateway.config, withheld, Some(Policy::Review));
    }
    Ok(())
}

/// Adds the legs that fetch documents without staff: several if they may defer, and otherwise one.
fn add_legs_for_documents(plan: &mut Plan, config: &Config, items: Vec<DocumentRequest>) {
    let calls = if plan.defer_after.is_some() {
        MAX_CALLS
    } else {
        1
    };
    let per_call = items.len().div_ceil(calls).max(1);
    for some in items.chunks(per_call) {
        add_leg(plan, config, some.to_vec(), None);
    }
}

/// Adds a leg for these documents, or with none, for the query.
fn add_leg(plan: &mut Plan, config: &Config, items: Vec<DocumentRequest>, staff: Option<Policy>) {
    let deferring = match plan.defer_after {
        Some(_) => Deferring::Allowed,
        None => Deferring::Forbidden,
    };
    let leg = Leg::new(
        Party::backend(staff),
        config.home.clone(),
        config.label(),
        items,
    );
    plan.add(leg, move |context| fetch(context, deferring));
}
