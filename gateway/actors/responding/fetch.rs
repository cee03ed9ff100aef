//! The call that the Responding Gateway makes for a leg: to the backend, for the requester or for staff.

use chrono::Utc;
use deferred_store::{Claim, Error, Exchange, Leg, Next, Party, Policy, UpdateOptions};
use soap::Attachment;
use xds::ErrorCode::{XDSRegistryError, XDSRepositoryError};
use xds::{Deferral, RegistryError, Results};

use super::policy::answer_policy;
use super::work;
use crate::actors::backend::{self, Streaming};
use crate::actors::errors::pause_after;
use crate::actors::plan::{LegCall, LegContext, LegOutcome, Outage};
use crate::config::{Answer, Config};
use crate::transport::outbound::spool_documents;

/// Whether a leg may say that more will follow.
#[derive(Clone, Copy)]
pub enum Deferring {
    /// Staff can take part, and an outage of the backend is waited out.
    Allowed,
    /// What the backend says now is all, and an outage is an error.
    Forbidden,
}

/// Asks the backend for what a leg owes.
pub async fn fetch(context: LegContext, deferring: Deferring) -> Result<LegOutcome, Outage> {
    let mut outcome = match deferring {
        Deferring::Allowed => fetch_or_defer(&context).await?,
        Deferring::Forbidden => fetch_now(&context).await,
    };
    // If nothing goes out, as when all is kept for staff, no patient is disclosed.
    if !outcome.results.has_content() {
        outcome.patients = Default::default();
    }
    Ok(outcome)
}

async fn fetch_now(context: &LegContext) -> LegOutcome {
    let leg = context.leg();
    let request = work::backend_request(&context.exchange, leg);
    let fetched = backend::ask(
        &context.gateway,
        &context.exchange,
        request,
        context.streaming,
    )
    .await;
    let mut results = fetched.results;
    let is_query = leg.documents.is_empty();
    if planned_staff(leg) == Some(Policy::Archive) && (is_query || results.has_errors()) {
        results.errors.push(archive_warning(leg));
    }
    LegOutcome {
        patients: fetched.patients,
        ..LegOutcome::new(results, Next::Finished)
    }
}

async fn fetch_or_defer(context: &LegContext) -> Result<LegOutcome, Outage> {
    let leg = context.leg();
    let staff = staff_needed(context).await?;
    let request = match staff {
        Some(_) => work::backend_request_for_staff(&context.exchange, leg),
        None => work::backend_request(&context.exchange, leg),
    };
    // A document that streams through cannot be fetched again if it breaks off.
    let fetched = backend::ask(
        &context.gateway,
        &context.exchange,
        request,
        Streaming::Forbidden,
    )
    .await;
    let results = fetched.results;
    let is_partial = fetched.outage.is_some();
    if let Some(cause) = fetched.outage
        && (staff == Some(Policy::Review) || !results.has_content())
    {
        return Err(Outage(cause));
    }
    let mut outcome = match staff {
        Some(policy) => work::open(context, policy, results).await?,
        None if is_partial && !results.documents.is_empty() => documents_so_far(context, results),
        None => LegOutcome::new(results, Next::Finished),
    };
    outcome.patients = fetched.patients;
    Ok(outcome)
}

/// The part that staff were to play when the leg was planned.
fn planned_staff(leg: &Leg) -> Option<Policy> {
    match leg.party {
        Party::Backend { staff, .. } => staff,
        Party::Partner | Party::Staff(_) => None,
    }
}

/// The part that staff play now. Review may have been switched on while the leg waited for the backend.
async fn staff_needed(context: &LegContext) -> Result<Option<Policy>, Outage> {
    let LegContext {
        gateway, exchange, ..
    } = context;
    let leg = context.leg();
    let planned = planned_staff(leg);
    if planned == Some(Policy::Review) || answer_policy(&gateway.config, exchange) != Answer::Review
    {
        return Ok(planned);
    }
    let caller = exchange.requester.caller.as_deref();
    let are_released = gateway
        .store
        .released(caller, &leg.documents, Utc::now())
        .await?;
    let is_query = leg.documents.is_empty();
    if is_query || are_released.contains(&false) {
        Ok(Some(Policy::Review))
    } else {
        Ok(None)
    }
}

/// While a repository is down, the documents that are ready go now, and the others as they come.
fn documents_so_far(context: &LegContext, mut results: Results<Attachment>) -> LegOutcome {
    let leg = context.leg();
    results.errors.retain(|error| !error.is_error());
    let next = if results.settles(&leg.outstanding()).contains(&false) {
        Next::Deferred(first_deferral(&context.gateway.config, leg))
    } else {
        Next::Finished
    };
    LegOutcome::new(results, next)
}

/// Tells a requester that cannot wait that the archive was not searched.
fn archive_warning(leg: &Leg) -> RegistryError {
    let code = if leg.documents.is_empty() {
        XDSRegistryError
    } else {
        XDSRepositoryError
    };
    let context = format!(
        "more may exist in the archive of {}; it is searched on a Deferred-Capable request",
        leg.name
    );
    RegistryError::new(code, context).warning()
}

/// What a leg says while its backend is slow or down.
pub fn not_yet(config: &Config, leg: &Leg) -> LegOutcome {
    LegOutcome::new(
        Results::default(),
        Next::Deferred(first_deferral(config, leg)),
    )
}

fn first_deferral(config: &Config, leg: &Leg) -> Deferral {
    match planned_staff(leg) {
        Some(policy) => work::first_deferral(config, policy),
        None => Deferral::new(
            &format!("{} needs more time to gather the results", config.name),
            None,
        ),
    }
}

/// Waits for a backend call that the response did not wait for, and queues what it brings.
pub async fn record_fetch(context: LegContext, call: LegCall, claim: Claim) {
    let recorded = match call.await {
        Ok(outcome) => record_outcome(&context, outcome, &claim).await,
        Err(Outage(cause)) => record_outage(&context, cause).await,
    };
    if let Err(error) = recorded {
        pause_after(error).await;
    }
}

async fn record_outcome(
    context: &LegContext,
    outcome: LegOutcome,
    claim: &Claim,
) -> Result<(), Error> {
    let LegContext {
        gateway, exchange, ..
    } = context;
    let leg = context.leg();
    let waits_for_staff = matches!(outcome.next, Next::Staff(..));
    let mut saved = outcome.saved();
    let results = spool_documents(outcome.results, &leg.name).await;
    let progress = leg.progress(&results, outcome.next);

    // The requester already knows that it must wait, so a new work item alone is no news.
    let mut to_send = None;
    if !waits_for_staff || results.has_content() || !results.errors.is_empty() {
        let stored = gateway.store.save(results).await?;
        saved.push(stored.clone());
        to_send = Some(stored);
    }
    let index = context.index;
    let record = move |stored: &mut Exchange| stored.fetched(index, to_send, progress, Utc::now());
    gateway
        .store
        .update(
            exchange.id,
            UpdateOptions::saved(&saved).under(claim),
            record,
        )
        .await?;
    if waits_for_staff {
        work::announce(gateway, exchange);
    }
    Ok(())
}

/// Has the courier ask again after a pause.
async fn record_outage(context: &LegContext, cause: String) -> Result<(), Error> {
    let index = context.index;
    let backoff = context.gateway.backoff();
    let record =
        move |stored: &mut Exchange| stored.fetch_failed(index, &cause, backoff, Utc::now());
    context
        .gateway
        .store
        .apply(context.exchange.id, record)
        .await
}
