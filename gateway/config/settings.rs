//! The configuration once it has been checked, in types that are ready for use.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use url::Url;
use xds::HomeCommunityId;
use xds::rim::Code;

// These tables are used as they were read.
pub use super::file::{Deferred, Limits, Responding};
use super::finding::Finding;
use super::peers::{Partner, Peer, community_label};
pub use crate::telemetry::logging::LogFormat;
use crate::transport::outbound::Http;
use crate::transport::tls::{Certificate, Identity, Tls};

/// A whole configuration whose parts are known to fit together.
pub struct Config {
    pub data_dir: PathBuf,
    /// The database that the nodes share. Without it the store is in `data_dir`.
    pub postgres: Option<disk::Settings>,
    /// This community's id.
    pub home: HomeCommunityId,
    /// This community's name, which is its id unless another is given.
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
    /// Where each new work item is announced.
    pub webhook: Option<Url>,
    /// The admin API's token, in place of the one in the file `admin.token`.
    pub admin_token: Option<String>,
    pub scans: Scans,
    /// The client for the backend, and for whatever else is neither a consumer nor a partner.
    pub http: Http,
    /// What works, but is probably not meant.
    pub warnings: Vec<Finding>,
}

impl Config {
    /// What errors call this community.
    pub fn label(&self) -> String {
        community_label(&self.name, &self.home)
    }

    /// Lists every certificate that the configuration names, each after what it is for.
    pub fn certificates(&self) -> Vec<(String, &Certificate)> {
        let mut all = Vec::new();
        if let Some(tls) = &self.tls
            && let Some((own, authorities)) = tls.certificates.split_first()
        {
            all.push(("this gateway".to_owned(), own));
            for authority in authorities {
                all.push(("authority".to_owned(), authority));
            }
        }
        if let Some(xua) = &self.xua {
            for issuer in &xua.trust {
                all.push(("assertion issuer".to_owned(), issuer));
            }
        }
        let partners = self.partners.iter().map(|partner| &partner.peer);
        for peer in self.consumers.iter().chain(partners) {
            if let Some(Identity::Exactly(listed)) = &peer.identity {
                all.push((peer.name.clone(), listed));
            }
        }
        all
    }

    /// The TLS settings of the admin listener, which speaks plain HTTP on a loopback address.
    pub fn admin_tls(&self) -> Option<&Tls> {
        if self.listen.admin.ip().is_loopback() {
            return None;
        }
        self.tls.as_ref()
    }
}

/// The addresses of the three listeners.
#[derive(Clone, PartialEq)]
pub struct Listen {
    pub local: SocketAddr,
    pub partner: SocketAddr,
    pub admin: SocketAddr,
    /// How consumers reach us, if not at `local`.
    pub local_url: Option<Url>,
    /// How partners reach us, if not at `partner`.
    pub partner_url: Option<Url>,
}

/// This community's registry and repositories.
pub struct Backend {
    pub registry: Registry,
    /// The ITI-43 URL of each external repository, by repositoryUniqueId.
    pub repositories: BTreeMap<String, Url>,
    pub timeout: Duration,
}

/// Where this community's metadata is.
#[expect(clippy::large_enum_variant, reason = "a configuration has one")]
pub enum Registry {
    /// In the gateway's own registry and repository.
    Embedded(registry::Policy),
    /// In an external registry.
    Xds {
        /// The URL for ITI-18.
        query: Url,
        /// The URL for ITI-92.
        update: Option<Url>,
        /// The URL for ITI-41, to which the scans of staff go.
        submit: Option<Url>,
    },
    /// The community has no documents.
    None,
}

/// The metadata of scans that staff upload.
pub struct Scans {
    /// The codes from which staff choose the typeCode.
    pub types: Vec<Code>,
    /// The codes that every scan gets, each after its classification scheme.
    pub codes: Vec<(&'static str, Code)>,
    pub language: String,
}

/// How the audit trail is kept, and where it is sent.
pub struct Audit {
    pub repository: Option<AuditRepository>,
    /// The size in bytes at which a new file begins.
    pub rotate_at: u64,
    /// How long a closed file is kept, if not for ever.
    pub keep: Option<Duration>,
}

/// An audit repository, which takes records over syslog.
#[derive(Clone)]
pub struct AuditRepository {
    pub host: String,
    pub port: u16,
    /// Whether records go over TLS. Otherwise they go over UDP.
    pub over_tls: bool,
}

/// What is demanded of a user's assertion.
pub struct Xua {
    /// The issuers' own certificates. What an assertion says about its key counts for nothing.
    pub trust: Vec<Certificate>,
    pub audience: String,
    /// The allowance at each end of an assertion's validity.
    pub clock_skew: Duration,
    /// Whether an assertion must name the patient whom its request concerns.
    pub match_patient: bool,
}

/// The PIX manager, which knows a patient's ids in other communities.
pub struct Pix {
    /// The URL for ITI-45.
    pub url: Url,
    /// The OID of its device.
    pub device: String,
    pub timeout: Duration,
    /// How long an answer is remembered.
    pub cache_for: Duration,
}
