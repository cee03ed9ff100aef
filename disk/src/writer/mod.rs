//! The one thread that writes to a database, for each engine. It commits jobs in groups.

pub mod local;
pub mod postgres;
