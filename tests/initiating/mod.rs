//! The Initiating Gateway: a consumer's request goes to the right communities, and their answers are merged.

mod patients;
mod query;
pub mod retrieve;
mod update;
