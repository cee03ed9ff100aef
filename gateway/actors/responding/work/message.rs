//! Builds the results that a decision sends, and keeps back what staff have withheld.

use std::collections::HashSet;

use soap::Content;
use soap::xml::Fragment;
use xds::{DocumentRequest, ErrorCode, RegistryError, Results};

use super::error::Error;
use super::object::Object;
use super::offer::{self, Offer, Source};
use super::open_item::OpenItem;
use super::selection::{Chosen, Release, Selection};
use crate::state::Gateway;

/// The results of a release for a query, whose `scanned` entries the backend has just registered.
///
/// A partial release has only the chosen entries and the associations between them: a folder, a submission
/// set, any other association and even an error may reveal a withheld entry.
pub fn query_results(
    item: OpenItem<'_>,
    offer: &Offer,
    release: &Release,
    chosen: &Chosen<'_>,
    scanned: &[Object],
) -> Results<Content> {
    let mut to_send: Vec<&Object> = offer.sent.iter().chain(scanned).collect();
    for row in &chosen.rows {
        if let Some(Source::Entry(object)) = row.source() {
            to_send.push(object);
        }
    }
    let released_ids: HashSet<_> = to_send.iter().map(|object| &object.id).collect();
    let mut is_whole = chosen.is_every_row;
    for object in &offer.others {
        if chosen.with_others
            || released_ids.contains(&object.id)
            || is_association_within(object, &released_ids)
        {
            to_send.push(object);
        } else if !object.is_reference {
            is_whole = false;
        }
    }

    let mut errors = offer.warnings.clone();
    if is_whole {
        errors.extend(offer.errors.iter().cloned());
    } else if !release.more {
        errors.push(withheld(item, "a part of the answer"));
    }
    Results {
        objects: object_list(item, to_send),
        ..Results::failed(errors)
    }
}

/// Whether the object is an association that has both of its ends among `ids`.
fn is_association_within(object: &Object, ids: &HashSet<&String>) -> bool {
    let link = object
        .metadata
        .as_ref()
        .and_then(|metadata| metadata.link());
    link.is_some_and(|link| ids.contains(&link.source) && ids.contains(&link.target))
}

/// The results of a release for a retrieve. A final one has an error for each document that is still owed.
pub fn retrieve_results(
    item: OpenItem<'_>,
    offer: &Offer,
    release: &Release,
    chosen: &Chosen<'_>,
) -> Results<Content> {
    let mut results = Results::default();
    for row in &chosen.rows {
        match row.source() {
            Some(Source::Document(document)) => results.documents.push(document.clone()),
            Some(Source::Scan(scan)) => results.documents.push(scan.document.clone()),
            Some(Source::Entry(_)) | None => {}
        }
    }
    if release.more {
        return results;
    }
    let is_whole = match release.selection {
        Selection::Everything => true,
        Selection::Ticked { .. } => chosen.is_every_row,
        Selection::Named(_) => false,
    };
    if is_whole {
        add_backend_errors(&mut results, offer);
    }
    add_withheld_errors(&mut results, item);
    results
}

/// Passes on the backend's errors, except those about a document that it lacked and that is now sent as a scan.
fn add_backend_errors(results: &mut Results<Content>, offer: &Offer) {
    let sent: Vec<_> = results
        .documents
        .iter()
        .map(|document| document.id.clone())
        .collect();
    for error in &offer.errors {
        if !is_about_any(error, &sent) {
            results.errors.push(error.clone());
        }
    }
}

/// Whether the error would count as the answer for any of these documents.
fn is_about_any(error: &RegistryError, documents: &[DocumentRequest]) -> bool {
    let only_error = Results::<()>::failed([error.clone()]);
    only_error.settles(documents).contains(&true)
}

/// Adds an error for each outstanding document that the results do not account for.
fn add_withheld_errors(results: &mut Results<Content>, item: OpenItem<'_>) {
    let outstanding = item.leg.outstanding();
    let are_settled = results.settles(&outstanding);
    for (requested, is_settled) in outstanding.iter().zip(are_settled) {
        if !is_settled {
            let context = withheld(item, "it").context;
            let error = requested.error(ErrorCode::XDSRegistryError, context);
            results.errors.push(error);
        }
    }
}

/// The results that a message repeats from a query's earlier ones (invariant 12). A backend that is down
/// must not delay a refusal, so they are then repeated as they were last sent.
pub async fn results_so_far(
    gateway: &Gateway,
    item: OpenItem<'_>,
) -> Result<Results<Content>, Error> {
    let Some(sent) = &item.work.sent else {
        return Ok(Results::default());
    };
    let sent = gateway.store.load(sent).await?;
    if sent.objects.is_empty() {
        return Ok(Results::default());
    }
    match offer::build_in_time(gateway, item).await {
        Ok(offer) => Ok(Results {
            objects: object_list(item, offer.sent.iter().collect()),
            ..Results::failed(offer.warnings)
        }),
        Err(_) => Ok(Results {
            objects: sent.objects,
            ..Results::default()
        }),
    }
}

/// Lists each object once, in the form that the query asked for. An object takes precedence over a reference to it.
fn object_list(item: OpenItem<'_>, mut objects: Vec<&Object>) -> Vec<Fragment> {
    objects.sort_by_key(|object| object.is_reference);
    let mut listed = HashSet::new();
    objects.retain(|object| listed.insert(&object.id));
    objects
        .iter()
        .filter_map(|object| object.in_return_type(item.exchange))
        .collect()
}

/// The error that tells the requester that staff withheld `what`.
fn withheld(item: OpenItem<'_>, what: &str) -> RegistryError {
    RegistryError::new(
        ErrorCode::XDSRegistryError,
        format!("{} withheld {what}", item.leg.name),
    )
}
