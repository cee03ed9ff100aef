//! Joins queries and retrieves in one type, since both take the same way through a gateway.

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Writer};

use crate::{AdhocQueryRequest, DocumentRequest, Malformed, ns};

/// Whether a message belongs to a query or to a retrieve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A query: ITI-18 or ITI-38.
    Query,
    /// A retrieve: ITI-43 or ITI-39.
    Retrieve,
}

/// The body of a query or a retrieve.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Request {
    /// An AdhocQueryRequest.
    Query(Box<AdhocQueryRequest>),
    /// The documents that a RetrieveDocumentSetRequest names.
    Retrieve(Vec<DocumentRequest>),
}

impl From<AdhocQueryRequest> for Request {
    fn from(query: AdhocQueryRequest) -> Self {
        Self::Query(Box::new(query))
    }
}

impl Request {
    /// Reads a request of the given kind from the element in a SOAP Body.
    pub fn read(kind: Kind, body: Element<'_>) -> Result<Self, Malformed> {
        match kind {
            Kind::Query => AdhocQueryRequest::read(body).map(Self::from),
            Kind::Retrieve => {
                DocumentRequest::read_all(body, ns::XDS, "RetrieveDocumentSetRequest")
                    .map(Self::Retrieve)
            }
        }
    }

    /// Writes the request as the element in a SOAP Body.
    pub fn write(&self, w: &mut Writer) {
        match self {
            Self::Query(query) => query.write(w),
            Self::Retrieve(items) => write_retrieve(w, items),
        }
    }

    /// Returns whether this is a query or a retrieve.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Query(_) => Kind::Query,
            Self::Retrieve(_) => Kind::Retrieve,
        }
    }

    /// Returns the requested documents. A query has none.
    pub fn documents(&self) -> &[DocumentRequest] {
        match self {
            Self::Query(_) => &[],
            Self::Retrieve(items) => items,
        }
    }

    /// Returns the query, unless this is a retrieve.
    pub fn query(&self) -> Option<&AdhocQueryRequest> {
        match self {
            Self::Query(query) => Some(query),
            Self::Retrieve(_) => None,
        }
    }
}

fn write_retrieve(w: &mut Writer, items: &[DocumentRequest]) {
    w.element("xds:RetrieveDocumentSetRequest")
        .attribute("xmlns:xds", ns::XDS)
        .children(|w| {
            for item in items {
                w.element("xds:DocumentRequest").children(|w| item.write(w));
            }
        });
}
