//! Trust through an authority, or directly in a listed certificate (ITI TF-2 3.19.6.1).

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

use super::certificate::{Certificate, Identity};
use super::revocation::{Revocations, is_wrong_name};

/// How far the certificate of a caller is trusted.
#[derive(Clone, Copy, PartialEq)]
pub enum Trust {
    /// A trusted authority vouches for it, and so for the names in it.
    ByAuthority,
    /// No authority vouches for it. It may carry any name, and counts only as a peer's own `cert`.
    OnlyIfListed,
}

/// Leaves the handshake's signatures to `self.authorities`.
///
/// Proof of the key is checked in the same way, however the certificate came to be trusted.
macro_rules! verify_signatures_as_usual {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.authorities
                .verify_tls12_signature(message, certificate, signature)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.authorities
                .verify_tls13_signature(message, certificate, signature)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.authorities.supported_verify_schemes()
        }
    };
}

/// Accepts a listed certificate if it is valid now and not revoked.
///
/// It needs no authority, but its authority can still revoke it.
pub fn check_listed<T>(
    certificate: &Certificate,
    by_authority: Result<T, Error>,
) -> Result<(), Error> {
    match by_authority {
        Err(revoked @ Error::InvalidCertificate(CertificateError::Revoked)) => Err(revoked),
        _ if certificate.is_current() => Ok(()),
        _ => Err(CertificateError::Expired.into()),
    }
}

/// Verifies the certificate of a caller.
#[derive(Debug)]
pub struct ClientVerifier {
    pub authorities: Arc<dyn ClientCertVerifier>,
    pub revocations: Arc<Revocations>,
    /// The certificates that are trusted without an authority.
    pub listed: Vec<Certificate>,
}

impl ClientCertVerifier for ClientVerifier {
    /// Names our authorities to the client, unless some certificate is listed. A client may hold back a
    /// certificate whose issuer is not among the hints.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        if self.listed.is_empty() {
            self.authorities.root_hint_subjects()
        } else {
            &[]
        }
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let by_authority = self.revocations.verify(leaf, chain, |usable| {
            self.authorities.verify_client_cert(leaf, usable, now)
        });
        let Some(listed) = self.listed.iter().find(|listed| listed.der == *leaf) else {
            return by_authority;
        };
        check_listed(listed, by_authority)?;
        Ok(ClientCertVerified::assertion())
    }

    verify_signatures_as_usual!();
}

/// Verifies the certificate of a server that we call.
#[derive(Debug)]
pub struct ServerVerifier {
    pub authorities: Arc<WebPkiServerVerifier>,
    pub revocations: Arc<Revocations>,
    /// How the server is recognised, if not by the host name in its URL alone.
    pub expected: Option<Identity>,
}

impl ServerCertVerifier for ServerVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let by_authority = self.revocations.verify(leaf, chain, |usable| {
            self.authorities
                .verify_server_cert(leaf, usable, host, ocsp, now)
        });
        match &self.expected {
            Some(Identity::Exactly(listed)) => {
                if listed.der != *leaf {
                    return Err(CertificateError::ApplicationVerificationFailure.into());
                }
                check_listed(listed, by_authority)?;
                Ok(ServerCertVerified::assertion())
            }
            Some(Identity::Name(name)) => {
                // The host name is checked last, so the chain is good if only that is wrong. And
                // `cert_name` says who the server is as well as a host name does.
                if by_authority.as_ref().is_err_and(is_wrong_name)
                    && Certificate::parse(leaf).is_some_and(|shown| shown.has_name(name))
                {
                    return Ok(ServerCertVerified::assertion());
                }
                by_authority
            }
            None => by_authority,
        }
    }

    verify_signatures_as_usual!();
}
