//! The offer for a query: its entries, compared with what the registry returns now.

use std::collections::{HashMap, HashSet};

use chrono::Utc;
use deferred_store::{Exchange, Policy};
use xds::{ErrorCode, RegistryError};

use super::{Freshness, Offer, Row, RowState, Source, ask_again, load};
use crate::actors::backend::Fetched;
use crate::actors::responding::work::object::{Object, wants_references};
use crate::actors::responding::work::scan::StagedScan;
use crate::actors::responding::work::{Error, OpenItem};
use crate::state::Gateway;

/// What the registry returns for the query now.
struct Present {
    objects: Vec<Object>,
    /// The place of each by its id. An object comes before a reference to it.
    places: HashMap<String, usize>,
    appearances: HashSet<String>,
    /// Why it returned nothing, if that does not show that there is nothing.
    failure: Option<String>,
}

impl Present {
    fn new(fetched: &Fetched) -> Self {
        let objects = Object::read_all(&fetched.results.objects);
        let mut places = HashMap::new();
        for (place, object) in objects.iter().enumerate() {
            if !object.is_reference || !places.contains_key(&object.id) {
                places.insert(object.id.clone(), place);
            }
        }
        Self {
            appearances: objects.iter().filter_map(Object::appearance).collect(),
            failure: failure_of(fetched),
            objects,
            places,
        }
    }

    /// Brings objects of an earlier answer up to date.
    fn compare(&self, earlier: Vec<Object>) -> Compared {
        let mut compared = Compared::default();
        for object in earlier {
            let same = self
                .places
                .get(&object.id)
                .map(|&place| &self.objects[place]);
            if let Some(same) = same.filter(|same| object.is_reference || !same.is_reference) {
                compared.current.push(same.clone());
            } else if object
                .appearance()
                .is_some_and(|appearance| self.appearances.contains(&appearance))
            {
                compared.current.push(object);
            } else if self.failure.is_none() {
                compared.gone.push(object);
            } else {
                compared.is_in_doubt = true;
                compared.current.push(object);
            }
        }
        compared
    }
}

fn failure_of(fetched: &Fetched) -> Option<String> {
    if fetched.refusal.is_some() || fetched.results.has_content() {
        return fetched.refusal.clone();
    }
    // These two say that the patient has nothing here any more.
    let is_failure = |error: &&RegistryError| {
        error.is_error()
            && !error.has_code(ErrorCode::XDSUnknownPatientId)
            && !error.has_code(ErrorCode::XDSResultNotSinglePatient)
    };
    let error = fetched.results.errors.iter().find(is_failure)?;
    Some(format!(
        "The registry answered {}: {}",
        error.code, error.context
    ))
}

/// Whether the backend may be refusing the user's assertion for its age, which waiting would not mend.
fn assertion_may_have_expired(exchange: &Exchange) -> bool {
    let valid_until = exchange
        .subject
        .user
        .as_ref()
        .and_then(|user| user.valid_until);
    exchange.assertions.is_some() && valid_until.is_none_or(|end| end < Utc::now())
}

/// The objects of an earlier answer, by whether the registry still returns them.
#[derive(Default)]
struct Compared {
    current: Vec<Object>,
    gone: Vec<Object>,
    /// Some are counted as current only because the registry would not say.
    is_in_doubt: bool,
}

impl From<Vec<Object>> for Compared {
    fn from(current: Vec<Object>) -> Self {
        Self {
            current,
            ..Self::default()
        }
    }
}

