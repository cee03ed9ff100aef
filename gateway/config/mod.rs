//! The configuration, in two steps: the file as written, then types that are ready for use.

mod file;
mod finding;
mod peers;
mod resolve;
mod values;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

pub use file::{Deferred, Limits, Responding};
pub use finding::Finding;
pub use peers::{Caller, Partner, Peer, Stranger};
use serde::Deserialize;
use url::Url;
use xds::HomeCommunityId;

use crate::tls::Tls;

pub struct Config {
    pub data_dir: PathBuf,
    pub home: HomeCommunityId,
    pub name: String,
    pub listen: Listen,
    pub tls: Option<Tls>,
    pub consumers: Vec<Arc<Peer>>,
    pub partners: Vec<Arc<Partner>>,
    pub backend: Backend,
    pub responding: Responding,
    pub deferred: Deferred,
    pub limits: Limits,
    /// For the backend, and for whatever else is neither a consumer nor a partner.
    pub http: reqwest::Client,
    /// What works, but is probably not meant.
    pub warnings: Vec<Finding>,
}

#[derive(Clone, PartialEq)]
pub struct Listen {
    pub local: SocketAddr,
    pub partner: SocketAddr,
    pub admin: SocketAddr,
    /// How consumers and partners reach us, if not at the addresses that we listen on.
    pub local_url: Option<Url>,
    pub partner_url: Option<Url>,
}

pub struct Backend {
    pub registry: Registry,
    /// By repositoryUniqueId.
    pub repositories: BTreeMap<String, Url>,
    pub timeout: Duration,
}

pub enum Registry {
    Embedded(registry::Policy),
    Xds { query: Url, update: Option<Url> },
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Permission {
    Query,
    Retrieve,
    Update,
    Submit,
    Administer,
}

/// How the Responding Gateway answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Answer {
    Immediate,
    WhenSlow,
    Archive,
    Review,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum BackendKind {
    Embedded,
    Xds,
    None,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Patients {
    Any,
    Listed,
}

impl Config {
    /// Reads the file and the certificates that it names. Blocks.
    pub fn load(path: &Path) -> Result<Self, Finding> {
        let whole_file = |text| Finding::new(path, "", None, text);
        let bytes = std::fs::read(path)
            .map_err(|error| whole_file(format!("{error}; `xca-gateway init` writes a configuration")))?;
        let source = crate::text::decode(&bytes).map_err(|error| whole_file(error.to_string()))?;
        let file = toml::from_str(&source).map_err(|error| Finding::from_toml(path, &source, &error))?;
        let mut resolver = resolve::Resolver::new(path.parent().unwrap_or(Path::new("")));
        let config = resolver.config(file).map_err(|mistake| mistake.locate(path, &source))?;
        Ok(Self {
            warnings: resolver.warnings.into_iter().map(|warning| warning.locate(path, &source)).collect(),
            ..config
        })
    }

    /// What errors call this community.
    pub fn label(&self) -> String {
        peers::label(&self.name, &self.home)
    }

    /// The admin listener speaks HTTPS unless it is on a loopback address.
    pub fn admin_tls(&self) -> Option<&Tls> {
        self.tls.as_ref().filter(|_| !self.listen.admin.ip().is_loopback())
    }
}
