//! Every rule that a submission, an update or a removal can break, and its error code.

use xds::rim::ListError;
use xds::{ErrorCode, ParameterError, RegistryError};

use crate::association::PatientMismatch;
use crate::attributes::Defect;

/// Why a change was not made, or a query not answered.
pub enum Refusal {
    /// The request is at fault, and its response carries these errors.
    Errors(Vec<RegistryError>),
    /// The database failed.
    Store(disk::Error),
}

impl From<disk::Error> for Refusal {
    fn from(error: disk::Error) -> Self {
        Self::Store(error)
    }
}

impl From<Violation> for Refusal {
    fn from(violation: Violation) -> Self {
        Self::Errors(vec![violation.into()])
    }
}

impl From<ParameterError> for Refusal {
    fn from(error: ParameterError) -> Self {
        Self::Errors(vec![error.into()])
    }
}

/// A rule that a request breaks. Each variant's message describes the rule.
///
/// `id` is the id of the object at fault. So is an unnamed field, unless the message says
/// otherwise.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    // Submissions in general, and registration.
    #[error(transparent)]
    Unreadable(ListError),
    #[error("{id}: {defect}")]
    Attribute { id: String, defect: Defect },
    #[error("a submission has exactly one SubmissionSet, but this has {0}")]
    SetCount(usize),
    #[error("the SubmissionSet {0} has no members")]
    EmptySet(String),
    #[error("{0} is not a UUID in lower case, though it begins with urn:uuid:")]
    BadUuid(String),
    #[error("two objects of the submission have the id {0}")]
    RepeatedId(String),
    #[error("the id {0} is in the registry already")]
    IdInUse(String),
    #[error("two objects of the submission have the uniqueId {0}")]
    RepeatedUniqueId(String),
    #[error("{id} has the uniqueId {unique_id}, which another object in the registry has")]
    UniqueIdInUse { id: String, unique_id: String },
    #[error("{id} has the uniqueId {unique_id}, which a DocumentEntry of the other objectType has")]
    UniqueIdOfOtherType { id: String, unique_id: String },
    #[error("the document {unique_id} is known with another hash")]
    OtherHash { unique_id: String },
    #[error("the document {unique_id} is known with another size")]
    OtherSize { unique_id: String },
    #[error("the patient {0} is not known here")]
    UnknownPatient(String),
    #[error("{id} joins objects of two patients, {patients}")]
    TwoPatients {
        id: String,
        patients: PatientMismatch,
    },
    #[error("{0} has an objectType that this transaction does not take")]
    WrongEntryType(String),
    #[error(
        "{0} has a lid other than its id, so it is a new version; send it with ITI-57 or ITI-92"
    )]
    NotOriginal(String),
    #[error("{0} needs exactly one HasMember association from the SubmissionSet")]
    NotAMember(String),
    #[error("{id} must have the SubmissionSetStatus {expected}")]
    SetStatus { id: String, expected: &'static str },
    #[error("{id} refers to {end}, which is not found where it must be")]
    Unresolved { id: String, end: String },
    #[error("{0} has a type that is unknown, or that does not join these two objects")]
    WrongEnds(String),
    #[error("{id} refers to {end}, which is deprecated")]
    DeprecatedEnd { id: String, end: String },
    #[error("{0} is an addendum to a transformation")]
    AddendumToTransformation(String),

    // Updates.
    #[error("{0} is an original version, its lid being missing or its id; register it with ITI-42")]
    OriginalInUpdate(String),
    #[error("{id} is no metadata update operation: {reason}")]
    InvalidOperation { id: String, reason: &'static str },
    #[error("{id} has the lid {lid}, which no object of its kind has")]
    UnknownLid { id: String, lid: String },
    #[error("the PreviousVersion of {id} is not the version that is current, which is {current}")]
    WrongPreviousVersion { id: String, current: String },
    #[error("{id} cannot be applied: {reason}")]
    Precondition { id: String, reason: &'static str },
    #[error("the update would leave {id} joining objects of two patients, {patients}")]
    Reconciliation {
        id: String,
        patients: PatientMismatch,
    },

    // Provided documents.
    #[error("{0} has no Document")]
    MissingDocument(String),
    #[error("the Document {0} has no DocumentEntry of its own")]
    MissingMetadata(String),
    #[error("the Document of {id} cannot be read: {error}")]
    UnreadableDocument { id: String, error: soap::Error },
    #[error("the {slot} of {id} is not that of its Document, which is {actual}")]
    WrongDigest {
        id: String,
        slot: &'static str,
        actual: String,
    },

    // Removal of metadata.
    #[error("{0} is not in the registry")]
    NotFound(String),
    #[error("{id} cannot be removed without the association {association}")]
    StillReferenced { id: String, association: String },
    #[error("{0} would be left without any association")]
    Orphaned(String),
}

impl Violation {
    /// An end of the association `id` is missing, or is not where the rules require it.
    pub fn unresolved(id: &str, end: &str) -> Self {
        Self::Unresolved {
            id: id.to_owned(),
            end: end.to_owned(),
        }
    }

    /// An end of the association `id` is deprecated.
    pub fn deprecated_end(id: &str, end: &str) -> Self {
        Self::DeprecatedEnd {
            id: id.to_owned(),
            end: end.to_owned(),
        }
    }

    /// The object `id` is not a well-formed update operation.
    pub fn invalid_operation(id: &str, reason: &'static str) -> Self {
        Self::InvalidOperation {
            id: id.to_owned(),
            reason,
        }
    }

    /// The update operation `id` does not fit what the registry holds.
    pub fn precondition(id: &str, reason: &'static str) -> Self {
        Self::Precondition {
            id: id.to_owned(),
            reason,
        }
    }

    fn code(&self) -> ErrorCode {
        use ErrorCode::*;
        use Violation::*;
        match self {
            Unreadable(_)
            | Attribute { .. }
            | SetCount(_)
            | EmptySet(_)
            | BadUuid(_)
            | RepeatedId(_)
            | IdInUse(_)
            | UniqueIdOfOtherType { .. }
            | WrongEntryType(_)
            | NotOriginal(_)
            | NotAMember(_)
            | SetStatus { .. }
            | WrongEnds(_)
            | AddendumToTransformation(_) => XDSRegistryMetadataError,
            RepeatedUniqueId(_) => XDSRegistryDuplicateUniqueIdInMessage,
            UniqueIdInUse { .. } => XDSDuplicateUniqueIdInRegistry,
            OtherHash { .. } => XDSNonIdenticalHash,
            OtherSize { .. } => XDSNonIdenticalSize,
            UnknownPatient(_) => XDSUnknownPatientId,
            TwoPatients { .. } => XDSPatientIdDoesNotMatch,
            Unresolved { .. } | NotFound(_) => UnresolvedReferenceException,
            DeprecatedEnd { .. } => XDSRegistryDeprecatedDocumentError,
            InvalidOperation { .. } => XDSMetadataUpdateOperationError,
            OriginalInUpdate(_) | UnknownLid { .. } | Precondition { .. } => XDSMetadataUpdateError,
            WrongPreviousVersion { .. } => XDSMetadataVersionError,
            Reconciliation { .. } => XDSPatientIDReconciliationError,
            MissingDocument(_) | UnreadableDocument { .. } => XDSMissingDocument,
            MissingMetadata(_) => XDSMissingDocumentMetadata,
            WrongDigest { .. } => XDSRepositoryMetadataError,
            StillReferenced { .. } => ReferencesExistException,
            Orphaned(_) => XDSUnreferencedObjectException,
        }
    }
}

impl From<Violation> for RegistryError {
    fn from(violation: Violation) -> Self {
        Self::new(violation.code(), violation)
    }
}
