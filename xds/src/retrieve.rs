//! The items of ITI-39 and ITI-43 (3.43.5).

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Writer};
use soap::{Attachment, Attachments};

use crate::error::{at_most_one, exactly_one, expect};
use crate::{ErrorCode, HomeCommunityId, LONG_NAME, Malformed, RegistryError, ns};

const MAX_DOCUMENTS: usize = 5_000;

/// Names one document. The repository's and the document's ids are opaque text.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DocumentRequest {
    pub home: Option<HomeCommunityId>,
    pub repository: String,
    pub document: String,
}

impl DocumentRequest {
    /// The items of a request, each once.
    pub fn read_all(
        request: Element<'_>,
        namespace: &str,
        name: &str,
    ) -> Result<Vec<Self>, Malformed> {
        let mut seen = std::collections::HashSet::new();
        let mut all = Vec::new();
        for child in expect(request, namespace, name)?.children() {
            let item = Self::read(expect(child, ns::XDS, "DocumentRequest")?)?;
            all.extend(seen.insert(item.clone()).then_some(item));
        }
        match all.len() {
            0 => Err(Malformed::missing(request, "DocumentRequest")),
            1..=MAX_DOCUMENTS => Ok(all),
            _ => Err(Malformed::TooManyDocuments(MAX_DOCUMENTS)),
        }
    }

    fn read(item: Element<'_>) -> Result<Self, Malformed> {
        // The Deferred supplement's samples spell it in lower case.
        let home = |name| Ok(long_name(item, name)?.map(|home| HomeCommunityId::claimed(&home)));
        let home = match (home("HomeCommunityId")?, home("homeCommunityId")?) {
            (Some(one), Some(other)) if one != other => return Err(Malformed::TwoHomes),
            (one, other) => one.or(other),
        };
        let id = |name| long_name(item, name)?.ok_or_else(|| Malformed::missing(item, name));
        Ok(Self {
            home,
            repository: id("RepositoryUniqueId")?,
            document: id("DocumentUniqueId")?,
        })
    }

    pub(crate) fn write(&self, w: &mut Writer) {
        self.home
            .iter()
            .for_each(|home| w.element("xds:HomeCommunityId").text(home));
        w.element("xds:RepositoryUniqueId").text(&self.repository);
        w.element("xds:DocumentUniqueId").text(&self.document);
    }

    /// ITI-43 locates an error at its document and ITI-39 at its community, so we name both.
    pub fn location(&self) -> String {
        match &self.home {
            Some(home) => format!("{home} {}", self.document),
            None => self.document.clone(),
        }
    }

    /// Says that this document does not come, and why.
    pub fn error(&self, code: ErrorCode, cause: impl std::fmt::Display) -> RegistryError {
        RegistryError::new(code, format!("document {}: {cause}", self.document)).at(self.location())
    }

    pub fn missing_home(&self) -> RegistryError {
        self.error(
            ErrorCode::XDSMissingHomeCommunityId,
            "the request gives no HomeCommunityId for it",
        )
    }

    pub fn unknown_repository(&self) -> RegistryError {
        self.error(
            ErrorCode::XDSUnknownRepositoryId,
            format_args!("the repository {} is not known here", self.repository),
        )
    }
}

/// A document, with its content in whatever form it has at the moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DocumentResponse<C> {
    pub id: DocumentRequest,
    /// Set for an on-demand document (3.43.4.2.2).
    pub new_repository: Option<String>,
    pub new_document: Option<String>,
    pub mime_type: String,
    pub content: C,
}

impl<C> DocumentResponse<C> {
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
            self.new_repository
                .iter()
                .for_each(|id| w.element("xds:NewRepositoryUniqueId").text(id));
            self.new_document
                .iter()
                .for_each(|id| w.element("xds:NewDocumentUniqueId").text(id));
            w.element("xds:mimeType").text(&self.mime_type);
            w.element("xds:Document")
                .children(|w| attachments.include(w, self.content.clone()));
        });
    }
}

fn long_name(item: Element<'_>, name: &'static str) -> Result<Option<String>, Malformed> {
    match at_most_one(item, ns::XDS, name)?.map(Element::trimmed_text) {
        Some(text) if text.chars().count() > LONG_NAME => Err(Malformed::TooLong {
            name,
            limit: LONG_NAME,
        }),
        text => Ok(text.filter(|text| !text.is_empty())),
    }
}
