//! The server.

pub mod housekeeping;
pub mod inbound;
