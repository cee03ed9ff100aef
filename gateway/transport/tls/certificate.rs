//! What we read from an X.509 certificate.

use chrono::{DateTime, TimeDelta, Utc};
use rustls::pki_types::CertificateDer;
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::GeneralName;

const WARN_BEFORE_EXPIRY: TimeDelta = TimeDelta::days(30);

/// An X.509 certificate, with the fields that the gateway uses.
#[derive(Clone, Debug, PartialEq)]
pub struct Certificate {
    pub der: CertificateDer<'static>,
    pub subject: String,
    /// Its SubjectPublicKeyInfo.
    pub public_key: Vec<u8>,
    /// Its DNS names or, if it has none, its common name; in lower case.
    names: Vec<String>,
    not_before: DateTime<Utc>,
    pub not_after: DateTime<Utc>,
}

/// How a peer is recognised.
#[derive(Clone, Debug, PartialEq)]
pub enum Identity {
    /// By a name in a certificate that a trusted authority issued. A wildcard stands for nobody.
    Name(String),
    /// By this very certificate, which needs no authority.
    Exactly(Certificate),
}

impl Certificate {
    /// Reads a certificate, unless it is malformed.
    pub fn parse(der: &CertificateDer<'_>) -> Option<Self> {
        let (_, parsed) = x509_parser::parse_x509_certificate(der).ok()?;
        let validity = parsed.validity();
        Some(Self {
            der: der.clone().into_owned(),
            public_key: parsed.public_key().raw.to_vec(),
            subject: crate::text::one_line(&parsed.subject().to_string()),
            names: names_in(&parsed)?,
            not_before: DateTime::from_timestamp_secs(validity.not_before.timestamp())?,
            not_after: DateTime::from_timestamp_secs(validity.not_after.timestamp())?,
        })
    }

    /// Whether it carries exactly this name, which must be given in lower case.
    pub fn has_name(&self, name: &str) -> bool {
        self.names.iter().any(|own| own == name)
    }

    /// Whether the present moment is within its period of validity.
    pub fn is_current(&self) -> bool {
        (self.not_before..=self.not_after).contains(&Utc::now())
    }

    /// A warning for the operator if it is not valid yet, has expired, or expires soon.
    pub fn expiry_warning(&self) -> Option<String> {
        let now = Utc::now();
        let subject = &self.subject;
        let last_day = self.not_after.date_naive();
        let time_left = self.not_after - now;
        if now < self.not_before {
            Some(format!(
                "the certificate \"{subject}\" is not valid until {}; check the clock",
                self.not_before
            ))
        } else if time_left < TimeDelta::zero() {
            Some(format!(
                "the certificate \"{subject}\" expired on {last_day}; replace it"
            ))
        } else if time_left < WARN_BEFORE_EXPIRY {
            Some(format!(
                "the certificate \"{subject}\" expires on {last_day}, in {} days; renew it",
                time_left.num_days()
            ))
        } else {
            None
        }
    }
}

/// A certificate's DNS names or, if it has none, its common names, in lower case.
///
/// Returns `None` if its subjectAltName is malformed.
fn names_in(certificate: &X509Certificate<'_>) -> Option<Vec<String>> {
    let mut names = Vec::new();
    if let Some(extension) = certificate.subject_alternative_name().ok()? {
        for name in &extension.value.general_names {
            if let GeneralName::DNSName(name) = name {
                names.push(name.to_ascii_lowercase());
            }
        }
    }
    if names.is_empty() {
        for common_name in certificate.subject().iter_common_name() {
            if let Ok(name) = common_name.as_str() {
                names.push(name.to_ascii_lowercase());
            }
        }
    }
    Some(names)
}

impl Identity {
    /// The certificate, if the peer is recognised by exactly one.
    pub fn listed(&self) -> Option<&Certificate> {
        match self {
            Self::Name(_) => None,
            Self::Exactly(certificate) => Some(certificate),
        }
    }

    /// Whether a certificate has this identity. It does not ask who vouches for the names in it.
    pub fn matches(&self, certificate: &Certificate) -> bool {
        match self {
            Self::Name(name) => certificate.has_name(name),
            Self::Exactly(listed) => listed.der == certificate.der,
        }
    }
}
