//! Mutual TLS, in and out (ITI TF-2 3.19.6).

mod certificate;
mod explain;
mod files;
mod revocation;
mod verify;

use std::path::PathBuf;
use std::sync::Arc;

pub use certificate::{Certificate, Identity};
pub use explain::{explain, refuses_our_certificate};
pub use files::{parse_key, read_certificates, read_key, read_revocation_lists};
pub use revocation::RevocationList;
use revocation::Revocations;
use rustls::client::WebPkiServerVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::PrivateKeyDer;
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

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

fn setup(error: impl ToString) -> Error {
    Error::Setup(error.to_string())
}

/// Who we are, and whom we trust.
#[derive(Clone)]
pub struct Tls {
    /// Absent only in a command-line client without a certificate.
    own: Option<Arc<SingleCertAndKey>>,
    /// Our own chain, then the trusted authorities.
    pub certificates: Vec<Certificate>,
    clients: Arc<dyn ClientCertVerifier>,
    servers: Arc<WebPkiServerVerifier>,
    /// `clients` and `servers` know nothing of revocation, so each use of them goes through this.
    revocations: Arc<Revocations>,
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

impl Tls {
    pub fn new(
        own: Option<(Vec<Certificate>, PrivateKeyDer<'static>)>,
        trust: Vec<Certificate>,
        lists: Vec<Arc<RevocationList>>,
    ) -> Result<Self, Error> {
        let mut roots = RootCertStore::empty();
        trust
            .iter()
            .try_for_each(|authority| roots.add(authority.der.clone()))
            .map_err(setup)?;
        let roots = Arc::new(roots);
        let revocations = Arc::new(Revocations::new(lists, &trust));
        let certificates = own
            .iter()
            .flat_map(|(chain, _)| chain.clone())
            .chain(trust)
            .collect();
        let own = own.map(|(chain, key)| {
            CertifiedKey::from_der(chain.into_iter().map(|c| c.der).collect(), key, &provider())
        });
        let clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider());
        let servers = WebPkiServerVerifier::builder_with_provider(roots, provider());
        Ok(Self {
            own: own
                .transpose()
                .map_err(Error::Key)?
                .map(|key| Arc::new(key.into())),
            certificates,
            clients: clients.build().map_err(setup)?,
            servers: servers.build().map_err(setup)?,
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

    /// Demands a certificate that an authority vouches for, or that is one of `callers`' own.
    /// With `None`, asks for no certificate.
    pub fn server(&self, callers: Option<Vec<Certificate>>) -> Result<Arc<ServerConfig>, Error> {
        let own = self
            .own
            .clone()
            .ok_or_else(|| setup("listening over TLS needs a certificate and its key"))?;
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(setup)?;
        let builder = match callers {
            Some(listed) => builder.with_client_cert_verifier(Arc::new(verify::Clients {
                authorities: self.clients.clone(),
                revocations: self.revocations.clone(),
                listed,
            })),
            None => builder.with_no_client_auth(),
        };
        let mut config = builder.with_cert_resolver(own);
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }
}

/// Without `tls` it trusts nobody.
pub fn client(tls: Option<&Tls>, expected: Option<&Identity>) -> Result<ClientConfig, Error> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(setup)?;
    let Some(tls) = tls else {
        return Ok(builder
            .with_root_certificates(RootCertStore::empty())
            .with_no_client_auth());
    };
    let verifier = verify::Server {
        authorities: tls.servers.clone(),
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

/// For the admin API.
pub fn api_client(
    tls: Option<&Tls>,
    expected: Option<&Identity>,
) -> Result<reqwest::Client, Error> {
    let builder = reqwest::Client::builder().tls_backend_preconfigured(client(tls, expected)?);
    builder
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never())
        .no_proxy()
        .build()
        .map_err(setup)
}
