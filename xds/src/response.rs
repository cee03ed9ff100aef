//! Reads the responses and Deferred Results of queries and retrieves.

use std::collections::BTreeSet;

use soap::xml::Element;

use crate::malformed::{exactly_one, expect_element};
use crate::{DocumentResponse, Kind, Malformed, RegistryError, RegistryResponse, ns};

/// The response or Deferred Results of a query or a retrieve, as the source sent them.
pub struct Response<'a> {
    /// The status, errors and slots.
    pub head: RegistryResponse,
    /// The registry objects that a query found.
    pub objects: Vec<Element<'a>>,
    /// The documents that a retrieve returned.
    pub documents: Vec<DocumentResponse<Element<'a>>>,
    /// The element that all this was read from.
    pub(crate) body: Element<'a>,
    /// Why some DocumentResponses could not be read.
    pub(crate) unreadable: Vec<Malformed>,
    /// How many objects it came with, before any were left out.
    pub(crate) object_count: usize,
}

impl<'a> Response<'a> {
    /// Reads a response of the given kind from the element in a SOAP Body.
    pub fn read(kind: Kind, body: Element<'a>) -> Result<Self, Malformed> {
        match kind {
            Kind::Query => Self::read_query_response(body),
            Kind::Retrieve => Self::read_retrieve_response(body),
        }
    }

    fn read_query_response(body: Element<'a>) -> Result<Self, Malformed> {
        expect_element(body, ns::QUERY, "AdhocQueryResponse")?;
        let head_children = body
            .children()
            .filter(|child| !child.is(ns::RIM, "RegistryObjectList"));
        let mut head = RegistryResponse::read_from(body, head_children)?;

        let mut objects = Vec::new();
        for list in body.children_named(ns::RIM, "RegistryObjectList") {
            for child in list.children() {
                // Errors that are misplaced among the objects are still errors.
                match child.name() {
                    "RegistryErrorList" => head
                        .errors
                        .extend(child.children().map(RegistryError::read)),
                    "RegistryError" => head.errors.push(RegistryError::read(child)),
                    _ => objects.push(child),
                }
            }
        }
        Ok(Self {
            head,
            object_count: objects.len(),
            objects,
            documents: Vec::new(),
            body,
            unreadable: Vec::new(),
        })
    }

    fn read_retrieve_response(body: Element<'a>) -> Result<Self, Malformed> {
        expect_element(body, ns::XDS, "RetrieveDocumentSetResponse")?;
        let head = exactly_one(body, ns::RS, "RegistryResponse")?;

        let mut documents = Vec::new();
        let mut unreadable = Vec::new();
        for child in body.children() {
            if child.is(ns::RS, "RegistryResponse") {
                continue;
            }
            match DocumentResponse::read(child) {
                Ok(document) => documents.push(document),
                Err(Malformed::TwoHomes) => return Err(Malformed::TwoHomes),
                Err(cause) => unreadable.push(cause),
            }
        }
        Ok(Self {
            head: RegistryResponse::read(head)?,
            objects: Vec::new(),
            documents,
            body,
            unreadable,
            object_count: 0,
        })
    }

    /// Returns the requestId of Deferred Results, even if the rest of them is not valid.
    pub fn request_id_in(body: Element<'_>) -> Option<String> {
        body.child(ns::RS, "RegistryResponse")
            .unwrap_or(body)
            .token("requestId")
    }

    /// Returns a hash that tells a repeated message from other results under the same MessageID.
    ///
    /// An honest repeat may differ in its bytes, but not in its objects and their status, its
    /// documents, its error codes or in being final.
    pub fn fingerprint(&self) -> String {
        let mut parts = BTreeSet::new();
        for object in &self.objects {
            let id = object.token("id").unwrap_or_default();
            let status = object.token("status").unwrap_or_default();
            parts.insert(format!("object {id} {status}"));
            for identifier in object.children_named(ns::RIM, "ExternalIdentifier") {
                let value = identifier.token("value").unwrap_or_default();
                parts.insert(format!("identifier {value}"));
            }
        }
        for document in &self.documents {
            let id = &document.id;
            parts.insert(format!("document {} {}", id.repository, id.document));
        }
        for error in &self.head.errors {
            parts.insert(format!("error {}", error.code));
        }
        parts.insert(format!("final {}", self.head.deferral.is_none()));
        crate::fingerprint(parts)
    }
}
