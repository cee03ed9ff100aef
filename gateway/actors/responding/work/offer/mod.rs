//! The offer: what staff can release from a work item now.
//!
//! The page and the release are both made from it, so that a release is of exactly the rows that were shown.

mod build;
mod comparison;
mod contents;
mod query;
mod retrieve;
mod row;
mod sources;

pub use build::{build, build_in_time};
pub use contents::Offer;
pub use row::{Row, RowState, Source};
pub use sources::Freshness;
