//! What we read from an X.509 certificate.

use chrono::{DateTime, TimeDelta, Utc};
use rustls::pki_types::CertificateDer;
use x509_parser::extensions::GeneralName;

const WARN_BEFORE_EXPIRY: TimeDelta = TimeDelta::days(30);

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
    Exactly(Certificate),
}

impl Certificate {
    pub fn parse(der: &CertificateDer<'_>) -> Option<Self> {
        let (_, parsed) = x509_parser::parse_x509_certificate(der).ok()?;
        let alternatives = parsed
            .subject_alternative_name()
            .ok()?
            .into_iter()
            .flat_map(|extension| &extension.value.general_names);
        let mut names: Vec<_> = alternatives
            .filter_map(|name| {
                if let GeneralName::DNSName(name) = name {
                    Some(*name)
                } else {
                    None
                }
            })
            .collect();
        if names.is_empty() {
            names.extend(
                parsed
                    .subject()
                    .iter_common_name()
                    .filter_map(|name| name.as_str().ok()),
            );
        }
        Some(Self {
            der: der.clone().into_owned(),
            public_key: parsed.public_key().raw.to_vec(),
            subject: crate::text::one_line(&parsed.subject().to_string()),
            names: names.into_iter().map(str::to_ascii_lowercase).collect(),
            not_before: DateTime::from_timestamp_secs(parsed.validity().not_before.timestamp())?,
            not_after: DateTime::from_timestamp_secs(parsed.validity().not_after.timestamp())?,
        })
    }

    pub fn has_name(&self, name: &str) -> bool {
        self.names.iter().any(|own| own == name)
    }

    pub fn is_current(&self) -> bool {
        (self.not_before..=self.not_after).contains(&Utc::now())
    }

    pub fn expiry_warning(&self) -> Option<String> {
        let (now, subject, last_day) = (Utc::now(), &self.subject, self.not_after.date_naive());
        match self.not_after - now {
            _ if now < self.not_before => Some(format!(
                "the certificate \"{subject}\" is not valid until {}; check the clock",
                self.not_before
            )),
            left if left < TimeDelta::zero() => Some(format!(
                "the certificate \"{subject}\" expired on {last_day}; replace it"
            )),
            left if left < WARN_BEFORE_EXPIRY => Some(format!(
                "the certificate \"{subject}\" expires on {last_day}, in {} days; renew it",
                left.num_days()
            )),
            _ => None,
        }
    }
}

impl Identity {
    pub fn listed(&self) -> Option<&Certificate> {
        match self {
            Self::Name(_) => None,
            Self::Exactly(certificate) => Some(certificate),
        }
    }
}
