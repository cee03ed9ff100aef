//! Every rule that a submission, an update or a removal can break, and its error code.

use xds::rim::ListError;
use xds::{ErrorCode, RegistryError};

use crate::metadata::Defect;

/// Why a change was not made.
pub enum Refusal {
    Errors(Vec<RegistryError>),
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

/// The first field of a variant is the id of the object at fault.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error(transparent)]
    Unreadable(ListError),
    #[error("{0}: {1}")]
    Metadata(String, Defect),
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
    #[error("{0} has the uniqueId {1}, which another object in the registry has")]
    UniqueIdInUse(String, String),
    #[error("{0} has the uniqueId {1}, which a DocumentEntry of the other objectType has")]
    UniqueIdOfOtherType(String, String),
    #[error("the document {0} is known with another hash")]
    OtherHash(String),
    #[error("the document {0} is known with another size")]
    OtherSize(String),
    #[error("the patient {0} is not known here")]
    UnknownPatient(String),
    #[error("{0} joins objects of two patients, {1} and {2}")]
    TwoPatients(String, String, String),
    #[error("{0} has an objectType that this transaction does not take")]
    WrongEntryType(String),
    #[error(
        "{0} has a lid other than its id, so it is a new version; send it with ITI-57 or ITI-92"
    )]
    NotOriginal(String),
    #[error("{0} needs exactly one HasMember association from the SubmissionSet")]
    NotAMember(String),
    #[error("{0} must have the SubmissionSetStatus {1}")]
    SetStatus(String, &'static str),
    #[error("{0} refers to {1}, which is not found where it must be")]
    Unresolved(String, String),
    #[error("{0} has a type that is unknown, or that does not join these two objects")]
    WrongEnds(String),
    #[error("{0} refers to {1}, which is deprecated")]
    Deprecated(String, String),
    #[error("{0} is an addendum to a transformation")]
    AddendumToTransformation(String),

    #[error("{0} is an original version, its lid being missing or its id; register it with ITI-42")]
    Original(String),
    #[error("{0} is no metadata update operation: {1}")]
    Operation(String, &'static str),
    #[error("{0} has the lid {1}, which no object of its kind has")]
    UnknownLid(String, String),
    #[error("the PreviousVersion of {0} is not the version that is current, which is {1}")]
    Version(String, String),
    #[error("{0} cannot be applied: {1}")]
    Precondition(String, &'static str),
    #[error("the update would leave {0} joining objects of two patients, {1} and {2}")]
    Reconciliation(String, String, String),

    #[error("{0} has no Document")]
    MissingDocument(String),
    #[error("the Document {0} has no DocumentEntry of its own")]
    MissingMetadata(String),
    #[error("the Document of {0} cannot be read: {1}")]
    UnreadableDocument(String, soap::Error),
    #[error("the {1} of {0} is not that of its Document, which is {2}")]
    WrongDigest(String, &'static str, String),

    #[error("{0} is not in the registry")]
    NotFound(String),
    #[error("{0} cannot be removed without the association {1}")]
    StillReferenced(String, String),
    #[error("{0} would be left without any association")]
    Orphaned(String),
}

impl From<Violation> for RegistryError {
    fn from(violation: Violation) -> Self {
        use ErrorCode::*;
        use Violation::*;
        let code = match violation {
            Unreadable(_)
            | Metadata(..)
            | SetCount(_)
            | EmptySet(_)
            | BadUuid(_)
            | RepeatedId(_)
            | IdInUse(_)
            | UniqueIdOfOtherType(..)
            | WrongEntryType(_)
            | NotOriginal(_)
            | NotAMember(_)
            | SetStatus(..)
            | WrongEnds(_)
            | AddendumToTransformation(_) => XDSRegistryMetadataError,
            RepeatedUniqueId(_) => XDSRegistryDuplicateUniqueIdInMessage,
            UniqueIdInUse(..) => XDSDuplicateUniqueIdInRegistry,
            OtherHash(_) => XDSNonIdenticalHash,
            OtherSize(_) => XDSNonIdenticalSize,
            UnknownPatient(_) => XDSUnknownPatientId,
            TwoPatients(..) => XDSPatientIdDoesNotMatch,
            Unresolved(..) | NotFound(_) => UnresolvedReferenceException,
            Deprecated(..) => XDSRegistryDeprecatedDocumentError,
            Operation(..) => XDSMetadataUpdateOperationError,
            Original(_) | UnknownLid(..) | Precondition(..) => XDSMetadataUpdateError,
            Version(..) => XDSMetadataVersionError,
            Reconciliation(..) => XDSPatientIDReconciliationError,
            MissingDocument(_) | UnreadableDocument(..) => XDSMissingDocument,
            MissingMetadata(_) => XDSMissingDocumentMetadata,
            WrongDigest(..) => XDSRepositoryMetadataError,
            StillReferenced(..) => ReferencesExistException,
            Orphaned(_) => XDSUnreferencedObjectException,
        };
        Self::new(code, violation)
    }
}
