//! The reasons for which an action on a scan is refused.

use crate::identity::patients::row::BadRow;

/// How many scans may wait in one work item.
pub const MAX_SCANS: usize = 200;

/// Why a scan is not taken, found or registered.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("only an archive's work item takes scans")]
    NotAnArchive,
    #[error("no repository takes scans; set `submit` under [backend] to its ITI-41 URL")]
    NoRepository,
    #[error(
        "this work item has the limit of {MAX_SCANS} scans that are not released; release or delete some"
    )]
    TooMany,
    #[error("a scan needs a title, and a file that is not empty")]
    Empty,
    #[error("say which of the requested documents this is")]
    NotRequested,
    #[error("that document is here already, or has been sent")]
    NotMissing,
    #[error("this is not the patient whom the request, or the document's own entry, names")]
    OtherPatient,
    #[error("neither the request nor an entry says whose document this is; give the patient id")]
    NoPatient,
    #[error(transparent)]
    PatientId(#[from] BadRow),
    #[error("the type is not one of those under [scans]")]
    UnknownType,
    #[error("the confidentiality must be N, R or V")]
    UnknownConfidentiality,
    #[error("this work item has no such scan; it may have been released or deleted")]
    Unknown,
    #[error("the scan was not registered: {0}. Nothing was released")]
    NotRegistered(String),
}
