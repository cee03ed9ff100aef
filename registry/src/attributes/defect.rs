//! The ways in which an object's attributes can be wrong.

use xds::LONG_NAME;

/// The most characters in a LocalizedString, whose ebRIM type is FreeFormText.
pub const FREE_FORM_TEXT: usize = 1024;

/// Something that is wrong with the attributes of one object. Each variant's message describes it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Defect {
    #[error("{0} is required")]
    Missing(&'static str),
    #[error("{0} takes one value")]
    Repeated(&'static str),
    #[error("{0} is not allowed here")]
    Forbidden(&'static str),
    #[error("{name} must be {expected}")]
    Format {
        name: &'static str,
        expected: &'static str,
    },
    #[error("the slot {0} appears twice")]
    RepeatedSlot(String),
    #[error("the slot {0} is not defined here, and an extra slot's name must be a URN")]
    UnknownSlot(String),
    #[error("the classification or identifier {0} is not defined for this kind of object")]
    UnknownScheme(String),
    #[error(
        "a value is longer than ebRIM allows: {LONG_NAME} characters, or {FREE_FORM_TEXT} in a name or description"
    )]
    TooLong,
    #[error("serviceStartTime is after serviceStopTime")]
    ServiceTimes,
    #[error("an author needs an authorPerson, authorInstitution or authorTelecommunication")]
    EmptyAuthor,
    #[error("a RegistryPackage must be classified as a SubmissionSet or as a Folder")]
    Unclassified,
}
