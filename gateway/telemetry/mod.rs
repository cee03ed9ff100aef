//! What the gateway tells those who run it: the log, metrics and trace ids. None of it holds patient data.

pub mod logging;
pub mod metrics;
pub mod trace;
