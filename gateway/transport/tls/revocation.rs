//! Which certificates the configured revocation lists revoke (RFC 5280, section 5).
//!
//! rustls is not given the lists. It consults only the first one that has an issuer's name, whichever
//! key signed it, and never asks whether a trust anchor is revoked. Here every list counts, so neither
//! their order nor their scope matters: a serial number is unique among all that an authority issues.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use rustls::CertificateError;
use rustls::pki_types::CertificateDer;
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::{ParsedExtension, X509Extension};
use x509_parser::revocation_list::CertificateRevocationList;
use x509_parser::x509::ReasonCode;

use super::certificate::Certificate;
use super::error::Error;
use super::provider::provider;

/// One revocation list, complete or delta, as it was read from a file.
#[derive(Debug)]
pub struct RevocationList {
    /// The name of its authority, in DER.
    issuer: Vec<u8>,
    /// Which of that authority's keys it claims to be signed with.
    key_id: Option<Vec<u8>>,
    /// The authority that signed it, if that is a trusted one.
    signer: Option<Authority>,
    serial_numbers: HashSet<Vec<u8>>,
}

impl RevocationList {
    /// Reads a list, and looks for its signer in `trust`. `path` names the source in errors.
    pub(super) fn parse(der: &[u8], path: &Path, trust: &[Certificate]) -> Result<Self, Error> {
        let Ok((_, list)) = x509_parser::parse_x509_crl(der) else {
            return Err(Error::WrongContent(path.to_owned(), "revocation list"));
        };
        if is_indirect(&list) {
            return Err(Error::IndirectList(path.to_owned()));
        }
        let mut serial_numbers = HashSet::new();
        for entry in list.iter_revoked_certificates() {
            // With this reason, a delta list says that a certificate is not revoked.
            if !matches!(entry.reason_code(), Some((_, ReasonCode::RemoveFromCRL))) {
                serial_numbers.insert(entry.raw_serial().to_vec());
            }
        }
        Ok(Self {
            issuer: list.issuer().as_raw().to_vec(),
            key_id: authority_key_id(list.extensions()).map(<[u8]>::to_vec),
            signer: find_signer(&list, path, trust)?,
            serial_numbers,
        })
    }

    /// Whether this list is from the certificate's issuer, and has its serial number.
    fn revokes(&self, certificate: &X509Certificate<'_>) -> bool {
        if self.issuer != certificate.issuer().as_raw() {
            return false;
        }
        if !self.serial_numbers.contains(certificate.raw_serial()) {
            return false;
        }
        // Two authorities may have one name, as when an authority changes its key.
        match &self.signer {
            Some(signer) => signer.has_issued(certificate),
            None => may_be_one_key(
                self.key_id.as_deref(),
                authority_key_id(certificate.extensions()),
            ),
        }
    }
}

/// The trusted authority that signed a list. A list that claims to be from one, and is not, is damaged.
fn find_signer(
    list: &CertificateRevocationList<'_>,
    path: &Path,
    trust: &[Certificate],
) -> Result<Option<Authority>, Error> {
    let mut claims_trusted_signer = false;
    for entry in trust {
        let Some(entry) = parse(&entry.der) else {
            continue;
        };
        if entry.subject().as_raw() != list.issuer().as_raw() {
            continue;
        }
        let authority = Authority::of(&entry);
        if authority.has_signed(list.tbs_cert_list.as_ref(), &list.signature_value.data) {
            return Ok(Some(authority));
        }
        if may_be_one_key(
            authority_key_id(list.extensions()),
            subject_key_id(entry.extensions()),
        ) {
            claims_trusted_signer = true;
        }
    }
    if claims_trusted_signer {
        return Err(Error::ListSignature(path.to_owned()));
    }
    Ok(None)
}

/// The configured lists, and the trusted authorities that they revoke.
#[derive(Debug)]
pub(super) struct Revocations {
    pub lists: Vec<Arc<RevocationList>>,
    /// The trusted authorities that a list names, and those that were issued under them.
    pub authorities: Vec<Authority>,
}

impl Revocations {
    /// Works out which entries of `trust` the lists revoke, in whatever order those are given.
    pub fn new(lists: Vec<Arc<RevocationList>>, trust: &[Certificate]) -> Self {
        let mut revocations = Self {
            lists,
            authorities: Vec::new(),
        };
        let mut remaining: Vec<_> = trust.iter().filter_map(|entry| parse(&entry.der)).collect();
        while let Some(index) = remaining
            .iter()
            .position(|entry| revocations.revokes(entry))
        {
            let entry = remaining.remove(index);
            revocations.authorities.push(Authority::of(&entry));
        }
        revocations
    }

