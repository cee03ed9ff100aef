//! Statuses and RegistryErrors (TF-3 4.2.4).

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Writer};

/// The codes that we send, spelt as on the wire (TF-3 Table 4.2.4.1-2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorCode {
    LocalPolicyRestrictionError,
    ReferencesExistException,
    UnmodifiableMetadataError,
    UnresolvedReferenceException,
    XDSDocumentUniqueIdError,
    XDSDuplicateUniqueIdInRegistry,
    XDSInvalidRequestException,
    XDSMetadataAnnotationError,
    XDSMetadataIdentifierError,
    XDSMetadataUpdateError,
    XDSMetadataUpdateOperationError,
    XDSMetadataVersionError,
    XDSMissingDocument,
    XDSMissingDocumentMetadata,
    XDSMissingHomeCommunityId,
    XDSNonIdenticalHash,
    XDSNonIdenticalSize,
    XDSObjectTypeError,
    XDSPatientIDReconciliationError,
    XDSPatientIdDoesNotMatch,
    XDSRegistryBusy,
    XDSRegistryDeprecatedDocumentError,
    XDSRegistryDuplicateUniqueIdInMessage,
    XDSRegistryError,
    XDSRegistryMetadataError,
    XDSRegistryNotAvailable,
    XDSRegistryOutOfResources,
    XDSRepositoryBusy,
    XDSRepositoryError,
    XDSRepositoryMetadataError,
    XDSRepositoryOutOfResources,
    XDSResultNotSinglePatient,
    XDSStoredQueryMissingParam,
    XDSStoredQueryParamNumber,
    XDSUnavailableCommunity,
    XDSUnknownCommunity,
    XDSUnknownPatientId,
    XDSUnknownRepositoryId,
    XDSUnknownStoredQuery,
    XDSUnreferencedObjectException,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Severity {
    Warning,
    Error,
}

impl Severity {
    pub(crate) fn urn(self) -> String {
        format!("urn:oasis:names:tc:ebxml-regrep:ErrorSeverityType:{self:?}")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    Success,
    PartialSuccess,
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

    /// By its last word, since peers mix the two prefixes up.
    pub(crate) fn read(urn: &str) -> Option<Self> {
        match urn.rsplit(':').next()? {
            "Success" => Some(Self::Success),
            "PartialSuccess" => Some(Self::PartialSuccess),
            "Failure" => Some(Self::Failure),
            _ => None,
        }
    }
}

/// Holds all that the schema allows in one, so a peer's error passes through whole.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegistryError {
    pub code: String,
    pub context: String,
    pub severity: Severity,
    pub location: Option<String>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub text: String,
}

impl RegistryError {
    pub fn new(code: ErrorCode, context: impl ToString) -> Self {
        let (code, context) = (format!("{code:?}"), context.to_string());
        Self {
            code,
            context,
            severity: Severity::Error,
            location: None,
            text: String::new(),
        }
    }

    pub fn at(self, location: impl ToString) -> Self {
        Self {
            location: Some(location.to_string()),
            ..self
        }
    }

    pub fn warning(self) -> Self {
        Self {
            severity: Severity::Warning,
            ..self
        }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    pub fn has_code(&self, code: ErrorCode) -> bool {
        self.code == format!("{code:?}")
    }

    pub(crate) fn read(element: Element<'_>) -> Self {
        // The schema's default is Error, and so is anything that we do not know.
        let warning = element
            .token("severity")
            .is_some_and(|urn| urn.rsplit(':').next() == Some("Warning"));
        Self {
            code: element
                .token("errorCode")
                .unwrap_or_else(|| format!("{:?}", ErrorCode::XDSRegistryError)),
            context: element
                .attribute("codeContext")
                .unwrap_or_default()
                .into_owned(),
            severity: if warning {
                Severity::Warning
            } else {
                Severity::Error
            },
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

/// Why a well-formed body is not the message that it should be. Quotes no values, so it is safe to log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("expected {expected}, but found {found}")]
    WrongElement { expected: String, found: String },
    #[error("{parent} has no {name}")]
    Missing { parent: String, name: &'static str },
    #[error("{parent} has more than one {name}")]
    Repeated { parent: String, name: &'static str },
    #[error("{parent} may not hold {found}")]
    Unexpected { parent: String, found: String },
    #[error("{name} is longer than {limit} characters")]
    TooLong { name: &'static str, limit: usize },
    #[error("{name} must be {expected}")]
    Value {
        name: &'static str,
        expected: &'static str,
    },
    #[error("HomeCommunityId and homeCommunityId are both present, and differ")]
    TwoHomes,
    #[error("the request names more documents than the limit of {0}")]
    TooManyDocuments(usize),
}

impl Malformed {
    pub(crate) fn missing(parent: Element<'_>, name: &'static str) -> Self {
        Self::Missing {
            parent: parent.name().to_owned(),
            name,
        }
    }

    pub(crate) fn unexpected(parent: Element<'_>, child: Element<'_>) -> Self {
        Self::Unexpected {
            parent: parent.name().to_owned(),
            found: expanded_name(child),
        }
    }
}

impl From<Malformed> for soap::Fault {
    fn from(error: Malformed) -> Self {
        Self::sender(error)
    }
}

fn expanded_name(element: Element<'_>) -> String {
    format!("{{{}}}{}", element.namespace(), element.name())
}

pub(crate) fn expect<'a>(
    element: Element<'a>,
    namespace: &str,
    name: &str,
) -> Result<Element<'a>, Malformed> {
    match element.is(namespace, name) {
        true => Ok(element),
        false => Err(Malformed::WrongElement {
            expected: format!("{{{namespace}}}{name}"),
            found: expanded_name(element),
        }),
    }
}

pub(crate) fn at_most_one<'a>(
    parent: Element<'a>,
    namespace: &str,
    name: &'static str,
) -> Result<Option<Element<'a>>, Malformed> {
    let mut found = parent.children_named(namespace, name);
    match (found.next(), found.next()) {
        (first, None) => Ok(first),
        _ => Err(Malformed::Repeated {
            parent: parent.name().to_owned(),
            name,
        }),
    }
}

pub(crate) fn exactly_one<'a>(
    parent: Element<'a>,
    namespace: &str,
    name: &'static str,
) -> Result<Element<'a>, Malformed> {
    at_most_one(parent, namespace, name)?.ok_or_else(|| Malformed::missing(parent, name))
}

pub(crate) fn required(element: Element<'_>, attribute: &'static str) -> Result<String, Malformed> {
    element
        .token(attribute)
        .ok_or_else(|| Malformed::missing(element, attribute))
}
