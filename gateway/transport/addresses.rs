//! Where consumers and partners reach this gateway, and which transaction goes to which path.

use deferred_store::Side;
use xds::transaction::{
    ITI_18, ITI_18_RESULTS, ITI_38, ITI_38_RESULTS, ITI_39, ITI_39_RESULTS, ITI_43, ITI_43_RESULTS,
};
use xds::{Kind, Transaction};

/// Where partners send the Deferred Results of a query.
pub const QUERY_RESULTS: &str = "/iti38/deferred-results";
/// Where partners send the Deferred Results of a retrieve.
pub const RETRIEVE_RESULTS: &str = "/iti39/deferred-results";
/// Where the reply to any asynchronous call of ours goes, on both listeners.
pub const REPLIES: &str = "/replies";

/// The base URLs of the two SOAP listeners, without a final slash.
#[derive(Clone)]
pub struct Addresses {
    pub local: String,
    pub partner: String,
}

impl Addresses {
    /// The URL of one of our paths: for consumers on the initiating side, for partners on the responding side.
    pub fn url(&self, side: Side, path: &str) -> String {
        match side {
            Side::Initiating => format!("{}{path}", self.local),
            Side::Responding => format!("{}{path}", self.partner),
        }
    }
}

/// The transaction in which a query or a retrieve is put to a gateway on this side.
pub fn request_transaction(side: Side, kind: Kind) -> &'static Transaction {
    match (side, kind) {
        (Side::Initiating, Kind::Query) => ITI_18,
        (Side::Initiating, Kind::Retrieve) => ITI_43,
        (Side::Responding, Kind::Query) => ITI_38,
        (Side::Responding, Kind::Retrieve) => ITI_39,
    }
}

/// The transaction that carries the Deferred Results of a query or a retrieve on this side.
pub fn results_transaction(side: Side, kind: Kind) -> &'static Transaction {
    match (side, kind) {
        (Side::Initiating, Kind::Query) => ITI_18_RESULTS,
        (Side::Initiating, Kind::Retrieve) => ITI_43_RESULTS,
        (Side::Responding, Kind::Query) => ITI_38_RESULTS,
        (Side::Responding, Kind::Retrieve) => ITI_39_RESULTS,
    }
}

/// The path at which the gateway is asked for a query or a retrieve, also if it answers with Deferred Results.
/// It is empty for any other transaction.
pub fn path_of(transaction: &Transaction) -> &'static str {
    match transaction.number {
        "ITI-18" => "/iti18",
        "ITI-43" => "/iti43",
        "ITI-38" => "/iti38",
        "ITI-39" => "/iti39",
        _ => "",
    }
}
