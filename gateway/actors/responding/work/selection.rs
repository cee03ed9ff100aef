//! What staff ask to release, and which rows of the offer that means.

use std::collections::HashSet;

use super::error::Error;
use super::offer::{Offer, Row, RowState};

/// A decision by staff to send results.
pub struct Release {
    pub selection: Selection,
    /// Keeps the item open.
    pub more: bool,
}

/// What staff have chosen.
pub enum Selection {
    /// All that the item offers.
    Everything,
    /// The rows with these ids, entryUUIDs or uniqueIds.
    Named(Vec<String>),
    /// The rows that were ticked on a page. Ticking nothing is not a way to refuse the request.
    Ticked {
        rows: Vec<String>,
        /// The value of the box for folders, submission sets and associations, if that was ticked too.
        others: Option<String>,
    },
}

/// The rows that a release sends.
pub struct Chosen<'a> {
    pub rows: Vec<&'a Row>,
    /// No row that could be released is withheld.
    pub is_every_row: bool,
    /// The objects that have no row are sent too.
    pub with_others: bool,
}

impl Release {
    /// Finds the rows that are meant. A mistyped id must not pass for a release.
    pub(super) fn choose<'a>(&self, offer: &'a Offer) -> Result<Chosen<'a>, Error> {
        match &self.selection {
            Selection::Everything => Ok(Chosen {
                rows: offer.ready_rows(),
                is_every_row: true,
                with_others: true,
            }),
            Selection::Named(names) => choose_named(offer, names),
            Selection::Ticked { rows, others } => {
                self.choose_ticked(offer, rows, others.as_deref())
            }
        }
    }

    fn choose_ticked<'a>(
        &self,
        offer: &'a Offer,
        ticked: &[String],
        others_id: Option<&str>,
    ) -> Result<Chosen<'a>, Error> {
        if others_id.is_some_and(|id| id != offer.others_id()) {
            return Err(Error::OthersChanged);
        }
        let mut chosen = choose_named(offer, ticked)?;
        // The other objects may point to any row, so they are sent only if no row is withheld.
        chosen.with_others = others_id.is_some() && chosen.is_every_row;
        if ticked.is_empty() && !self.has_effect_without_rows(offer, &chosen) {
            return Err(Error::NothingTicked);
        }
        Ok(chosen)
    }

    /// Whether a release of no rows still does something: it sends the other objects, or it finishes
    /// an item that has no row left to release or has sent some already.
    fn has_effect_without_rows(&self, offer: &Offer, chosen: &Chosen<'_>) -> bool {
        if self.more {
            chosen.with_others
        } else {
            chosen.is_every_row || offer.rows.iter().any(Row::is_sent)
        }
    }
}

/// Chooses the named rows, in the offer's order and without the other objects. A row that has been sent is skipped.
fn choose_named<'a>(offer: &'a Offer, names: &[String]) -> Result<Chosen<'a>, Error> {
    let mut ids = HashSet::new();
    for name in names {
        let row = offer.find(name)?;
        match row.state {
            RowState::Ready(_) => {
                ids.insert(&row.id);
            }
            RowState::Sent => {}
            RowState::Missing | RowState::Withdrawn => {
                return Err(Error::UnavailableDocument(row.entry.unique_id.clone()));
            }
        }
    }
    let mut rows = offer.ready_rows();
    let is_every_row = ids.len() == rows.len();
    rows.retain(|row| ids.contains(&row.id));
    Ok(Chosen {
        rows,
        is_every_row,
        with_others: false,
    })
}
