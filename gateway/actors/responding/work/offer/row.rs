//! A row of an offer: the unit that staff release or withhold.

use soap::Content;
use xds::DocumentResponse;

use crate::actors::responding::work::object::Object;
use crate::actors::responding::work::staged_scan::StagedScan;
use crate::actors::summary::Entry;

/// One entry of a query's answer, or one requested document.
pub struct Row {
    /// A fingerprint of what is shown, so that it changes whenever that does.
    pub id: String,
    pub entry: Entry,
    pub state: RowState,
}

/// Whether a row can be released.
pub enum RowState {
    /// It can be released.
    Ready(Box<Source>),
    /// An earlier message had it.
    Sent,
    /// A requested document that the backend does not have.
    Missing,
    /// It has been deprecated, updated or removed since the item opened.
    Withdrawn,
}

/// What the release of a row sends.
pub enum Source {
    /// An entry of a query's answer.
    Entry(Object),
    /// A requested document that the backend returned.
    Document(DocumentResponse<Content>),
    /// A scan that staff added to the item.
    Scan(Box<StagedScan>),
}

impl Row {
    pub(super) fn new(entry: Entry, state: RowState) -> Self {
        Self {
            id: entry.appearance(),
            entry,
            state,
        }
    }

    pub(super) fn ready(entry: Entry, source: Source) -> Self {
        Self::new(entry, RowState::Ready(Box::new(source)))
    }

    pub(super) fn of_scan(scan: StagedScan) -> Self {
        Self {
            id: scan.row_id(),
            entry: scan.summary(),
            state: RowState::Ready(Box::new(Source::Scan(Box::new(scan)))),
        }
    }

    pub fn is_ready(&self) -> bool {
        matches!(self.state, RowState::Ready(_))
    }

    pub fn is_sent(&self) -> bool {
        matches!(self.state, RowState::Sent)
    }

    /// The scan that its release would send, if it is the row of one.
    pub fn scan(&self) -> Option<&StagedScan> {
        match self.source()? {
            Source::Scan(scan) => Some(scan),
            Source::Entry(_) | Source::Document(_) => None,
        }
    }

    /// What its release would send, if it can be released.
    pub fn source(&self) -> Option<&Source> {
        match &self.state {
            RowState::Ready(source) => Some(source),
            RowState::Sent | RowState::Missing | RowState::Withdrawn => None,
        }
    }
}
