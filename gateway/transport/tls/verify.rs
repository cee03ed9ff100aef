//! Trust through an authority, or directly in a listed certificate (ITI TF-2 3.19.6.1).

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

use super::{Certificate, Identity, Revocations};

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

/// A listed certificate needs no authority, but its authority can still revoke it.
fn check_listed<T>(certificate: &Certificate, by_authority: Result<T, Error>) -> Result<(), Error> {
    match by_authority {
        Err(revoked @ Error::InvalidCertificate(CertificateError::Revoked)) => Err(revoked),
        _ if certificate.is_current() => Ok(()),
        _ => Err(CertificateError::Expired.into()),
    }
}

#[derive(Debug)]
pub(super) struct Clients {
    pub authorities: Arc<dyn ClientCertVerifier>,
    pub revocations: Arc<Revocations>,
    pub listed: Vec<Certificate>,
}

impl ClientCertVerifier for Clients {
    /// A client may hold back a certificate whose issuer is not hinted at.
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
        match self.listed.iter().find(|listed| listed.der == *leaf) {
            Some(listed) => {
                check_listed(listed, by_authority).map(|()| ClientCertVerified::assertion())
            }
            None => by_authority,
        }
    }

    verify_signatures_as_usual!();
}

#[derive(Debug)]
pub(super) struct Server {
    pub authorities: Arc<WebPkiServerVerifier>,
    pub revocations: Arc<Revocations>,
    pub expected: Option<Identity>,
}

impl ServerCertVerifier for Server {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        use CertificateError::{
            ApplicationVerificationFailure, NotValidForName, NotValidForNameContext,
        };
        let by_authority = self.revocations.verify(leaf, chain, |usable| {
            self.authorities
                .verify_server_cert(leaf, usable, host, ocsp, now)
        });
        match (&self.expected, by_authority) {
            (Some(Identity::Exactly(listed)), _) if listed.der != *leaf => {
                Err(ApplicationVerificationFailure.into())
            }
            (Some(Identity::Exactly(listed)), by_authority) => {
                check_listed(listed, by_authority).map(|()| ServerCertVerified::assertion())
            }
            // The name is checked last, so the chain is good; and `cert_name` says who it is as well as a host does.
            (
                Some(Identity::Name(name)),
                Err(Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })),
            ) if Certificate::parse(leaf).is_some_and(|certificate| certificate.has_name(name)) => {
                Ok(ServerCertVerified::assertion())
            }
            (_, by_authority) => by_authority,
        }
    }

    verify_signatures_as_usual!();
}

impl Identity {
    /// Whether a caller that has passed the handshake is this one. `vouched` says whether an
    /// authority issued its certificate: a listed one may carry any name that it likes.
    pub fn matches(&self, certificate: &Certificate, vouched: bool) -> bool {
        match self {
            Self::Name(name) => vouched && certificate.has_name(name),
            Self::Exactly(listed) => listed.der == certificate.der,
        }
    }
}

impl super::Tls {
    /// A caller's certificate, and whether an authority of today's configuration vouches for it.
    pub fn examine(&self, chain: &[CertificateDer<'_>]) -> Option<(Certificate, bool)> {
        let (leaf, chain) = chain.split_first()?;
        let certificate = Certificate::parse(leaf)?;
        let by_authority = self.revocations.verify(leaf, chain, |usable| {
            self.clients
                .verify_client_cert(leaf, usable, UnixTime::now())
        });
        let vouched = by_authority.is_ok();
        check_listed(&certificate, by_authority)
            .ok()
            .map(|()| (certificate, vouched))
    }
}
