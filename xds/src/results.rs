//! Merges and writes the results of a query or a retrieve.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use soap::xml::{Fragment, Writer};
use soap::{Attachment, Attachments};

use crate::mentions::DocumentIndex;
use crate::{
    Deferral, DocumentRequest, DocumentResponse, ErrorCode, Kind, RegistryError, RegistryResponse,
    Slot, Status, ns,
};

/// The results of a query or a retrieve, from one source or merged from many.
///
/// `C` is the current form of the documents' content.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Results<C> {
    /// The registry objects that a query found.
    pub objects: Vec<Fragment>,
    /// The documents that a retrieve returned.
    pub documents: Vec<DocumentResponse<C>>,
    /// The errors and warnings.
    pub errors: Vec<RegistryError>,
    /// The slots that sources put in their ResponseSlotList, besides those of a deferral.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slots: Vec<Slot>,
    /// Whether some source did not fail, though it may have had nothing to return.
    pub succeeded: bool,
}

impl<C> Default for Results<C> {
    fn default() -> Self {
        Self::failed([])
    }
}

impl<C> Results<C> {
    /// Makes results that hold nothing but these errors.
    pub fn failed(errors: impl IntoIterator<Item = RegistryError>) -> Self {
        Self {
            objects: Vec::new(),
            documents: Vec::new(),
            errors: errors.into_iter().collect(),
            slots: Vec::new(),
            succeeded: false,
        }
    }

    /// Makes the results of a request that failed as a whole.
    ///
    /// A query, which has no `documents`, gets `error`. A retrieve gets an error with the same
    /// code and context for each document.
    pub fn failed_for(documents: &[DocumentRequest], error: RegistryError) -> Self {
        if documents.is_empty() {
            return Self::failed([error]);
        }
        let error_for = |item: &DocumentRequest| RegistryError {
            code: error.code.clone(),
            ..item.error(ErrorCode::XDSRepositoryError, &error.context)
        };
        Self::failed(documents.iter().map(error_for))
    }

    /// Whether there is an error of the severity Error. Warnings do not count.
    pub fn has_errors(&self) -> bool {
        self.errors.iter().any(RegistryError::is_error)
    }

    /// Whether there is an object or a document.
    pub fn has_content(&self) -> bool {
        !self.objects.is_empty() || !self.documents.is_empty()
    }

    /// Returns the status of a response with these results.
    ///
    /// It is never Success beside an Error, and never Failure beside a result (TF-3 4.2.4.2).
    pub fn status(&self) -> Status {
        if !self.has_errors() {
            Status::Success
        } else if self.succeeded || self.has_content() {
            Status::PartialSuccess
        } else {
            Status::Failure
        }
    }

    /// Adds what one more source answered.
    pub fn merge(&mut self, other: Self) {
        self.succeeded |= other.status() != Status::Failure;
        self.objects.extend(other.objects);
        self.documents.extend(other.documents);
        self.errors.extend(other.errors);
        self.slots.extend(other.slots);
    }

    /// Says for each of `requested` whether it is settled: either the document is here, or the
    /// location of an Error mentions it.
    pub fn settles(&self, requested: &[DocumentRequest]) -> Vec<bool> {
        let returned: HashSet<_> = self.documents.iter().map(|document| &document.id).collect();
        let mut settled: Vec<_> = requested
            .iter()
            .map(|item| returned.contains(item))
            .collect();
        let index = DocumentIndex::new(requested);
        for error in &self.errors {
            if error.is_error()
                && let Some(location) = &error.location
            {
                for position in index.mentioned_in(location) {
                    settled[position] = true;
                }
            }
        }
        settled
    }

    /// Adds an error for each requested document that is not [settled](Self::settles).
    pub fn account_for(&mut self, requested: &[DocumentRequest], source: &str) {
        let settled = self.settles(requested);
        for (item, is_settled) in requested.iter().zip(settled) {
            if !is_settled {
                let cause = format_args!("{source} did not return it");
                self.errors
                    .push(item.error(ErrorCode::XDSRepositoryError, cause));
            }
        }
    }

    /// Gives each document the content at the same position in `contents`. Where that is an `Err`,
    /// an error takes the document's place.
    pub fn with_contents<D, E: std::fmt::Display>(
        self,
        contents: impl IntoIterator<Item = Result<D, E>>,
    ) -> Results<D> {
        let mut results = Results {
            objects: self.objects,
            documents: Vec::new(),
            errors: self.errors,
            slots: self.slots,
            succeeded: self.succeeded,
        };
        for (document, content) in self.documents.into_iter().zip(contents) {
            match content {
                Ok(content) => results.documents.push(document.with(content)),
                Err(cause) => results
                    .errors
                    .push(document.id.error(ErrorCode::XDSRepositoryError, cause)),
            }
        }
        results
    }

    /// Converts the content of each document.
    pub fn map<D>(self, convert: impl Fn(&C) -> D) -> Results<D> {
        let documents = self
            .documents
            .iter()
            .map(|document| document.with(convert(&document.content)))
            .collect();
        Results {
            objects: self.objects,
            documents,
            errors: self.errors,
            slots: self.slots,
            succeeded: self.succeeded,
        }
    }
}

/// The content of one response or Deferred Results message.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Answer<C> {
    /// The results that the message holds.
    pub results: Results<C>,
    /// The notice that more results will follow. A final message has none.
    pub deferral: Option<Deferral>,
}

impl<C> From<Results<C>> for Answer<C> {
    fn from(results: Results<C>) -> Self {
        Self {
            results,
            deferral: None,
        }
    }
}

impl Answer<Attachment> {
    /// Writes a response or, with a `request_id`, Deferred Results.
    pub fn write(
        &self,
        kind: Kind,
        request_id: Option<&str>,
        w: &mut Writer,
        attachments: &mut Attachments,
    ) {
        let head = RegistryResponse {
            status: self.results.status(),
            errors: self.results.errors.clone(),
            request_id: request_id.map(str::to_owned),
            deferral: self.deferral.clone(),
            slots: self.results.slots.clone(),
        };
        match kind {
            Kind::Query => self.write_query_response(&head, w),
            Kind::Retrieve => self.write_retrieve_response(&head, w, attachments),
        }
    }

    fn write_query_response(&self, head: &RegistryResponse, w: &mut Writer) {
        let tag = w
            .element("query:AdhocQueryResponse")
            .attribute("xmlns:query", ns::QUERY);
        head.write_as(tag, |w| {
            w.element("rim:RegistryObjectList")
                .attribute("xmlns:rim", ns::RIM)
                .children(|w| w.splice(&self.results.objects));
        });
    }

    fn write_retrieve_response(
        &self,
        head: &RegistryResponse,
        w: &mut Writer,
        attachments: &mut Attachments,
    ) {
        w.element("xds:RetrieveDocumentSetResponse")
            .attribute("xmlns:xds", ns::XDS)
            .children(|w| {
                head.write(w);
                for document in &self.results.documents {
                    document.write(w, attachments);
                }
            });
    }
}
