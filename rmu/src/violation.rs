//! Names each rule that a restricted update can break, and maps it to its error code.

use xds::{ErrorCode, HomeCommunityId, RegistryError};

/// A broken rule of 3.92.4.1.3.5.
///
/// The variants are in the order of the rules. The eleventh rule, valid metadata, is left to the
/// registry.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    /// No object names a community (rule 1).
    #[error("no object of the submission has a home, so it cannot be forwarded")]
    MissingHome,
    /// The objects name these two different communities (rule 1).
    #[error("the submission's objects name two communities, {0} and {1}")]
    TwoHomes(HomeCommunityId, HomeCommunityId),
    /// The objects name a community for which this gateway takes no updates (rule 1).
    #[error("this gateway takes no updates for the community {0}")]
    UnknownHome(HomeCommunityId),
    /// An entry's membership turns AssociationPropagation off (rule 2).
    #[error("{id} has AssociationPropagation \"no\", which a restricted update may not have")]
    NoPropagation {
        /// The id of the submitted entry.
        id: String,
    },
    /// An entry is a first version, and so updates nothing (rule 3).
    #[error("{id} is an original version: its lid is missing or equals its id")]
    OriginalVersion {
        /// The id of the submitted entry.
        id: String,
    },
    /// The submission holds a Folder, or an Association other than an entry's membership (rule 4).
    #[error("{id} is not a DocumentEntry, and a restricted update changes nothing else")]
    NotAnEntry {
        /// The id of the submitted object.
        id: String,
    },
    /// The registry has no DocumentEntry with an entry's logicalID (rule 5).
    #[error("{id} has the lid {lid}, which no DocumentEntry here has")]
    UnknownEntry {
        /// The id of the submitted entry.
        id: String,
        /// The logicalID that it names.
        lid: String,
    },
    /// An entry's PreviousVersion is not the current version (rule 6).
    #[error("the PreviousVersion of {id} is not the version that is current, which is {current}")]
    Version {
        /// The id of the submitted entry.
        id: String,
        /// The number of the current version, or `none`.
        current: String,
    },
    /// An entry changes the uniqueId (rule 7).
    #[error("{id} changes the uniqueId")]
    UniqueId {
        /// The id of the submitted entry.
        id: String,
    },
    /// An entry changes the patientId (rule 8).
    #[error("{id} changes the patientId")]
    PatientId {
        /// The id of the submitted entry.
        id: String,
    },
    /// An entry changes an attribute that no restricted update may change (rule 9).
    #[error("{id} changes {attribute}, which a restricted update may not change")]
    Unmodifiable {
        /// The id of the submitted entry.
        id: String,
        /// The name of the attribute.
        attribute: &'static str,
    },
    /// An entry changes an attribute that local policy locks (rule 10).
    #[error("{id} changes {attribute}, which this community's policy locks")]
    Locked {
        /// The id of the submitted entry.
        id: String,
        /// The name of the attribute or slot.
        attribute: String,
    },
}

impl From<Violation> for RegistryError {
    fn from(violation: Violation) -> Self {
        let code = match violation {
            Violation::MissingHome => ErrorCode::XDSMissingHomeCommunityId,
            Violation::TwoHomes(..) | Violation::UnknownHome(_) => ErrorCode::XDSUnknownCommunity,
            Violation::NoPropagation { .. } => ErrorCode::XDSMetadataAnnotationError,
            Violation::OriginalVersion { .. } => ErrorCode::XDSInvalidRequestException,
            Violation::NotAnEntry { .. } => ErrorCode::XDSObjectTypeError,
            Violation::UnknownEntry { .. } => ErrorCode::UnresolvedReferenceException,
            Violation::Version { .. } => ErrorCode::XDSMetadataVersionError,
            Violation::UniqueId { .. } => ErrorCode::XDSMetadataIdentifierError,
            Violation::PatientId { .. } => ErrorCode::XDSPatientIDReconciliationError,
            Violation::Unmodifiable { .. } => ErrorCode::UnmodifiableMetadataError,
            Violation::Locked { .. } => ErrorCode::LocalPolicyRestrictionError,
        };
        Self::new(code, violation)
    }
}
