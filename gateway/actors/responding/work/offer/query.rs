//! The offer for a query: its entries, compared with what the registry returns now.

use std::collections::HashSet;

use chrono::Utc;
use deferred_store::{Exchange, Policy};
use xds::{ErrorCode, RegistryError};

use super::comparison::{Compared, CurrentAnswer};
use super::contents::Offer;
use super::row::{Row, RowState, Source};
use super::sources::{Freshness, ask_again, load};
use crate::actors::backend::Fetched;
use crate::actors::responding::work::error::Error;
use crate::actors::responding::work::object::{Object, wants_references};
use crate::actors::responding::work::open_item::OpenItem;
use crate::actors::responding::work::staged_scan::StagedScan;
use crate::actors::summary::Entry;
use crate::state::Gateway;

/// Builds the offer for a query.
pub async fn offer(
    gateway: &Gateway,
    item: OpenItem<'_>,
    freshness: Freshness,
    scans: Vec<StagedScan>,
) -> Result<Offer, Error> {
    let as_opened = load(gateway, item.work.held.as_ref()).await?;
    let sent = load(gateway, item.work.sent.as_ref()).await?;
    let mut draft = Draft {
        candidates: Compared::all_current(Object::read_all(&as_opened.objects)),
        sent: Compared::all_current(Object::read_all(&sent.objects)),
        offer: Offer {
            errors: as_opened.errors,
            ..Offer::default()
        },
    };
    match item.work.policy {
        Policy::Archive => {
            let fetched = ask_again(gateway, item).await?;
            draft = draft.refresh_for_archive(fetched)?;
        }
        Policy::Review if freshness == Freshness::Current => {
            let fetched = ask_again(gateway, item).await?;
            draft = draft.refresh_for_review(&fetched, item.exchange)?;
        }
        Policy::Review => {}
    }

    let Draft {
        candidates,
        sent,
        mut offer,
    } = draft;
    report_changes(&mut offer, item, &candidates, &sent);
    add_rows(&mut offer, candidates, &sent);
    add_scan_rows(&mut offer, scans);
    offer.sent = sent.current;
    Ok(offer)
}

/// An offer that has no rows yet, and the objects that they will be made from.
struct Draft {
    /// The objects that staff may choose from.
    candidates: Compared,
    /// The objects of earlier messages.
    sent: Compared,
    offer: Offer,
}

impl Draft {
    /// Offers whatever the backend has now.
    fn refresh_for_archive(mut self, fetched: Fetched) -> Result<Self, Error> {
        if let Some(cause) = fetched.refusal {
            return Err(Error::Backend(cause));
        }
        let mut answer = CurrentAnswer::new(&fetched);
        // The registry's errors go to the requester, and what it does not return is not repeated.
        answer.failure = None;
        self.sent = answer.compare(self.sent.current);
        self.candidates = Compared::all_current(answer.objects);
        self.offer.errors = fetched.results.errors;
        Ok(self)
    }

    /// Offers only those of the stored objects that the backend still has.
    ///
    /// It fails if the backend will not say, unless the cause may be an expired assertion.
    fn refresh_for_review(mut self, fetched: &Fetched, exchange: &Exchange) -> Result<Self, Error> {
        let answer = CurrentAnswer::new(fetched);
        self.sent = answer.compare(self.sent.current);
        self.candidates = answer.compare(self.candidates.current);
        if self.candidates.is_in_doubt
            && let Some(cause) = answer.failure
        {
            if !assertion_may_have_expired(exchange) {
                return Err(Error::Backend(cause));
            }
            self.offer.problems.push(cause);
        }
        Ok(self)
    }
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

/// Tells the requester of what is no longer as the registry first returned it.
fn report_changes(offer: &mut Offer, item: OpenItem<'_>, candidates: &Compared, sent: &Compared) {
    let error = |what: &str| {
        RegistryError::new(
            ErrorCode::XDSRegistryError,
            format!("{} {what}", item.leg.name),
        )
    };
    if candidates.gone.iter().any(|object| !object.is_reference) {
        let left_out = error("left out results that have changed since the request; ask again");
        offer.errors.push(left_out);
    }
    let is_result = |object: &Object| !object.is_reference || wants_references(item.exchange);
    if sent.gone.iter().any(is_result) {
        let not_repeated = error("no longer returns some results that it sent earlier");
        offer.warnings.push(not_repeated.warning());
    }
    if candidates.is_in_doubt || sent.is_in_doubt {
        let opened = item.exchange.opened.format("%Y-%m-%d");
        let doubt =
            format!("could not confirm that results from as early as {opened} are still current");
        offer.warnings.push(error(&doubt).warning());
    }
}

/// Makes a row of each entry, and puts the remaining objects among the offer's `others`.
fn add_rows(offer: &mut Offer, candidates: Compared, sent: &Compared) {
    let sent_ids: HashSet<_> = sent.all().map(|object| &object.id).collect();
    let sent_under_other_id = appearances_without_candidate(sent, &candidates.current);

    let mut listed = HashSet::new();
    for object in candidates.current {
        let Some(entry) = object.entry().map(Entry::from) else {
            if object.is_reference || !sent_ids.contains(&object.id) {
                offer.others.push(object);
            }
            continue;
        };
        if !listed.insert(object.id.clone()) {
            continue;
        }
        let was_sent =
            sent_ids.contains(&object.id) || sent_under_other_id.contains(&entry.appearance());
        if was_sent {
            offer.rows.push(Row::new(entry, RowState::Sent));
        } else {
            offer.rows.push(Row::ready(entry, Source::Entry(object)));
        }
    }
    for object in candidates.gone {
        let Some(entry) = object.entry().map(Entry::from) else {
            continue;
        };
        let state = if sent_ids.contains(&object.id) {
            RowState::Sent
        } else {
            RowState::Withdrawn
        };
        offer.rows.push(Row::new(entry, state));
    }
}

/// The appearances of the sent entries whose id no candidate has. The backend may have given them
/// other entryUUIDs since.
fn appearances_without_candidate(sent: &Compared, candidates: &[Object]) -> HashSet<String> {
    let candidate_ids: HashSet<_> = candidates.iter().map(|object| &object.id).collect();
    sent.all()
        .filter(|object| !candidate_ids.contains(&object.id))
        .filter_map(Object::appearance)
        .collect()
}

/// Makes a row of each scan, in place of any row with the same uniqueId. After a release that failed
/// halfway, the backend has a scan that is still in the item.
fn add_scan_rows(offer: &mut Offer, scans: Vec<StagedScan>) {
    for scan in scans {
        let row = Row::of_scan(scan);
        offer
            .rows
            .retain(|other| other.entry.unique_id != row.entry.unique_id);
        offer.rows.push(row);
    }
}
