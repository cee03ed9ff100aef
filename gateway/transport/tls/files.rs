//! Certificates, keys and revocation lists in PEM or DER files.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};

use super::{Certificate, Error, RevocationList};

fn bytes(path: &Path) -> Result<Vec<u8>, Error> {
    std::fs::read(path).map_err(|error| Error::Unreadable(path.to_owned(), error))
}

/// `path` names the source in errors.
fn parse<T: PemObject>(
    bytes: Vec<u8>,
    path: &Path,
    what: &'static str,
    from_der: impl Fn(Vec<u8>) -> Option<T>,
) -> Result<Vec<T>, Error> {
    // Comments around PEM blocks may be in any code page.
    let text = crate::text::decode_as(&bytes, encoding_rs::WINDOWS_1252).unwrap_or_default();
    let found = match text.contains("-----BEGIN") {
        true if text.contains("ENCRYPTED") && what == KEY => {
            return Err(Error::Encrypted(path.to_owned()));
        }
        true => T::pem_slice_iter(text.as_bytes())
            .collect::<Result<_, _>>()
            .ok(),
        false => from_der(bytes).map(|one| vec![one]),
    };
    found
        .filter(|all: &Vec<T>| !all.is_empty())
        .ok_or_else(|| Error::WrongContent(path.to_owned(), what))
}

const KEY: &str = "private key";

/// At least one.
pub fn read_certificates(path: &Path) -> Result<Vec<Certificate>, Error> {
    let all = parse(bytes(path)?, path, "certificate", |der| {
        Some(CertificateDer::from(der))
    })?;
    all.iter()
        .map(Certificate::parse)
        .collect::<Option<_>>()
        .ok_or_else(|| Error::WrongContent(path.to_owned(), "certificate"))
}

pub fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, Error> {
    parse_key(bytes(path)?, path)
}

pub fn parse_key(bytes: Vec<u8>, source: &Path) -> Result<PrivateKeyDer<'static>, Error> {
    Ok(parse(bytes, source, KEY, |der| PrivateKeyDer::try_from(der).ok())?.remove(0))
}

/// At least one. Those of an authority in `trust` must have its signature.
pub fn read_revocation_lists(
    path: &Path,
    trust: &[Certificate],
) -> Result<Vec<Arc<RevocationList>>, Error> {
    let from_der = |der| Some(CertificateRevocationListDer::from(der));
    let mut lists = Vec::new();
    for der in parse(bytes(path)?, path, "revocation list", from_der)? {
        lists.push(Arc::new(RevocationList::parse(&der, path, trust)?));
    }
    Ok(lists)
}
