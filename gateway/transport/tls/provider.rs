//! The cryptography behind every handshake and every check of a certificate.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

/// The algorithms of aws-lc, as rustls offers them by default.
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}
