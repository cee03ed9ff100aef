//! The `query`, `retrieve`, `update` and `submit` commands make the command line an XDS client of any endpoint.

mod answers;
mod attributes;
mod connection;
mod connection_options;
mod parse;
mod query;
mod report;
mod retrieve;
mod submit;
mod update;

pub use query::Query;
pub use retrieve::Retrieve;
pub use submit::Submit;
pub use update::Update;
