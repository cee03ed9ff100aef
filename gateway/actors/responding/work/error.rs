//! The error that staff get when an action on a work item fails.

use super::scan_refusal::Refusal;

/// Why a work item could not be shown, decided or changed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("there is no such work item; it may have been decided, or have expired")]
    Gone,
    #[error(
        "this work item has no document {0}. If it was listed, it has changed since: look at the item again. Nothing was released"
    )]
    UnknownDocument(String),
    #[error(
        "several documents of this work item have the uniqueId {0}; name one by its row. Nothing was released"
    )]
    AmbiguousDocument(String),
    #[error("the document {0} is not here, or is no longer current. Nothing was released")]
    UnavailableDocument(String),
    #[error(
        "the folders, submission sets and links have changed; look at the item again. Nothing was released"
    )]
    OthersChanged,
    #[error("nothing is ticked; to send nothing, refuse the request and give a reason")]
    NothingTicked,
    #[error("{0}. Nothing was released")]
    Backend(String),
    #[error(transparent)]
    Scan(#[from] Refusal),
    #[error(transparent)]
    Audit(#[from] crate::audit::Unwritable),
    #[error(transparent)]
    Store(#[from] deferred_store::Error),
}

impl From<disk::Error> for Error {
    fn from(error: disk::Error) -> Self {
        Self::Store(error.into())
    }
}
