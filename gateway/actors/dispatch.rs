//! Hands an admitted request to the actor that serves it.

use soap::Fault;

use super::reply::Reply;
use super::request::Admitted;
use super::service::Service;
use super::{answer, embedded, initiating, match_patient, update};

/// Serves a request, if it concerns a patient whom its user may ask about.
pub async fn serve(admitted: &Admitted) -> Result<Reply, Fault> {
    // Each future is boxed, or every request would carry room for the largest.
    Box::pin(match_patient::check(admitted)).await?;
    match admitted.service {
        Service::Gateway(kind) => Box::pin(answer::serve(admitted, kind)).await,
        Service::DeferredResults(kind) => {
            let acknowledgement = Box::pin(initiating::take_results(admitted, kind)).await?;
            Ok(Reply::Registry(acknowledgement))
        }
        Service::RestrictedUpdate => {
            let response = Box::pin(update::serve(admitted)).await?;
            Ok(Reply::Registry(response))
        }
        Service::Embedded(service) => Box::pin(embedded::serve(admitted, service)).await,
    }
}
