//! Has an actor serve an admitted request, and audits its answer before that is sent.

use axum::response::Response;
use chrono::Utc;
use deferred_store::Exchange;
use soap::Fault;
use xds::Request;

use super::admit::{check_action, refuse};
use super::respond::{fault_response, respond};
use super::routes::Route;
use crate::actors::{self, Admitted, Answered, QUEUED, Reply, unavailable};
use crate::audit::{Event, Outcome, Unwritable};

/// Serves a request. One that cannot be audited gets a fault that tells its sender to try again.
pub async fn serve(admitted: Admitted, route: &'static Route) -> Response {
    match serve_audited(&admitted, route).await {
        Ok(response) => response,
        Err(error) => fault_response(&unavailable(error), Some(admitted.message_id.clone())),
    }
}

async fn serve_audited(admitted: &Admitted, route: &'static Route) -> Result<Response, Unwritable> {
    let auditor = &admitted.gateway().auditor;
    // What cannot be audited is not done.
    if admitted.service.changes_data() {
        auditor.trail.ready().await?;
    } else {
        auditor.trail.not_failing().await?;
    }
    let exchange = admitted.exchange(None, &admitted.addressing.reply_to);
    let event = Event::served_at(auditor, &exchange, Some(route.transaction), route.path);
    let reply = ask_actor(admitted, route).await;
    audit(admitted, event, &reply).await?;
    Ok(respond(admitted, reply).await)
}

async fn ask_actor(admitted: &Admitted, route: &Route) -> Result<Reply, Fault> {
    if let Err(fault) = check_action(admitted) {
        let results = route.results_ids(&admitted.message.envelope);
        return Err(refuse(&admitted.origin, results, fault).await);
    }
    actors::serve(admitted).await
}

/// Records what the actor has answered. If this fails, the answer must not be sent.
async fn audit(
    admitted: &Admitted,
    mut event: Event,
    reply: &Result<Reply, Fault>,
) -> Result<(), Unwritable> {
    if admitted.service.changes_data()
        && let Ok(body) = admitted.body()
    {
        event = event.about_change(body);
    }
    match reply {
        // These are audited where their outcome is known.
        Ok(Reply::Accepted(_)) => event.dismiss(),
        Ok(Reply::Registry(_)) if admitted.transaction.is_deferred_results() => event.dismiss(),
        Ok(Reply::Answer(request, answered)) => {
            audit_answer(admitted, event, request, answered).await?
        }
        // A change that has been made is reported truthfully, even if its record must wait in memory.
        Ok(Reply::Registry(response)) => {
            let outcome = Outcome::of_response(response, event.documents());
            event.record(&outcome).await;
        }
        Err(fault) => {
            let outcome = Outcome::failure(format!("{:?} fault", fault.code));
            event.record(&outcome).await;
        }
    }
    Ok(())
}

/// Records the response to a query or a retrieve. If that fails, its exchange is abandoned (invariant 10).
async fn audit_answer(
    admitted: &Admitted,
    event: Event,
    request: &Request,
    answered: &Answered,
) -> Result<(), Unwritable> {
    let mut outcome = Outcome::of_results(&answered.answer.results, request.documents())
        .naming(answered.patients.clone());
    if !admitted.addressing.reply_to.is_anonymous() {
        outcome = outcome.remarking(QUEUED);
    }
    let recorded = event.about(request).record_first(&outcome).await;
    if recorded.is_err()
        && let Some(claim) = &answered.claim
    {
        let withdraw = |exchange: &mut Exchange| exchange.withdraw_response(Utc::now());
        // If this fails too, the exchange goes on with the gap of a response that was never confirmed.
        let _ = admitted.gateway().store.apply(claim.id, withdraw).await;
    }
    recorded
}
