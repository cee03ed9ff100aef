//! How messages travel: listeners, TLS, outgoing calls, and the limits on them.

pub mod addresses;
pub mod listen;
pub mod outbound;
pub mod quota;
pub mod raw_copy;
pub mod tls;
