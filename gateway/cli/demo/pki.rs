//! A throwaway certificate authority issues the demo's certificates.

use std::path::{Path, PathBuf};

use chrono::{Datelike, Utc};
use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

/// A certificate authority that writes what it issues into one directory. Its own key is never saved.
pub struct Authority {
    directory: PathBuf,
    issuer: CertifiedIssuer<'static, KeyPair>,
}

impl Authority {
    /// Creates the authority and its directory, and writes its certificate to `ca.pem`.
    pub fn new(directory: &Path) -> anyhow::Result<Self> {
        let mut parameters = CertificateParams::default();
        parameters
            .distinguished_name
            .push(DnType::CommonName, "xca-gateway demo authority");
        limit_validity(&mut parameters);
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(parameters, KeyPair::generate()?)?;
        disk::create_private_directory(directory)?;
        std::fs::write(directory.join("ca.pem"), issuer.pem())?;
        Ok(Self {
            directory: directory.to_owned(),
            issuer,
        })
    }

    /// Issues a client and server certificate for `<name>.example` and 127.0.0.1, as `<name>.pem` and `<name>.key`.
    pub fn issue(&self, name: &str) -> anyhow::Result<()> {
        let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
        let host = format!("{name}.example");
        let mut parameters = CertificateParams::new([host.clone(), "127.0.0.1".to_owned()])?;
        parameters.distinguished_name.push(DnType::CommonName, host);
        limit_validity(&mut parameters);
        parameters.extended_key_usages = vec![ServerAuth, ClientAuth];
        parameters.use_authority_key_identifier_extension = true;
        let certificate = parameters.signed_by(&key, &self.issuer)?;

        let certificate_path = self.directory.join(format!("{name}.pem"));
        let key_path = self.directory.join(format!("{name}.key"));
        std::fs::write(certificate_path, certificate.pem())?;
        std::fs::write(key_path, key.serialize_pem())?;
        Ok(())
    }
}

/// Makes a certificate expire at the end of next year.
fn limit_validity(parameters: &mut CertificateParams) {
    parameters.not_after = rcgen::date_time_ymd(Utc::now().year() + 2, 1, 1);
}
