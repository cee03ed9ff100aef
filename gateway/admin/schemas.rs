//! The OpenAPI schemas of types from the library crates, which do not depend on utoipa.
//!
//! Each type here has the JSON form of the one that it stands for, and must change with it.

#![expect(dead_code, reason = "only the schemas of these types are used")]

use chrono::{DateTime, Utc};
use utoipa::ToSchema;

// Stands for `deferred_store::State`.
/// How far an exchange has come.
#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
pub enum State {
    Waiting,
    Delivering,
    Parked,
    Done,
}

// Stands for `deferred_store::Side`.
/// Who asked: a consumer on the initiating side, or a partner on the responding side.
#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
pub enum Side {
    Initiating,
    Responding,
}

// Stands for `xds::Kind`.
/// What a request asks for.
#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
pub enum Kind {
    Query,
    Retrieve,
}

// Stands for `deferred_store::Policy`.
/// Why a request waits for staff.
#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
pub enum Policy {
    Review,
    Archive,
}

// Stands for the words that a summary has for `deferred_store::Party`.
/// Who owes the results of a leg.
#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
pub enum Party {
    Partner,
    Backend,
    Staff,
}

// Stands for the words that a summary has for `deferred_store::LegState`.
/// How far a leg has come.
#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
pub enum LegState {
    Asked,
    Deferred,
    Finished,
}

// Stands for the codes that a scan may have.
/// The confidentiality of a scan: normal, restricted or very restricted.
#[derive(ToSchema)]
pub enum Confidentiality {
    N,
    R,
    V,
}

// Stands for `deferred_store::Event`.
/// Something that happened to an exchange.
#[derive(ToSchema)]
pub struct Event {
    at: DateTime<Utc>,
    text: String,
    /// How often it happened in a row; `at` is the last time.
    times: u32,
}

// Stands for `xds::rim::Code`.
/// A coded value of a document's metadata.
#[derive(ToSchema)]
pub struct Code {
    code: String,
    scheme: String,
    display: String,
}