pub async fn offer(
    gateway: &Gateway,
    item: OpenItem<'_>,
    freshness: Freshness,
    scans: Vec<StagedScan>,
) -> Result<Offer, Error> {
    let held = load(gateway, item.work.held.as_ref()).await?;
    let sent = load(gateway, item.work.sent.as_ref()).await?;
    let mut candidates = Compared::from(Object::read_all(&held.objects));
    let mut sent = Compared::from(Object::read_all(&sent.objects));
    let mut offer = Offer {
        errors: held.errors,
        ..Offer::default()
    };

    if item.work.policy == Policy::Archive || freshness == Freshness::Current {
        let fetched = ask_again(gateway, item).await?;
        let mut present = Present::new(&fetched);
        match item.work.policy {
            Policy::Archive => {
                if let Some(cause) = fetched.refusal {
                    return Err(Error::Backend(cause));
                }
                // Its errors go to the requester, and what it does not return is not repeated.
                present.failure = None;
                sent = present.compare(sent.current);
                candidates = present.objects.into();
                offer.errors = fetched.results.errors;
            }
            Policy::Review => {
                sent = present.compare(sent.current);
                candidates = present.compare(candidates.current);
                if let Some(cause) = present.failure.filter(|_| candidates.is_in_doubt) {
                    if !assertion_may_have_expired(item.exchange) {
                        return Err(Error::Backend(cause));
                    }
                    offer.problems.push(cause);
                }
            }
        }
    }
    report_changes(&mut offer, item, &candidates, &sent);
    add_rows(&mut offer, candidates, &sent);

    // After a release that failed halfway, the backend has a scan that is still in the item.
    for scan in scans {
        let row = Row::of_scan(scan);
        offer
            .rows
            .retain(|other| other.entry.unique_id != row.entry.unique_id);
        offer.rows.push(row);
    }
    offer.sent = sent.current;
    Ok(offer)
}

/// Tells the requester of what is no longer as the registry first returned it.
fn report_changes(offer: &mut Offer, item: OpenItem<'_>, candidates: &Compared, sent: &Compared) {
    let error = |what: &str| {
        RegistryError::new(
            ErrorCode::XDSRegistryError,
            format!("{} {what}", item.leg.name),
        )
    };
    if candidates.gone.iter().any(|object| !object.is_reference) {
        offer.errors.push(error(
            "left out results that have changed since the request; ask again",
        ));
    }
    if sent
        .gone
        .iter()
        .any(|object| !object.is_reference || wants_references(item.exchange))
    {
        offer
            .warnings
            .push(error("no longer returns some results that it sent earlier").warning());
    }
    if candidates.is_in_doubt || sent.is_in_doubt {
        let opened = item.exchange.opened.format("%Y-%m-%d");
        let doubt =
            format!("could not confirm that results from as early as {opened} are still current");
        offer.warnings.push(error(&doubt).warning());
    }
}

/// Makes a row of each entry.
fn add_rows(offer: &mut Offer, candidates: Compared, sent: &Compared) {
    let sent_objects = || sent.current.iter().chain(&sent.gone);
    let sent_ids: HashSet<_> = sent_objects().map(|object| &object.id).collect();
    let sent_entries: Vec<_> = sent_objects()
        .filter(|object| object.entry().is_some())
        .collect();
    let candidate_ids: HashSet<_> = candidates
        .current
        .iter()
        .map(|object| object.id.clone())
        .collect();
    // Those that the backend has since given another entryUUID.
    let renamed = sent_entries
        .iter()
        .filter(|object| !candidate_ids.contains(&object.id));
    let renamed: HashSet<_> = renamed.filter_map(|object| object.appearance()).collect();

    let mut listed = HashSet::new();
    for object in candidates.current {
        let Some(entry) = object.entry().map(Into::into) else {
            if object.is_reference || !sent_ids.contains(&object.id) {
                offer.others.push(object);
            }
            continue;
        };
        if !listed.insert(object.id.clone()) {
            continue;
        }
        let row = Row::new(entry, RowState::Sent);
        if sent_ids.contains(&object.id) || renamed.contains(&row.id) {
            offer.rows.push(row);
        } else {
            offer
                .rows
                .push(Row::ready(row.entry, Source::Entry(object)));
        }
    }
    for object in candidates.gone {
        let state = if sent_ids.contains(&object.id) {
            RowState::Sent
        } else {
            RowState::Withdrawn
        };
        offer
            .rows
            .extend(object.entry().map(|entry| Row::new(entry.into(), state)));
    }
}
