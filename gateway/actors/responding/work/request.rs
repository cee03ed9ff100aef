//! The requests that the backend gets on behalf of a leg.

use deferred_store::{Exchange, Leg};
use xds::{Request, ReturnType};

/// Returns the backend request for a leg: the query, or the documents that the leg still owes.
pub fn backend_request(exchange: &Exchange, leg: &Leg) -> Request {
    match exchange.request.as_ref().and_then(Request::query) {
        Some(query) => query.clone().into(),
        None => Request::Retrieve(leg.outstanding()),
    }
}

/// Like [`backend_request`], but for whole entries, which staff need whatever was asked for.
pub fn backend_request_for_staff(exchange: &Exchange, leg: &Leg) -> Request {
    let mut request = backend_request(exchange, leg);
    if let Request::Query(query) = &mut request {
        query.return_type = ReturnType::LeafClass;
    }
    request
}

/// The uniqueIds of the documents that a leg was asked for. A query has none.
pub fn requested_unique_ids(leg: &Leg) -> Vec<String> {
    leg.documents
        .iter()
        .map(|requested| requested.document.clone())
        .collect()
}
