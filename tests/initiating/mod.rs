//! The Initiating Gateway: a consumer's request goes to the right communities, and their answers are merged.

mod patients;
mod query;
mod retrieve;
mod update;
