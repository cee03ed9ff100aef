//! Resolves `[tls]`: our certificate and key, the trusted authorities, and their revocation lists.

use std::path::Path;

use rustls::pki_types::PrivateKeyDer;

use super::resolver::{Resolver, refuse_placeholder};
use crate::config::file;
use crate::config::finding::Problem;
use crate::config::values::Secret;
use crate::transport::tls::{self, Certificate, Tls};

/// Reads the files that `[tls]` names, or warns that there is no such table.
pub fn load(resolver: &mut Resolver, table: Option<file::Tls>) -> Result<Option<Tls>, Problem> {
    let Some(table) = table else {
        resolver.warn("listen", "without [tls], callers cannot be told apart: whoever reaches a listener may use all of its transactions");
        return Ok(None);
    };
    let chain = own_chain(resolver, &table)?;
    let key = own_key(resolver, &table.key)?;
    let trust = resolver.certificates("tls.trust", table.trust.all())?;
    let mut lists = Vec::new();
    for path in table.crl.all() {
        let read = |path: &Path| tls::read_revocation_lists(path, &trust);
        lists.extend(resolver.read_file("tls.crl", path, read)?);
    }
    let tls = Tls::new(Some((chain, key)), trust, lists).map_err(|error| match error {
        tls::Error::Key(_) => Problem::new("tls.key", error),
        _ => Problem::new("tls", error),
    })?;
    for subject in tls.revoked_authorities() {
        let warning = format!(
            "the authority \"{subject}\" is revoked, or is under one that is, and vouches for nobody; remove it from `trust`"
        );
        resolver.warn("tls.trust", warning);
    }
    Ok(Some(tls))
}

/// Reads our certificate, which must be valid now, and any intermediates after it.
fn own_chain(resolver: &mut Resolver, table: &file::Tls) -> Result<Vec<Certificate>, Problem> {
    let chain = resolver.certificates("tls.cert", std::slice::from_ref(&table.cert))?;
    if let Some(own) = chain.first()
        && !own.is_current()
    {
        let text = own.expiry_warning().unwrap_or_default();
        return Err(Problem::new("tls.cert", text));
    }
    Ok(chain)
}

/// Reads our private key. Unlike with other secrets, plain text is the path of a file.
fn own_key(resolver: &Resolver, secret: &Secret) -> Result<PrivateKeyDer<'static>, Problem> {
    const KEY: &str = "tls.key";
    match secret {
        Secret::Text(path) => {
            refuse_placeholder(KEY, path)?;
            // The error for a file that cannot be read would show the key as its path.
            if path.contains("PRIVATE KEY-----") {
                return Err(Problem::new(
                    KEY,
                    "this must be the path of the key, not the key itself; or write { env = \"NAME\" }",
                ));
            }
            resolver.read_file(KEY, Path::new(path), tls::read_key)
        }
        Secret::File { file } => resolver.read_file(KEY, file, tls::read_key),
        Secret::Env { env } => {
            let pem = resolver.secret(KEY, secret)?;
            tls::parse_key(pem.into(), Path::new(env)).map_err(|error| Problem::new(KEY, error))
        }
    }
}
