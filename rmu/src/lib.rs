//! Restricted Update Document Set (ITI-92): where a request goes, and the rules it must meet. No I/O.
//!
//! Section numbers are those of the Restricted Metadata Update supplement, Rev. 1.2.

mod rules;

pub use rules::{Locks, check_request, check_successor};
use soap::xml::Element;
use xds::{ErrorCode, HomeCommunityId, RegistryError};

/// The rules of 3.92.4.1.3.5, in their order. The eleventh, valid metadata, is the registry's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error("no object of the submission has a home, so it cannot be forwarded")]
    MissingHome,
    #[error("the submission's objects name two communities, {0} and {1}")]
    TwoHomes(HomeCommunityId, HomeCommunityId),
    #[error("this gateway takes no updates for the community {0}")]
    UnknownHome(HomeCommunityId),
    #[error("{id} has AssociationPropagation \"no\", which a restricted update may not have")]
    NoPropagation { id: String },
    #[error("{id} is an original version: its lid is missing or equals its id")]
    OriginalVersion { id: String },
    #[error("{id} is not a DocumentEntry, and a restricted update changes nothing else")]
    NotAnEntry { id: String },
    #[error("{id} has the lid {lid}, which no DocumentEntry here has")]
    UnknownEntry { id: String, lid: String },
    #[error("the PreviousVersion of {id} is not the version that is current, which is {current}")]
    Version { id: String, current: String },
    #[error("{id} changes the uniqueId")]
    UniqueId { id: String },
    #[error("{id} changes the patientId")]
    PatientId { id: String },
    #[error("{id} changes {attribute}, which a restricted update may not change")]
    Unmodifiable { id: String, attribute: &'static str },
    #[error("{id} changes {attribute}, which this community's policy locks")]
    Locked { id: String, attribute: String },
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

/// The one community that the objects of a RegistryObjectList name, if they name any (rule 1).
pub fn target(objects: Element<'_>) -> Result<Option<HomeCommunityId>, Violation> {
    let mut homes = objects
        .children()
        .filter_map(|object| object.token("home"))
        .map(|home| HomeCommunityId::claimed(&home));
    let Some(first) = homes.next() else {
        return Ok(None);
    };
    match homes.find(|home| *home != first) {
        Some(other) => Err(Violation::TwoHomes(first, other)),
        None => Ok(Some(first)),
    }
}
