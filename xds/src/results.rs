//! Results of a query or a retrieve, from one source or merged from many.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use soap::xml::{Fragment, Writer};
use soap::{Attachment, Attachments};

use crate::mentions::Mentions;
use crate::{
    Deferral, DocumentRequest, DocumentResponse, ErrorCode, Kind, RegistryError, RegistryResponse,
    Slot, Status, ns,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Results<C> {
    pub objects: Vec<Fragment>,
    pub documents: Vec<DocumentResponse<C>>,
    pub errors: Vec<RegistryError>,
    /// What sources put in their ResponseSlotList besides a deferral.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slots: Vec<Slot>,
    /// Some source did not fail, though it may have had nothing to return.
    pub succeeded: bool,
}

impl<C> Default for Results<C> {
    fn default() -> Self {
        Self::failed([])
    }
}

impl<C> Results<C> {
    pub fn failed(errors: impl IntoIterator<Item = RegistryError>) -> Self {
        Self {
            objects: Vec::new(),
            documents: Vec::new(),
            errors: errors.into_iter().collect(),
            slots: Vec::new(),
            succeeded: false,
        }
    }

    /// `error` for a query; for a retrieve, one like it for each document.
    pub fn failed_for(documents: &[DocumentRequest], error: RegistryError) -> Self {
        let about = |item: &DocumentRequest| RegistryError {
            code: error.code.clone(),
            ..item.error(ErrorCode::XDSRepositoryError, &error.context)
        };
        if documents.is_empty() {
            Self::failed([error])
        } else {
            Self::failed(documents.iter().map(about))
        }
    }

    pub fn has_errors(&self) -> bool {
        self.errors.iter().any(RegistryError::is_error)
    }

    pub fn has_content(&self) -> bool {
        !self.objects.is_empty() || !self.documents.is_empty()
    }

    /// Never Success beside an Error, and never Failure beside a result (TF-3 4.2.4.2).
    pub fn status(&self) -> Status {
        match (self.has_errors(), self.succeeded || self.has_content()) {
            (false, _) => Status::Success,
            (true, true) => Status::PartialSuccess,
            (true, false) => Status::Failure,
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

    /// For each of `requested`, whether it is here, as a document or as an Error.
    pub fn settles(&self, requested: &[DocumentRequest]) -> Vec<bool> {
        let returned: HashSet<_> = self.documents.iter().map(|document| &document.id).collect();
        let mut settled: Vec<_> = requested
            .iter()
            .map(|item| returned.contains(item))
            .collect();
        let mentions = Mentions::of(requested);
        let locations = self
            .errors
            .iter()
            .filter(|error| error.is_error())
            .filter_map(|error| error.location.as_deref());
        locations
            .flat_map(|location| mentions.within(location))
            .for_each(|place| settled[place] = true);
        settled
    }

    /// Adds an error for each requested document that is here neither as a document nor as an error.
    pub fn account_for(&mut self, requested: &[DocumentRequest], source: &str) {
        for (item, _) in requested
            .iter()
            .zip(self.settles(requested))
            .filter(|(_, settled)| !settled)
        {
            self.errors.push(item.error(
                ErrorCode::XDSRepositoryError,
                format_args!("{source} did not return it"),
            ));
        }
    }

    /// Gives each document the content that stands at its place in `contents`, or an error instead.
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

/// What one message says: its results, and whether more will follow.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Answer<C> {
    pub results: Results<C>,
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
        let Self { results, deferral } = self;
        let head = RegistryResponse {
            status: results.status(),
            errors: results.errors.clone(),
            request_id: request_id.map(str::to_owned),
            deferral: deferral.clone(),
            slots: results.slots.clone(),
        };
        match kind {
            Kind::Query => head.write_as(
                w.element("query:AdhocQueryResponse")
                    .attribute("xmlns:query", ns::QUERY),
                |w| {
                    w.element("rim:RegistryObjectList")
                        .attribute("xmlns:rim", ns::RIM)
                        .children(|w| w.splice(&results.objects));
                },
            ),
            Kind::Retrieve => w
                .element("xds:RetrieveDocumentSetResponse")
                .attribute("xmlns:xds", ns::XDS)
                .children(|w| {
                    head.write(w);
                    results
                        .documents
                        .iter()
                        .for_each(|document| document.write(w, attachments));
                }),
        }
    }
}
