//! Mutual TLS, in and out (ITI TF-2 3.19.6).

mod certificate;
mod explain;
mod files;
mod verify;

use std::path::PathBuf;
use std::sync::Arc;

pub use certificate::{Certificate, Identity};
pub use explain::{explain, refuses_our_certificate};
pub use files::{parse_key, read_certificates, read_key, read_revocation_lists};
use rustls::client::WebPkiServerVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateRevocationListDer, PrivateKeyDer};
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
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

impl Tls {
    pub fn new(
        own: Option<(Vec<Certificate>, PrivateKeyDer<'static>)>,
        trust: Vec<Certificate>,
        revoked: Vec<CertificateRevocationListDer<'static>>,
    ) -> Result<Self, Error> {
        let mut roots = RootCertStore::empty();
        trust.iter().try_for_each(|authority| roots.add(authority.der.clone())).map_err(setup)?;
        let roots = Arc::new(roots);
        let certificates = own.iter().flat_map(|(chain, _)| chain.clone()).chain(trust).collect();
        let own = own.map(|(chain, key)| {
            CertifiedKey::from_der(chain.into_iter().map(|c| c.der).collect(), key, &provider())
        });
        // An authority for which no list is configured has revoked nothing.
        let clients =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider()).with_crls(revoked.clone());
        let servers = WebPkiServerVerifier::builder_with_provider(roots, provider()).with_crls(revoked);
        Ok(Self {
            own: own.transpose().map_err(Error::Key)?.map(|key| Arc::new(key.into())),
            certificates,
            clients: clients.allow_unknown_revocation_status().build().map_err(setup)?,
            servers: servers.allow_unknown_revocation_status().build().map_err(setup)?,
        })
    }

    /// Demands a certificate that an authority vouches for, or that is one of `callers`' own.
    /// With `None`, asks for no certificate.
    pub fn server(&self, callers: Option<Vec<Certificate>>) -> Result<Arc<ServerConfig>, Error> {
        let own =
            self.own.clone().ok_or_else(|| setup("listening over TLS needs a certificate and its key"))?;
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(setup)?;
        let builder = match callers {
            Some(listed) => builder.with_client_cert_verifier(Arc::new(verify::Clients {
                authorities: self.clients.clone(),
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
        return Ok(builder.with_root_certificates(RootCertStore::empty()).with_no_client_auth());
    };
    let verifier = verify::Server { authorities: tls.servers.clone(), expected: expected.cloned() };
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match &tls.own {
        Some(own) => builder.with_client_cert_resolver(own.clone()),
        None => builder.with_no_client_auth(),
    };
    // A resumed session is not verified again, and would outlive its certificate.
    config.resumption = rustls::client::Resumption::disabled();
    Ok(config)
}

/// For the admin API.
pub fn api_client(tls: Option<&Tls>, expected: Option<&Identity>) -> Result<reqwest::Client, Error> {
    let builder = reqwest::Client::builder().tls_backend_preconfigured(client(tls, expected)?);
    builder
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never())
        .no_proxy()
        .build()
        .map_err(setup)
}
