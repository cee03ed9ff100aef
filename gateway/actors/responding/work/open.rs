//! Opens a work item from the backend's first answer.

use chrono::Utc;
use deferred_store::{Next, Policy, Work, after};
use soap::{Attachment, Content};
use xds::ErrorCode::{
    XDSStoredQueryMissingParam, XDSStoredQueryParamNumber, XDSUnknownStoredQuery,
};
use xds::{Deferral, Dtm, RegistryError, Results};

use super::object::Object;
use super::request::requested_unique_ids;
use crate::actors::lookup;
use crate::actors::plan::{LegContext, LegOutcome};
use crate::config::Config;
use crate::transport::outbound::{as_attachments, spool_documents};

/// Turns the backend's answer into a work item, and into whatever may be sent at once.
///
/// No item is opened for a malformed query, or for a retrieve that the archive can answer in full.
pub async fn open(
    context: &LegContext,
    policy: Policy,
    results: Results<Attachment>,
) -> Result<LegOutcome, disk::Error> {
    let store = &context.gateway.store;
    let leg = context.leg();
    let mut results = spool_documents(results, &leg.name).await;
    if let Some(error) = malformed_query_error(&results) {
        let failed = Results::failed([error.clone()]);
        return Ok(LegOutcome::new(failed, Next::Finished));
    }

    let is_query = leg.documents.is_empty();
    let mut work = Work {
        policy,
        held: None,
        sent: None,
        released: Vec::new(),
        revision: 0,
    };
    match policy {
        Policy::Review => {
            // The whole answer waits for staff, and nothing is sent now.
            let mut for_staff = std::mem::take(&mut results);
            // Staff are not shown the slots, and so cannot release them.
            for_staff.slots.clear();
            add_requested_entries(context, &mut for_staff).await;
            work.held = Some(store.save(for_staff).await?);
        }
        Policy::Archive if is_query => {
            let objects = Object::read_all(&results.objects);
            work.released = objects
                .iter()
                .filter_map(Object::unique_id)
                .map(str::to_owned)
                .collect();
            results.objects = objects
                .iter()
                .filter_map(|object| object.in_return_type(&context.exchange))
                .collect();
            work.sent = Some(store.save(results.clone()).await?);
        }
        Policy::Archive if !results.has_errors() => {
            return Ok(LegOutcome::new(as_attachments(results), Next::Finished));
        }
        // A document that is not there yet is no error: staff will look for it.
        Policy::Archive => results.errors.retain(|error| !error.is_error()),
    }
    let deferral = first_deferral(&context.gateway.config, policy);
    let next = Next::Staff(Box::new(work), deferral);
    Ok(LegOutcome::new(as_attachments(results), next))
}

/// Finds an error that says that the query is malformed, and so says nothing about any patient.
fn malformed_query_error(results: &Results<Content>) -> Option<&RegistryError> {
    if !results.objects.is_empty() {
        return None;
    }
    let codes = [
        XDSUnknownStoredQuery,
        XDSStoredQueryMissingParam,
        XDSStoredQueryParamNumber,
    ];
    results
        .errors
        .iter()
        .find(|error| error.is_error() && codes.into_iter().any(|code| error.has_code(code)))
}

/// Adds the entries of a retrieve's documents now, since the user's assertion may expire before staff look.
async fn add_requested_entries(context: &LegContext, results: &mut Results<Content>) {
    let unique_ids = requested_unique_ids(context.leg());
    let found = lookup::entries(&context.gateway, &context.exchange, &unique_ids)
        .await
        .unwrap_or_default();
    for entry in found.entries {
        results.objects.push(entry.xml);
    }
}

/// The reason and the estimate that the requester is given when a work item opens.
pub fn first_deferral(config: &Config, policy: Policy) -> Deferral {
    let doing = match policy {
        Policy::Review => "reviewing the request",
        Policy::Archive => "searching the archive",
    };
    let estimate = config
        .responding
        .estimate
        .map(|estimate| Dtm::at(after(Utc::now(), estimate)));
    Deferral::new(&format!("Staff at {} are {doing}", config.name), estimate)
}
