//! Certificates, keys and revocation lists in PEM or DER files.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};

use super::certificate::Certificate;
use super::error::Error;
use super::revocation::RevocationList;

// What errors call the things that a file may hold.
const CERTIFICATE: &str = "certificate";
const PRIVATE_KEY: &str = "private key";
const REVOCATION_LIST: &str = "revocation list";

/// Reads the certificates in a file, of which there must be at least one.
pub fn read_certificates(path: &Path) -> Result<Vec<Certificate>, Error> {
    let from_der = |der| Some(CertificateDer::from(der));
    let mut certificates = Vec::new();
    for der in parse_objects(read_file(path)?, path, CERTIFICATE, from_der)? {
        let Some(certificate) = Certificate::parse(&der) else {
            return Err(Error::WrongContent(path.to_owned(), CERTIFICATE));
        };
        certificates.push(certificate);
    }
    Ok(certificates)
}

/// Reads the first private key in a file.
pub fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, Error> {
    parse_key(read_file(path)?, path)
}

/// Reads the first private key in `bytes`. `source` says in errors where they are from.
pub fn parse_key(bytes: Vec<u8>, source: &Path) -> Result<PrivateKeyDer<'static>, Error> {
    let from_der = |der| PrivateKeyDer::try_from(der).ok();
    let mut keys = parse_objects(bytes, source, PRIVATE_KEY, from_der)?;
    Ok(keys.remove(0))
}

/// Reads the revocation lists in a file, of which there must be at least one.
///
/// Those of an authority in `trust` must have its signature.
pub fn read_revocation_lists(
    path: &Path,
    trust: &[Certificate],
) -> Result<Vec<Arc<RevocationList>>, Error> {
    let from_der = |der| Some(CertificateRevocationListDer::from(der));
    let mut lists = Vec::new();
    for der in parse_objects(read_file(path)?, path, REVOCATION_LIST, from_der)? {
        lists.push(Arc::new(RevocationList::parse(&der, path, trust)?));
    }
    Ok(lists)
}

fn read_file(path: &Path) -> Result<Vec<u8>, Error> {
    std::fs::read(path).map_err(|error| Error::Unreadable(path.to_owned(), error))
}

/// Reads all the PEM blocks of one type or, if `bytes` are not PEM, one object in DER.
///
/// The list that it returns is never empty. `path` and `kind` are for errors.
fn parse_objects<T: PemObject>(
    bytes: Vec<u8>,
    path: &Path,
    kind: &'static str,
    from_der: impl Fn(Vec<u8>) -> Option<T>,
) -> Result<Vec<T>, Error> {
    let wrong_content = || Error::WrongContent(path.to_owned(), kind);
    // Comments around PEM blocks may be in any code page.
    let text = crate::text::decode_as(&bytes, encoding_rs::WINDOWS_1252).unwrap_or_default();
    if !text.contains("-----BEGIN") {
        let object = from_der(bytes).ok_or_else(wrong_content)?;
        return Ok(vec![object]);
    }
    if kind == PRIVATE_KEY && text.contains("ENCRYPTED") {
        return Err(Error::Encrypted(path.to_owned()));
    }
    let objects: Result<Vec<T>, _> = T::pem_slice_iter(text.as_bytes()).collect();
    match objects {
        Ok(objects) if !objects.is_empty() => Ok(objects),
        _ => Err(wrong_content()),
    }
}
