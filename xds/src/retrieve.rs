//! The DocumentRequest and DocumentResponse elements of ITI-39 and ITI-43 (3.43.5).

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Writer};
use soap::{Attachment, Attachments};

use crate::malformed::{at_most_one, exactly_one, expect_element};
use crate::{ErrorCode, HomeCommunityId, LONG_NAME, Malformed, RegistryError, ns};

/// The maximum number of distinct documents in one request.
const MAX_DOCUMENTS: usize = 5_000;

/// The identifiers of one document. The repository's and the document's ids are opaque text.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DocumentRequest {
    /// The HomeCommunityId, if the message gives one.
    pub home: Option<HomeCommunityId>,
    /// The RepositoryUniqueId.
    pub repository: String,
    /// The DocumentUniqueId.
    pub document: String,
}

impl DocumentRequest {
    /// Reads the DocumentRequests in `request`, which must have this namespace and name.
    ///
    /// A document that is named more than once is returned once.
    pub fn read_all(
        request: Element<'_>,
        namespace: &str,
        name: &str,
    ) -> Result<Vec<Self>, Malformed> {
        expect_element(request, namespace, name)?;
        let mut seen = HashSet::new();
        let mut items = Vec::new();
        for child in request.children() {
            expect_element(child, ns::XDS, "DocumentRequest")?;
            let item = Self::read(child)?;
            if seen.insert(item.clone()) {
                items.push(item);
            }
        }
        match items.len() {
            0 => Err(Malformed::missing(request, "DocumentRequest")),
            1..=MAX_DOCUMENTS => Ok(items),
            _ => Err(Malformed::TooManyDocuments(MAX_DOCUMENTS)),
        }
    }

    fn read(item: Element<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            home: read_home(item)?,
            repository: required_long_name(item, "RepositoryUniqueId")?,
            document: required_long_name(item, "DocumentUniqueId")?,
        })
    }

    /// Writes the identifiers, without an element around them.
    pub(crate) fn write(&self, w: &mut Writer) {
        if let Some(home) = &self.home {
            w.element("xds:HomeCommunityId").text(home);
        }
        w.element("xds:RepositoryUniqueId").text(&self.repository);
        w.element("xds:DocumentUniqueId").text(&self.document);
    }

    /// Returns the `location` for an error about this document.
    ///
    /// ITI-43 locates an error at its document and ITI-39 at its community, so this names both.
    pub fn location(&self) -> String {
        match &self.home {
            Some(home) => format!("{home} {}", self.document),
            None => self.document.clone(),
        }
    }

    /// Makes an error that says why this document is not returned.
    pub fn error(&self, code: ErrorCode, cause: impl std::fmt::Display) -> RegistryError {
        RegistryError::new(code, format!("document {}: {cause}", self.document)).at(self.location())
    }

    /// Makes the error for a request that lacks a required HomeCommunityId.
    pub fn missing_home(&self) -> RegistryError {
        self.error(
            ErrorCode::XDSMissingHomeCommunityId,
            "the request gives no HomeCommunityId for it",
        )
    }

    /// Makes the error for a request that names an unknown repository.
    pub fn unknown_repository(&self) -> RegistryError {
        self.error(
            ErrorCode::XDSUnknownRepositoryId,
            format_args!("the repository {} is not known here", self.repository),
        )
    }
}

/// A retrieved document. `C` is the current form of its content, such as an element or an
/// attachment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DocumentResponse<C> {
    /// The identifiers of the document.
    pub id: DocumentRequest,
    /// The NewRepositoryUniqueId of an on-demand document (3.43.4.2.2).
    pub new_repository: Option<String>,
    /// The NewDocumentUniqueId of an on-demand document (3.43.4.2.2).
    pub new_document: Option<String>,
    /// The MIME type, which is empty if the source gave none.
    pub mime_type: String,
    /// The document itself.
    pub content: C,
}

impl<C> DocumentResponse<C> {
    /// Returns a copy that has `content` in place of the present content.
    pub fn with<D>(&self, content: D) -> DocumentResponse<D> {
        DocumentResponse {
            id: self.id.clone(),
            new_repository: self.new_repository.clone(),
            new_document: self.new_document.clone(),
            mime_type: self.mime_type.clone(),
            content,
        }
    }
}

impl<'a> DocumentResponse<Element<'a>> {
    pub(crate) fn read(item: Element<'a>) -> Result<Self, Malformed> {
        expect_element(item, ns::XDS, "DocumentResponse")?;
        Ok(Self {
            id: DocumentRequest::read(item)?,
            new_repository: long_name(item, "NewRepositoryUniqueId")?,
            new_document: long_name(item, "NewDocumentUniqueId")?,
            mime_type: long_name(item, "mimeType")?.unwrap_or_default(),
            content: exactly_one(item, ns::XDS, "Document")?,
        })
    }
}

impl DocumentResponse<Attachment> {
    pub(crate) fn write(&self, w: &mut Writer, attachments: &mut Attachments) {
        w.element("xds:DocumentResponse").children(|w| {
            self.id.write(w);
            if let Some(id) = &self.new_repository {
                w.element("xds:NewRepositoryUniqueId").text(id);
            }
            if let Some(id) = &self.new_document {
                w.element("xds:NewDocumentUniqueId").text(id);
            }
            w.element("xds:mimeType").text(&self.mime_type);
            w.element("xds:Document")
                .children(|w| attachments.include(w, self.content.clone()));
        });
    }
}

/// Reads the HomeCommunityId, which the Deferred supplement's samples spell `homeCommunityId`.
fn read_home(item: Element<'_>) -> Result<Option<HomeCommunityId>, Malformed> {
    let claimed = |text: String| HomeCommunityId::claimed(&text);
    let standard = long_name(item, "HomeCommunityId")?.map(claimed);
    let lower_case = long_name(item, "homeCommunityId")?.map(claimed);
    if standard.is_some() && lower_case.is_some() && standard != lower_case {
        return Err(Malformed::TwoHomes);
    }
    Ok(standard.or(lower_case))
}

fn required_long_name(item: Element<'_>, name: &'static str) -> Result<String, Malformed> {
    long_name(item, name)?.ok_or_else(|| Malformed::missing(item, name))
}

/// Reads the text of a child of the type `rim:LongName`. An empty child counts as absent.
fn long_name(item: Element<'_>, name: &'static str) -> Result<Option<String>, Malformed> {
    let Some(child) = at_most_one(item, ns::XDS, name)? else {
        return Ok(None);
    };
    let text = child.trimmed_text();
    if text.is_empty() {
        return Ok(None);
    }
    if text.chars().count() > LONG_NAME {
        return Err(Malformed::TooLong {
            name,
            limit: LONG_NAME,
        });
    }
    Ok(Some(text))
}
