//! The configuration, in two steps: the file as written, then types that are ready for use.

mod file;
mod finding;
mod peers;
mod placeholder;
mod resolve;
mod services;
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
use xds::rim::Code;

pub use crate::telemetry::logging::LogFormat;
use crate::transport::outbound::Http;
use crate::transport::tls::{Certificate, Tls};

pub struct Config {
    pub data_dir: PathBuf,
    pub postgres: Option<disk::Settings>,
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
    pub audit: Audit,
    pub xua: Option<Xua>,
    pub pix: Option<Pix>,
    /// The assigning authority of our own patient ids, for those that users write bare.
    pub patient_domain: Option<String>,
    pub log_format: LogFormat,
    pub webhook: Option<Url>,
    /// In place of `admin.token`.
    pub admin_token: Option<String>,
    pub scans: Scans,
    /// For the backend, and for whatever else is neither a consumer nor a partner.
    pub http: Http,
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

/// The metadata of scans that staff upload.
pub struct Scans {
    pub types: Vec<Code>,
    /// By classification scheme.
    pub codes: Vec<(&'static str, Code)>,
    pub language: String,
}

pub struct Audit {
    pub repository: Option<Repository>,
    pub rotate_at: u64,
    pub keep: Option<Duration>,
}

/// An audit repository, which takes records over syslog.
#[derive(Clone)]
pub struct Repository {
    pub host: String,
    pub port: u16,
    pub over_tls: bool,
}

/// What is demanded of a user's assertion.
pub struct Xua {
    /// The issuers' own certificates. What an assertion says about its key counts for nothing.
    pub trust: Vec<Certificate>,
    pub audience: String,
    pub clock_skew: Duration,
    pub match_patient: bool,
}

/// The PIX manager.
pub struct Pix {
    pub url: Url,
    /// The OID of its device.
    pub device: String,
    pub timeout: Duration,
    pub cache_for: Duration,
}

/// How a partner's id for a patient is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PatientIds {
    Same,
    Table,
    Pix,
}

#[expect(clippy::large_enum_variant, reason = "a configuration has one")]
pub enum Registry {
    Embedded(registry::Policy),
    Xds {
        query: Url,
        update: Option<Url>,
        submit: Option<Url>,
    },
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
        let bytes = std::fs::read(path).map_err(|error| {
            whole_file(format!(
                "{error}; `xca-gateway init` writes a configuration"
            ))
        })?;
        let source = crate::text::decode(&bytes).map_err(|error| whole_file(error.to_string()))?;
        let file =
            toml::from_str(&source).map_err(|error| Finding::from_toml(path, &source, &error))?;
        let mut resolver = resolve::Resolver::new(path.parent().unwrap_or(Path::new("")));
        let config = resolver
            .config(file)
            .map_err(|mistake| mistake.locate(path, &source))?;
        Ok(Self {
            warnings: resolver
                .warnings
                .into_iter()
                .map(|warning| warning.locate(path, &source))
                .collect(),
            ..config
        })
    }

    /// What errors call this community.
    pub fn label(&self) -> String {
        peers::label(&self.name, &self.home)
    }

    /// Every certificate that it names, with what it is for.
    pub fn certificates(&self) -> Vec<(String, &Certificate)> {
        let roles = std::iter::once("this gateway").chain(std::iter::repeat("authority"));
        let tls = roles.zip(self.tls.iter().flat_map(|tls| &tls.certificates));
        let issuers = self
            .xua
            .iter()
            .flat_map(|xua| &xua.trust)
            .map(|certificate| ("assertion issuer", certificate));
        let peers = self
            .consumers
            .iter()
            .chain(self.partners.iter().map(|partner| &partner.peer));
        let listed =
            peers.filter_map(|peer| Some((peer.name.as_str(), peer.identity.as_ref()?.listed()?)));
        tls.chain(issuers)
            .chain(listed)
            .map(|(role, certificate)| (role.to_owned(), certificate))
            .collect()
    }

    /// The admin listener speaks HTTPS unless it is on a loopback address.
    pub fn admin_tls(&self) -> Option<&Tls> {
        self.tls
            .as_ref()
            .filter(|_| !self.listen.admin.ip().is_loopback())
    }
}
