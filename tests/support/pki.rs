//! Certificates for tests of mutual TLS.

use std::path::PathBuf;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair, KeyUsagePurpose};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::client::{client, provider, tls_client};

/// What the certificate of an authority with this common name says.
fn authority(name: &str) -> CertificateParams {
    let mut parameters = CertificateParams::default();
    parameters
        .distinguished_name
        .push(rcgen::DnType::CommonName, name);
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    parameters
}

/// A certificate authority, with a directory for the files that it issues.
pub struct Pki {
    directory: tempfile::TempDir,
    /// The authority's own certificate and key.
    pub issuer: CertifiedIssuer<'static, KeyPair>,
}

impl Pki {
    /// A root authority with a name of its own.
    pub fn new() -> Self {
        Self::named(&super::uuid())
    }

    /// A root authority with this common name, and a new key.
    pub fn named(name: &str) -> Self {
        Self::with_issuer(
            CertifiedIssuer::self_signed(authority(name), KeyPair::generate().unwrap()).unwrap(),
        )
    }

    /// An authority under this one, whose certificate has this serial number.
    pub fn intermediate(&self, serial_number: u64) -> Self {
        let mut parameters = authority(&super::uuid());
        parameters.serial_number = Some(serial_number.into());
        Self::with_issuer(
            CertifiedIssuer::signed_by(parameters, KeyPair::generate().unwrap(), &self.issuer)
                .unwrap(),
        )
    }

    /// Gives an authority its directory, with its certificate as `ca.pem`.
    fn with_issuer(issuer: CertifiedIssuer<'static, KeyPair>) -> Self {
        let pki = Self {
            directory: tempfile::tempdir().unwrap(),
            issuer,
        };
        std::fs::write(pki.path("ca.pem"), pki.issuer.pem()).unwrap();
        pki
    }

    /// A path in the authority's directory.
    pub fn path(&self, file: &str) -> PathBuf {
        self.directory.path().join(file)
    }

    /// Writes `name.pem` and `name.key`, for `name.example` on loopback unless `adjust` says otherwise.
    pub fn issue(&self, name: &str, adjust: impl FnOnce(&mut CertificateParams)) {
        let key = KeyPair::generate().unwrap();
        let mut parameters =
            CertificateParams::new([format!("{name}.example"), "127.0.0.1".into()]).unwrap();
        parameters
            .distinguished_name
            .push(rcgen::DnType::CommonName, name);
        adjust(&mut parameters);
        std::fs::write(
            self.path(&format!("{name}.pem")),
            parameters.signed_by(&key, &self.issuer).unwrap().pem(),
        )
        .unwrap();
        std::fs::write(self.path(&format!("{name}.key")), key.serialize_pem()).unwrap();
    }

    /// The certificate file and the key file of `name`, which is issued if it is new.
    pub fn files(&self, name: &str) -> [PathBuf; 2] {
        [self.certificate(name), self.path(&format!("{name}.key"))]
    }

    /// The certificate file of `name`, which is issued if it is new.
    pub fn certificate(&self, name: &str) -> PathBuf {
        let file = self.path(&format!("{name}.pem"));
        if !file.exists() {
            self.issue(name, |_| {});
        }
        file
    }

    /// The certificate chain and the key of `name`.
    fn identity(&self, name: &str) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
        let [certificate, key] = self.files(name);
        let chain = CertificateDer::pem_file_iter(certificate)
            .unwrap()
            .map(Result::unwrap)
            .collect();
        (chain, PrivateKeyDer::from_pem_file(key).unwrap())
    }

    fn roots(&self) -> Arc<rustls::RootCertStore> {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(self.issuer.der().clone()).unwrap();
        roots.into()
    }

    /// The `[tls]` table of the gateway of community `n`.
    pub fn table(&self, n: u8) -> String {
        let [certificate, key] = self.files(&format!("gw{n}"));
        format!(
            "[tls]\ncert = {certificate:?}\nkey = {key:?}\ntrust = {:?}\n",
            self.path("ca.pem")
        )
    }

    /// A client that shows the certificate of `name`, and trusts the servers of `trusting`.
    pub fn client_of(&self, name: &str, trusting: &Self) -> reqwest::Client {
        let (chain, key) = self.identity(name);
        client(
            tls_client()
                .with_root_certificates(trusting.roots())
                .with_client_auth_cert(chain, key)
                .unwrap(),
        )
    }

    /// A client that shows the certificate of `name`, and trusts this authority's servers.
    pub fn client(&self, name: &str) -> reqwest::Client {
        self.client_of(name, self)
    }

    /// A server that shows the certificate of `name`, and demands one from `trusting`.
    /// It is always `Some`, which is the form that [`super::Mock::listen`] takes.
    pub fn server(&self, name: &str, trusting: &Self) -> Option<tokio_rustls::TlsAcceptor> {
        let (chain, key) = self.identity(name);
        let verifier = rustls::server::WebPkiClientVerifier::builder_with_provider(
            trusting.roots(),
            provider(),
        )
        .build()
        .unwrap();
        let configuration = rustls::ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, key)
            .unwrap();
        Some(Arc::new(configuration).into())
    }
}
