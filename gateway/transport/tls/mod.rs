//! Mutual TLS, in and out (ITI TF-2 3.19.6).
//!
//! [`Tls`] holds our certificate and whom we trust, and rustls's settings for listeners and clients are
//! made from it. An [`Identity`] says how one peer is recognised.

mod certificate;
mod error;
mod explain;
mod files;
mod provider;
mod revocation;
mod settings;
mod verify;

pub use certificate::{Certificate, Identity};
pub use error::Error;
pub use explain::{explain, refuses_our_certificate};
pub use files::{parse_key, read_certificates, read_key, read_revocation_lists};
pub use settings::{Tls, api_client, client};
pub use verify::Trust;
