//! What every step of resolving needs: warnings, secrets, certificate files, and the checks on a URL.

use std::path::{Path, PathBuf};

use url::Url;

use crate::config::file::File;
use crate::config::finding::Problem;
use crate::config::placeholder::{has_placeholder, is_placeholder};
use crate::config::values::{HttpUrl, Secret};
use crate::transport::tls::{self, Certificate, Tls};

/// What the steps of resolving share. Its methods take the dotted path of the key at hand as `key`.
pub struct Resolver<'a> {
    /// What paths are relative to.
    directory: &'a Path,
    /// The resolved `[tls]`, which the first step sets.
    pub tls: Option<Tls>,
    pub has_xua: bool,
    pub has_pix: bool,
    pub warnings: Vec<Problem>,
}

impl<'a> Resolver<'a> {
    pub fn new(directory: &'a Path, file: &File) -> Self {
        Self {
            directory,
            tls: None,
            has_xua: file.xua.is_some(),
            has_pix: file.pix.is_some(),
            warnings: Vec::new(),
        }
    }

    pub fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Notes something that works, but is probably not meant.
    pub fn warn(&mut self, key: &str, text: impl ToString) {
        self.warnings.push(Problem::new(key, text));
    }

    /// Reads a file of certificates, keys or revocation lists with `read`.
    pub fn read_file<T>(
        &self,
        key: &str,
        path: &Path,
        read: impl Fn(&Path) -> Result<T, tls::Error>,
    ) -> Result<T, Problem> {
        read(&self.directory.join(path)).map_err(|error| Problem::new(key, error))
    }

    /// Reads the certificates in some files, and warns of those that are about to expire.
    ///
    /// The list that it returns is never empty.
    pub fn certificates(
        &mut self,
        key: &str,
        paths: &[PathBuf],
    ) -> Result<Vec<Certificate>, Problem> {
        let mut certificates = Vec::new();
        for path in paths {
            certificates.extend(self.read_file(key, path, tls::read_certificates)?);
        }
        if certificates.is_empty() {
            return Err(Problem::new(key, "name at least one certificate file"));
        }
        for certificate in &certificates {
            if let Some(warning) = certificate.expiry_warning() {
                self.warn(key, warning);
            }
        }
        Ok(certificates)
    }

    /// Fetches the value of a secret, without the white space around it.
    pub fn secret(&self, key: &str, secret: &Secret) -> Result<String, Problem> {
        let text = match secret {
            Secret::Text(text) => {
                refuse_placeholder(key, text)?;
                text.clone()
            }
            Secret::Env { env } => std::env::var(env).map_err(|_| {
                Problem::new(key, format!("the environment variable {env} is not set"))
            })?,
            Secret::File { file } => crate::text::read(&self.directory.join(file))
                .map_err(|error| Problem::new(key, format!("{error:#}")))?,
        };
        let value = text.trim();
        if is_placeholder(value) {
            return Err(Problem::new(
                key,
                "this file or variable holds a placeholder that nothing has filled in; put the secret itself there",
            ));
        }
        Ok(value.to_owned())
    }

    /// Checks a URL that the gateway calls, and warns if the calls would cross a network in the clear.
    pub fn url(&mut self, key: &str, HttpUrl(url): HttpUrl) -> Result<Url, Problem> {
        if url.scheme() == "https" && !self.has_tls() {
            return Err(Problem::new(
                key,
                "an https URL needs [tls], which says whom to trust; add it",
            ));
        }
        if is_plain_beyond_loopback(&url) {
            self.warn(
                key,
                "this URL is beyond loopback, and is called in the clear; use https",
            );
        }
        Ok(url)
    }

    /// Like [`Self::url`], for a key that may be absent.
    pub fn optional_url(
        &mut self,
        key: &str,
        url: Option<HttpUrl>,
    ) -> Result<Option<Url>, Problem> {
        url.map(|url| self.url(key, url)).transpose()
    }
}

/// Refuses a secret that is written with a placeholder. The error shows none of the text, which may be secret.
pub fn refuse_placeholder(key: &str, text: &str) -> Result<(), Problem> {
    if has_placeholder(text.trim()) {
        return Err(Problem::new(
            key,
            "placeholders are not expanded; to take the whole value from an environment variable, write { env = \"NAME\" }",
        ));
    }
    Ok(())
}

/// Whether what is sent to this URL would leave the machine without TLS.
pub fn is_plain_beyond_loopback(url: &Url) -> bool {
    let is_loopback = match url.host() {
        Some(url::Host::Ipv4(address)) => address.is_loopback(),
        Some(url::Host::Ipv6(address)) => address.is_loopback(),
        _ => url.host_str() == Some("localhost"),
    };
    url.scheme() == "http" && !is_loopback
}