    /// Whether a list names the certificate, or a revoked authority issued it.
    fn revokes(&self, certificate: &X509Certificate<'_>) -> bool {
        self.lists.iter().any(|list| list.revokes(certificate))
            || self
                .authorities
                .iter()
                .any(|authority| authority.has_issued(certificate))
    }

    /// Refuses a revoked `leaf`, and lets `verify_path` look for a path through the rest of `chain`
    /// that is not revoked. No such path can end at a revoked authority, since all that it issued is left out.
    pub fn verify<T>(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        verify_path: impl FnOnce(&[CertificateDer<'_>]) -> Result<T, rustls::Error>,
    ) -> Result<T, rustls::Error> {
        if self.lists.is_empty() {
            return verify_path(chain);
        }
        let leaf = parse(leaf).ok_or(CertificateError::BadEncoding)?;
        if self.revokes(&leaf) {
            return Err(CertificateError::Revoked.into());
        }
        let mut usable = Vec::new();
        let mut has_revoked_link = false;
        for der in chain {
            match parse(der) {
                Some(link) if self.revokes(&link) => has_revoked_link = true,
                Some(_) => usable.push(der.clone()),
                None => {}
            }
        }
        match verify_path(&usable) {
            // The name is checked last, so a wrong name shows that there is a good path.
            Err(error) if has_revoked_link && !is_wrong_name(&error) => {
                Err(CertificateError::Revoked.into())
            }
            verdict => verdict,
        }
    }
}

/// A trusted authority, as far as it is needed to tell what it has signed.
#[derive(Debug)]
pub(super) struct Authority {
    /// Its name as people read it.
    pub subject: String,
    /// Its name in DER.
    name: Vec<u8>,
    public_key: Vec<u8>,
}

impl Authority {
    /// The authority that holds this certificate.
    fn of(certificate: &X509Certificate<'_>) -> Self {
        Self {
            subject: crate::text::one_line(&certificate.subject().to_string()),
            name: certificate.subject().as_raw().to_vec(),
            public_key: certificate.public_key().subject_public_key.data.to_vec(),
        }
    }

    /// Whether the certificate names this authority as its issuer, and has its signature.
    fn has_issued(&self, certificate: &X509Certificate<'_>) -> bool {
        self.name == certificate.issuer().as_raw()
            && self.has_signed(
                certificate.tbs_certificate.as_ref(),
                &certificate.signature_value.data,
            )
    }

    /// Whether the signature is this authority's, under any algorithm that a handshake would accept.
    fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        let algorithms = provider().signature_verification_algorithms.all;
        algorithms.iter().any(|algorithm| {
            algorithm
                .verify_signature(&self.public_key, message, signature)
                .is_ok()
        })
    }
}

/// The fields of a certificate, unless it is malformed.
fn parse<'a>(der: &'a CertificateDer<'_>) -> Option<X509Certificate<'a>> {
    let (_, certificate) = x509_parser::parse_x509_certificate(der).ok()?;
    Some(certificate)
}

/// Whether a server's certificate was refused only for the names in it.
pub(super) fn is_wrong_name(error: &rustls::Error) -> bool {
    use CertificateError::{NotValidForName, NotValidForNameContext};
    matches!(
        error,
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })
    )
}

/// Whether a list may hold the serial numbers of other authorities than its own (RFC 5280, 5.2.5).
fn is_indirect(list: &CertificateRevocationList<'_>) -> bool {
    list.extensions()
        .iter()
        .any(|extension| match extension.parsed_extension() {
            ParsedExtension::IssuingDistributionPoint(point) => point.indirect_crl,
            _ => false,
        })
}

/// Whether two key identifiers can stand for the same key. One that is absent can stand for any.
fn may_be_one_key(one: Option<&[u8]>, other: Option<&[u8]>) -> bool {
    one.is_none() || other.is_none() || one == other
}

/// The identifier of the key that signed a certificate or a list (RFC 5280, 4.2.1.1).
fn authority_key_id<'a>(extensions: &'a [X509Extension<'_>]) -> Option<&'a [u8]> {
    extensions
        .iter()
        .find_map(|extension| match extension.parsed_extension() {
            ParsedExtension::AuthorityKeyIdentifier(authority) => {
                Some(authority.key_identifier.as_ref()?.0)
            }
            _ => None,
        })
}

/// The identifier of the key in a certificate (RFC 5280, 4.2.1.2).
fn subject_key_id<'a>(extensions: &'a [X509Extension<'_>]) -> Option<&'a [u8]> {
    extensions
        .iter()
        .find_map(|extension| match extension.parsed_extension() {
            ParsedExtension::SubjectKeyIdentifier(id) => Some(id.0),
            _ => None,
        })
}
