//! Why TLS could not be set up from the files and settings that were given.

use std::path::PathBuf;

/// A mistake in the TLS set-up. Its text says how to mend it.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {0}: {1}")]
    Unreadable(PathBuf, std::io::Error),
    #[error("{0} holds no {1} in PEM or DER form")]
    WrongContent(PathBuf, &'static str),
    #[error(
        "{0} is protected by a passphrase; decrypt it with `openssl pkey`, and guard the file by its mode"
    )]
    Encrypted(PathBuf),
    #[error(
        "the key is not the certificate's, or cannot be used ({0}); give the key that the certificate was issued for"
    )]
    Key(rustls::Error),
    #[error(
        "{0} holds a revocation list that names a trusted authority, but whose signature cannot be verified with that authority's key; fetch it again"
    )]
    ListSignature(PathBuf),
    #[error(
        "{0} holds an indirect revocation list; give the list that each authority signs itself"
    )]
    IndirectList(PathBuf),
    #[error("{0}")]
    Setup(String),
}

impl Error {
    /// Wraps a library's error for which we have no better words.
    pub(super) fn setup(error: impl ToString) -> Self {
        Self::Setup(error.to_string())
    }
}
