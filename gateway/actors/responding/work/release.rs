//! What a release sends, and what it keeps back.

use std::collections::HashSet;

use soap::Content;
use soap::xml::Fragment;
use xds::{ErrorCode, RegistryError, Results};

use super::object::Object;
use super::offer::{Offer, Row, RowState, Source};
use super::{Error, OpenItem};

pub struct Release {
    pub selection: Selection,
    /// Keeps the item open.
    pub more: bool,
}

/// What staff have chosen.
pub enum Selection {
    Everything,
    /// The rows with these ids, entryUUIDs or uniqueIds.
    Named(Vec<String>),
    /// The rows that were ticked on a page, which may not finish the item unless there is one.
    Ticked {
        rows: Vec<String>,
        /// The value of the box for folders, submission sets and associations, if that was ticked too.
        others: Option<String>,
    },
}

/// The rows that a release sends.
pub struct Chosen<'a> {
    pub rows: Vec<&'a Row>,
    /// No row that could be released stays back.
    is_every_row: bool,
    /// The objects that have no row go too.
    pub with_others: bool,
}

impl Release {
    /// Finds the rows that are meant. A mistyped id must not pass for a release.
    pub(super) fn choose<'a>(&self, offer: &'a Offer) -> Result<Chosen<'a>, Error> {
        let ready: Vec<_> = offer
            .rows
            .iter()
            .filter(|row| row.source().is_some())
            .collect();
        let (names, with_others) = match &self.selection {
            Selection::Everything => {
                return Ok(Chosen {
                    rows: ready,
                    is_every_row: true,
                    with_others: true,
                });
            }
            Selection::Named(names) => (names, false),
            Selection::Ticked {
                others: Some(id), ..
            } if *id != offer.others_id() => {
                return Err(Error::OthersChanged);
            }
            Selection::Ticked { rows, others } => (rows, others.is_some()),
        };
        let mut ids = HashSet::new();
        for name in names {
            let row = &offer.rows[offer.find(name)?];
            match row.state {
                RowState::Ready(_) => drop(ids.insert(&row.id)),
                RowState::Sent => {}
                RowState::Missing | RowState::Withdrawn => {
                    return Err(Error::UnavailableDocument(row.entry.unique_id.clone()));
                }
            }
        }
        let is_every_row = ids.len() == ready.len();
        if matches!(self.selection, Selection::Ticked { .. }) && names.is_empty() {
            let has_begun = offer
                .rows
                .iter()
                .any(|row| matches!(row.state, RowState::Sent));
            let has_effect = if self.more {
                with_others && is_every_row
            } else {
                is_every_row || has_begun
            };
            if !has_effect {
                return Err(Error::NothingTicked);
            }
        }
        let rows = ready
            .into_iter()
            .filter(|row| ids.contains(&row.id))
            .collect();
        // They may point to any row.
        Ok(Chosen {
            rows,
            is_every_row,
            with_others: with_others && is_every_row,
        })
    }

    /// The results for a query, whose `scanned` entries the backend has just registered.
    ///
    /// A part holds only the chosen entries and the associations between them: a folder, a submission
    /// set, any other association and even an error may give a withheld entry away.
    pub(super) fn entries(
        &self,
        item: OpenItem<'_>,
        offer: &Offer,
        chosen: &Chosen<'_>,
        scanned: &[Object],
    ) -> Results<Content> {
        let mut going: Vec<&Object> = offer.sent.iter().chain(scanned).collect();
        for row in &chosen.rows {
            if let Some(Source::Entry(object)) = row.source() {
                going.push(object);
            }
        }
        let ids: HashSet<_> = going.iter().map(|object| &object.id).collect();
        let joins_released = |object: &Object| {
            let link = object
                .metadata
                .as_ref()
                .and_then(|metadata| metadata.link());
            link.is_some_and(|link| ids.contains(&link.source) && ids.contains(&link.target))
        };
        let mut is_whole = chosen.is_every_row;
        for object in &offer.others {
            if chosen.with_others || ids.contains(&object.id) || joins_released(object) {
                going.push(object);
            } else if !object.is_reference {
                is_whole = false;
            }
        }

        let mut errors = offer.warnings.clone();
        if is_whole {
            errors.extend(offer.errors.iter().cloned());
        } else if !self.more {
            errors.push(withheld(item, "a part of the answer"));
        }
        Results {
            objects: as_asked(item, going),
            ..Results::failed(errors)
        }
    }

    /// The results for a retrieve.
    pub(super) fn documents(
        &self,
        item: OpenItem<'_>,
        offer: &Offer,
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
        if self.more {
            return results;
        }
        let is_all_of_a_page =
            matches!(self.selection, Selection::Ticked { .. }) && chosen.is_every_row;
        if matches!(self.selection, Selection::Everything) || is_all_of_a_page {
            // The backend's error for a document that it lacks is out of date once that is scanned.
            let sent: Vec<_> = results
                .documents
                .iter()
                .map(|document| document.id.clone())
                .collect();
            let is_outdated = |error: &RegistryError| {
                Results::<()>::failed([error.clone()])
                    .settles(&sent)
                    .contains(&true)
            };
            results.errors.extend(
                offer
                    .errors
                    .iter()
                    .filter(|error| !is_outdated(error))
                    .cloned(),
            );
        }
        let outstanding = item.leg.outstanding();
        for (requested, is_settled) in outstanding.iter().zip(results.settles(&outstanding)) {
            if !is_settled {
                results.errors.push(
                    requested.error(ErrorCode::XDSRegistryError, withheld(item, "it").context),
                );
            }
        }
        results
    }
}

/// Each object once, in the form that the query asked for. An object comes before a reference to it.
pub fn as_asked(item: OpenItem<'_>, mut objects: Vec<&Object>) -> Vec<Fragment> {
    objects.sort_by_key(|object| object.is_reference);
    let mut listed = HashSet::new();
    objects.retain(|object| listed.insert(&object.id));
    objects
        .iter()
        .filter_map(|object| object.as_asked(item.exchange))
        .collect()
}

fn withheld(item: OpenItem<'_>, what: &str) -> RegistryError {
    RegistryError::new(
        ErrorCode::XDSRegistryError,
        format!("{} withheld {what}", item.leg.name),
    )
}
