//! Reads and writes the status and the RegistryErrors of a response (TF-3 4.2.4).

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Writer};

/// An error code that this gateway sends or looks for (TF-3 Table 4.2.4.1-2).
///
/// A variant's name is its spelling on the wire, so it must not be renamed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorCode {
    /// An update breaks the community's own policy.
    LocalPolicyRestrictionError,
    /// An object cannot be removed, because an Association refers to it.
    ReferencesExistException,
    /// An update changes an attribute that may not change.
    UnmodifiableMetadataError,
    /// A request refers to an object that does not exist.
    UnresolvedReferenceException,
    /// The document with this uniqueId is not available.
    XDSDocumentUniqueIdError,
    /// The registry already has an object with this uniqueId.
    XDSDuplicateUniqueIdInRegistry,
    /// A restricted update holds the original version of an object.
    XDSInvalidRequestException,
    /// An update has an annotation that is not allowed.
    XDSMetadataAnnotationError,
    /// An update changes the uniqueId.
    XDSMetadataIdentifierError,
    /// An update failed, and no more specific code applies.
    XDSMetadataUpdateError,
    /// An update cannot be decoded into known operations.
    XDSMetadataUpdateOperationError,
    /// An update does not name the current version as the previous one.
    XDSMetadataVersionError,
    /// A submitted DocumentEntry has no document.
    XDSMissingDocument,
    /// A submitted document has no DocumentEntry.
    XDSMissingDocumentMetadata,
    /// A required homeCommunityId is absent.
    XDSMissingHomeCommunityId,
    /// A document has the uniqueId of a registered one, but another hash.
    XDSNonIdenticalHash,
    /// A document has the uniqueId of a registered one, but another size.
    XDSNonIdenticalSize,
    /// A restricted update holds an object of a type that it may not change.
    XDSObjectTypeError,
    /// An update would leave patient ids inconsistent.
    XDSPatientIDReconciliationError,
    /// Objects that must have the same patient id do not.
    XDSPatientIdDoesNotMatch,
    /// The registry has too much to do.
    XDSRegistryBusy,
    /// A submitted Association refers to a deprecated DocumentEntry.
    XDSRegistryDeprecatedDocumentError,
    /// A uniqueId occurs more than once in a submission.
    XDSRegistryDuplicateUniqueIdInMessage,
    /// The registry failed, and no more specific code applies.
    XDSRegistryError,
    /// The registry found the metadata invalid.
    XDSRegistryMetadataError,
    /// The registry cannot be reached.
    XDSRegistryNotAvailable,
    /// The registry is low on resources.
    XDSRegistryOutOfResources,
    /// The repository has too much to do.
    XDSRepositoryBusy,
    /// The repository failed, and no more specific code applies.
    XDSRepositoryError,
    /// The repository found the metadata invalid.
    XDSRepositoryMetadataError,
    /// The repository is low on resources.
    XDSRepositoryOutOfResources,
    /// The results concern more than one patient.
    XDSResultNotSinglePatient,
    /// A required query parameter is absent.
    XDSStoredQueryMissingParam,
    /// A query has more parameters or values than it takes.
    XDSStoredQueryParamNumber,
    /// A community cannot be reached.
    XDSUnavailableCommunity,
    /// The homeCommunityId is not known.
    XDSUnknownCommunity,
    /// The patient id is not known.
    XDSUnknownPatientId,
    /// The repositoryUniqueId is not known.
    XDSUnknownRepositoryId,
    /// The id of the stored query is not known.
    XDSUnknownStoredQuery,
    /// A removal would leave an object that no Association refers to.
    XDSUnreferencedObjectException,
}

impl ErrorCode {
    fn wire_name(self) -> String {
        format!("{self:?}")
    }
}

/// The severity of a [`RegistryError`]. A variant's name ends its URN on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Severity {
    /// The requester should know of it, but nothing failed.
    Warning,
    /// The request failed, in whole or in part.
    Error,
}

impl Severity {
    pub(crate) fn urn(self) -> String {
        format!("urn:oasis:names:tc:ebxml-regrep:ErrorSeverityType:{self:?}")
    }

    /// Reads a severity by the last word of its URN. An unknown one counts as Error.
    fn read(urn: &str) -> Self {
        match urn.rsplit(':').next() {
            Some("Warning") => Self::Warning,
            _ => Self::Error,
        }
    }
}

/// The status of a response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    /// The request succeeded, perhaps with warnings.
    Success,
    /// A part of the request succeeded, and errors say what did not.
    PartialSuccess,
    /// The request failed.
    Failure,
}

impl Status {
    pub(crate) fn urn(self) -> &'static str {
        match self {
            Self::Success => "urn:oasis:names:tc:ebxml-regrep:ResponseStatusType:Success",
            Self::PartialSuccess => "urn:ihe:iti:2007:ResponseStatusType:PartialSuccess",
            Self::Failure => "urn:oasis:names:tc:ebxml-regrep:ResponseStatusType:Failure",
        }
    }

    /// Reads a status by the last word of its URN, since peers mix the two prefixes up.
    pub(crate) fn read(urn: &str) -> Option<Self> {
        match urn.rsplit(':').next()? {
            "Success" => Some(Self::Success),
            "PartialSuccess" => Some(Self::PartialSuccess),
            "Failure" => Some(Self::Failure),
            _ => None,
        }
    }
}

/// An error or a warning in a response.
///
/// It holds all that the schema allows in one, so a peer's error passes through whole.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegistryError {
    /// The `errorCode`. A peer's need not be an [`ErrorCode`].
    pub code: String,
    /// The `codeContext`, which explains the error to people.
    pub context: String,
    /// Whether this is an error or a warning.
    pub severity: Severity,
    /// Where the error arose, such as a community or a document.
    pub location: Option<String>,
    /// The text inside the element, which is usually empty.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub text: String,
}

impl RegistryError {
    /// Makes an error of the severity Error, without a location.
    pub fn new(code: ErrorCode, context: impl ToString) -> Self {
        Self {
            code: code.wire_name(),
            context: context.to_string(),
            severity: Severity::Error,
            location: None,
            text: String::new(),
        }
    }

    /// Sets the location.
    pub fn at(self, location: impl ToString) -> Self {
        Self {
            location: Some(location.to_string()),
            ..self
        }
    }

    /// Lowers the severity to Warning.
    pub fn warning(self) -> Self {
        Self {
            severity: Severity::Warning,
            ..self
        }
    }

    /// Whether the severity is Error.
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// Whether the error has this code.
    pub fn has_code(&self, code: ErrorCode) -> bool {
        self.code == code.wire_name()
    }

    /// Reads a RegistryError. A missing attribute gets a default, so that no error is lost.
    pub(crate) fn read(element: Element<'_>) -> Self {
        let code = element
            .token("errorCode")
            .unwrap_or_else(|| ErrorCode::XDSRegistryError.wire_name());
        let context = element.attribute("codeContext").unwrap_or_default();
        let severity = match element.token("severity") {
            Some(urn) => Severity::read(&urn),
            // This is the schema's default.
            None => Severity::Error,
        };
        Self {
            code,
            context: context.into_owned(),
            severity,
            location: element.token("location"),
            text: element.trimmed_text(),
        }
    }

    pub(crate) fn write(&self, w: &mut Writer) {
        w.element("rs:RegistryError")
            .attribute("errorCode", &self.code)
            .attribute("codeContext", &self.context)
            .attribute("severity", self.severity.urn())
            .optional("location", self.location.as_ref())
            .text(&self.text);
    }
}
