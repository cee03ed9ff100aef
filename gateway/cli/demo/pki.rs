//! A throwaway certificate authority.

use std::path::{Path, PathBuf};

use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

pub struct Authority {
    directory: PathBuf,
    issuer: CertifiedIssuer<'static, KeyPair>,
}

impl Authority {
    /// Writes `ca.pem`.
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

    /// Writes `name.pem` and `name.key`, for `name.example` on loopback.
    pub fn issue(&self, name: &str) -> anyhow::Result<()> {
        let (key, host) = (
            KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?,
            format!("{name}.example"),
        );
        let mut parameters = CertificateParams::new([host.clone(), "127.0.0.1".to_owned()])?;
        parameters.distinguished_name.push(DnType::CommonName, host);
        limit_validity(&mut parameters);
        parameters.extended_key_usages = vec![ServerAuth, ClientAuth];
        parameters.use_authority_key_identifier_extension = true;
        std::fs::write(
            self.directory.join(format!("{name}.pem")),
            parameters.signed_by(&key, &self.issuer)?.pem(),
        )?;
        Ok(std::fs::write(
            self.directory.join(format!("{name}.key")),
            key.serialize_pem(),
        )?)
    }
}

fn limit_validity(parameters: &mut CertificateParams) {
    parameters.not_after =
        rcgen::date_time_ymd(chrono::Datelike::year(&chrono::Utc::now()) + 2, 1, 1);
}
