//! Our certificate and whom we trust, and the settings for rustls that follow from them.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::certificate::{Certificate, Identity};
use super::error::Error;
use super::provider::provider;
use super::revocation::{RevocationList, Revocations};
use super::verify::{ClientVerifier, ServerVerifier, Trust, check_listed};

/// Our own certificate, and the authorities that we trust.
#[derive(Clone)]
pub struct Tls {
    /// Our chain and its key. Absent only in a command-line client without a certificate.
    own: Option<Arc<SingleCertAndKey>>,
    /// Our own chain, then the trusted authorities.
    pub certificates: Vec<Certificate>,
    client_verifier: Arc<dyn ClientCertVerifier>,
    server_verifier: Arc<WebPkiServerVerifier>,
    /// The two verifiers know nothing of revocation, so each use of them goes through this.
    revocations: Arc<Revocations>,
}

impl Tls {
    /// Takes our own chain with its key, the authorities to trust, and their revocation lists.
    pub fn new(
        own: Option<(Vec<Certificate>, PrivateKeyDer<'static>)>,
        trust: Vec<Certificate>,
        lists: Vec<Arc<RevocationList>>,
    ) -> Result<Self, Error> {
        let roots = root_store(&trust)?;
        let revocations = Arc::new(Revocations::new(lists, &trust));
        let mut certificates = Vec::new();
        let mut own_key = None;
        if let Some((chain, key)) = own {
            own_key = Some(certified_key(&chain, key)?);
            certificates = chain;
        }
        certificates.extend(trust);
        let client_verifier =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider())
                .build()
                .map_err(Error::setup)?;
        let server_verifier = WebPkiServerVerifier::builder_with_provider(roots, provider())
            .build()
            .map_err(Error::setup)?;
        Ok(Self {
            own: own_key,
            certificates,
            client_verifier,
            server_verifier,
            revocations,
        })
    }

    /// The configured revocation lists, for a client that trusts the same authorities.
    pub fn revocation_lists(&self) -> Vec<Arc<RevocationList>> {
        self.revocations.lists.clone()
    }

    /// The subjects of the trusted authorities that vouch for nobody, because they or their issuers are revoked.
    pub fn revoked_authorities(&self) -> impl Iterator<Item = &str> {
        self.revocations
            .authorities
            .iter()
            .map(|authority| authority.subject.as_str())
    }

    /// Makes the settings of a listener.
    ///
    /// It demands a certificate that an authority vouches for, or that is one of `callers`' own.
    /// With `None`, it asks for no certificate.
    pub fn server(&self, callers: Option<Vec<Certificate>>) -> Result<Arc<ServerConfig>, Error> {
        let own = self
            .own
            .clone()
            .ok_or_else(|| Error::setup("listening over TLS needs a certificate and its key"))?;
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(Error::setup)?;
        let builder = match callers {
            Some(listed) => builder.with_client_cert_verifier(Arc::new(ClientVerifier {
                authorities: self.client_verifier.clone(),
                revocations: self.revocations.clone(),
                listed,
            })),
            None => builder.with_no_client_auth(),
        };
        let mut config = builder.with_cert_resolver(own);
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }

    /// Checks the chain of a caller that has passed a handshake against the present configuration.
    ///
    /// Returns its certificate and how far that is trusted, or `None` if it is revoked or not valid now.
    pub fn examine(&self, chain: &[CertificateDer<'_>]) -> Option<(Certificate, Trust)> {
        let (leaf, intermediates) = chain.split_first()?;
        let certificate = Certificate::parse(leaf)?;
        let by_authority = self.revocations.verify(leaf, intermediates, |usable| {
            self.client_verifier
                .verify_client_cert(leaf, usable, UnixTime::now())
        });
        let trust = match by_authority {
            Ok(_) => Trust::ByAuthority,
            Err(_) => Trust::OnlyIfListed,
        };
        check_listed(&certificate, by_authority).ok()?;
        Some((certificate, trust))
    }
}

fn root_store(authorities: &[Certificate]) -> Result<Arc<RootCertStore>, Error> {
    let mut roots = RootCertStore::empty();
    for authority in authorities {
        roots.add(authority.der.clone()).map_err(Error::setup)?;
    }
    Ok(Arc::new(roots))
}

/// Joins our chain to its key, which must be the one that its first certificate was issued for.
fn certified_key(
    chain: &[Certificate],
    key: PrivateKeyDer<'static>,
) -> Result<Arc<SingleCertAndKey>, Error> {
    let chain = chain.iter().map(|link| link.der.clone()).collect();
    let certified = CertifiedKey::from_der(chain, key, &provider()).map_err(Error::Key)?;
    Ok(Arc::new(certified.into()))
}

/// Makes the settings of a client, which knows its server by `expected` if that is given.
///
/// Without `tls` it trusts nobody.
pub fn client(tls: Option<&Tls>, expected: Option<&Identity>) -> Result<ClientConfig, Error> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(Error::setup)?;
    let Some(tls) = tls else {
        return Ok(builder
            .with_root_certificates(RootCertStore::empty())
            .with_no_client_auth());
    };
    let verifier = ServerVerifier {
        authorities: tls.server_verifier.clone(),
        revocations: tls.revocations.clone(),
        expected: expected.cloned(),
    };
    let builder = builder
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match &tls.own {
        Some(own) => builder.with_client_cert_resolver(own.clone()),
        None => builder.with_no_client_auth(),
    };
    // A resumed session is not verified again, and would outlive its certificate.
    config.resumption = rustls::client::Resumption::disabled();
    Ok(config)
}

/// Makes an HTTP client for the admin API, with no redirects, retries or proxy.
pub fn api_client(
    tls: Option<&Tls>,
    expected: Option<&Identity>,
) -> Result<reqwest::Client, Error> {
    reqwest::Client::builder()
        .tls_backend_preconfigured(client(tls, expected)?)
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never())
        .no_proxy()
        .build()
        .map_err(Error::setup)
}
