//! A query or a retrieve: the two requests that share one way through a gateway.

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Writer};

use crate::{AdhocQueryRequest, DocumentRequest, Malformed, ns};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Query,
    Retrieve,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Request {
    Query(Box<AdhocQueryRequest>),
    Retrieve(Vec<DocumentRequest>),
}

impl From<AdhocQueryRequest> for Request {
    fn from(query: AdhocQueryRequest) -> Self {
        Self::Query(Box::new(query))
    }
}

impl Request {
    pub fn read(kind: Kind, body: Element<'_>) -> Result<Self, Malformed> {
        match kind {
            Kind::Query => AdhocQueryRequest::read(body).map(Self::from),
            Kind::Retrieve => {
                DocumentRequest::read_all(body, ns::XDS, "RetrieveDocumentSetRequest")
                    .map(Self::Retrieve)
            }
        }
    }

    pub fn write(&self, w: &mut Writer) {
        match self {
            Self::Query(query) => query.write(w),
            Self::Retrieve(items) => w
                .element("xds:RetrieveDocumentSetRequest")
                .attribute("xmlns:xds", ns::XDS)
                .children(|w| {
                    items.iter().for_each(|item| {
                        w.element("xds:DocumentRequest").children(|w| item.write(w))
                    });
                }),
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Query(_) => Kind::Query,
            Self::Retrieve(_) => Kind::Retrieve,
        }
    }

    /// None, for a query.
    pub fn documents(&self) -> &[DocumentRequest] {
        match self {
            Self::Query(_) => &[],
            Self::Retrieve(items) => items,
        }
    }

    pub fn query(&self) -> Option<&AdhocQueryRequest> {
        match self {
            Self::Query(query) => Some(query),
            Self::Retrieve(_) => None,
        }
    }
}
