//! The configuration file as it is written. docs/configuration.md describes every key.
//!
//! The names of these types are part of serde's error messages.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;
use xds::HomeCommunityId;

use super::choices::{Answer, PatientIds, Permission};
use super::values::{self, Address, HttpUrl, Oid, OneOrMany, Secret, Word};
use crate::telemetry::logging::LogFormat;

const fn seconds(n: u64) -> Duration {
    Duration::from_secs(n)
}

/// The seconds in a day.
const DAY: u64 = 86_400;

/// The whole file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    pub data_dir: Option<PathBuf>,
    pub community: Community,
    pub listen: Listen,
    pub tls: Option<Tls>,
    #[serde(default)]
    pub consumer: Vec<Consumer>,
    #[serde(default)]
    pub partner: Vec<Partner>,
    #[serde(default)]
    pub backend: Backend,
    #[serde(default)]
    pub responding: Responding,
    #[serde(default)]
    pub deferred: Deferred,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub audit: Audit,
    pub xua: Option<Xua>,
    pub pix: Option<Pix>,
    #[serde(default)]
    pub log: Log,
    #[serde(default)]
    pub admin: Admin,
    #[serde(default)]
    pub scans: Scans,
    #[serde(default)]
    pub store: Store,
}

/// The table `[store]`, which says where exchanges are kept.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Store {
    pub postgres: Option<Secret>,
    #[serde(deserialize_with = "values::duration")]
    pub lease: Duration,
}

impl Default for Store {
    fn default() -> Self {
        Self {
            postgres: None,
            lease: seconds(10),
        }
    }
}

/// The table `[community]`, which says who we are.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Community {
    #[serde(deserialize_with = "values::home")]
    pub id: HomeCommunityId,
    pub name: Option<String>,
    pub patient_domain: Option<Oid>,
}

/// The table `[listen]`, with the addresses of the listeners.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Listen {
    pub local: Address,
    pub partner: Address,
    pub admin: Address,
    pub local_url: Option<HttpUrl>,
    pub partner_url: Option<HttpUrl>,
    pub allow_plain_http: bool,
}

impl Default for Listen {
    fn default() -> Self {
        let loopback = |port| Address(([127, 0, 0, 1], port).into());
        Self {
            local: loopback(8080),
            partner: loopback(8443),
            admin: loopback(8081),
            local_url: None,
            partner_url: None,
            allow_plain_http: false,
        }
    }
}

/// The table `[tls]`, with our certificate and whom we trust.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub cert: PathBuf,
    /// Our private key. Unlike with other secrets, plain text is the path of a file.
    pub key: Secret,
    pub trust: OneOrMany<PathBuf>,
    #[serde(default)]
    pub crl: OneOrMany<PathBuf>,
}

/// One `[[consumer]]` table. A partner has these keys too.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Consumer {
    pub name: String,
    pub cert_name: Option<String>,
    pub cert: Option<PathBuf>,
    #[serde(default)]
    pub callbacks: Vec<HttpUrl>,
    pub allow: Option<Vec<Word<Permission>>>,
    #[serde(
        default = "default_timeout",
        deserialize_with = "values::positive_duration"
    )]
    pub timeout: Duration,
    #[serde(default, rename = "async")]
    pub asynchronous: bool,
    pub purposes: Option<Vec<String>>,
    #[serde(default)]
    pub sha1: bool,
}

/// One `[[partner]]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Partner {
    #[serde(deserialize_with = "values::home")]
    pub id: HomeCommunityId,
    pub name: Option<String>,
    pub cert_name: Option<String>,
    pub cert: Option<PathBuf>,
    pub query: Option<HttpUrl>,
    pub retrieve: Option<HttpUrl>,
    pub update: Option<HttpUrl>,
    #[serde(default)]
    pub callbacks: Vec<HttpUrl>,
    pub allow: Option<Vec<Word<Permission>>>,
    #[serde(
        default = "default_timeout",
        deserialize_with = "values::positive_duration"
    )]
    pub timeout: Duration,
    pub answer: Option<Word<Answer>>,
    pub retrieve_batch: Option<NonZeroUsize>,
    #[serde(default, rename = "async")]
    pub asynchronous: bool,
    pub purposes: Option<Vec<String>>,
    #[serde(default)]
    pub sha1: bool,
    #[serde(default, deserialize_with = "values::homes")]
    pub also: Vec<HomeCommunityId>,
    pub patient_ids: Option<Word<PatientIds>>,
    pub other_patients: Option<Word<xds::OtherPatients>>,
    pub patient_domain: Option<Oid>,
}

impl Partner {
    /// The keys that a partner has in common with a consumer. Its name is its id unless one is given.
    pub fn shared_keys(&self) -> Consumer {
        Consumer {
            name: self.name.clone().unwrap_or_else(|| self.id.to_string()),
            cert_name: self.cert_name.clone(),
            cert: self.cert.clone(),
            callbacks: self.callbacks.clone(),
            allow: self.allow.clone(),
            timeout: self.timeout,
            asynchronous: self.asynchronous,
            purposes: self.purposes.clone(),
            sha1: self.sha1,
        }
    }
}

fn default_timeout() -> Duration {
    seconds(30)
}

/// The table `[backend]`, with this community's registry and repositories.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Backend {
    pub kind: Word<BackendKind>,
    pub repository_id: Option<String>,
    pub patients: Option<Word<Patients>>,
    pub locked: Option<Vec<String>>,
    #[serde(deserialize_with = "values::positive_duration")]
    pub timeout: Duration,
    pub registry: Option<HttpUrl>,
    pub update: Option<HttpUrl>,
    pub submit: Option<HttpUrl>,
    pub repositories: BTreeMap<String, HttpUrl>,
}

impl Default for Backend {
    fn default() -> Self {
        Self {
            kind: Word(BackendKind::Embedded),
            repository_id: None,
            patients: None,
            locked: None,
            timeout: seconds(300),
            registry: None,
            update: None,
            submit: None,
            repositories: BTreeMap::new(),
        }
    }
}

/// Where this community's documents are.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BackendKind {
    Embedded,
    Xds,
    None,
}

/// The patients for whom the embedded registry takes documents.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Patients {
    Any,
    Listed,
}

/// The table `[responding]`, which says how partners are answered.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Responding {
    pub answer: Word<Answer>,
    #[serde(deserialize_with = "values::duration")]
    pub defer_after: Duration,
    /// What requesters are told to expect when staff are involved.
    #[serde(deserialize_with = "values::optional_duration")]
    pub estimate: Option<Duration>,
    #[serde(deserialize_with = "values::duration")]
    pub keep_releases: Duration,
    pub webhook: Option<Secret>,
}

impl Default for Responding {
    fn default() -> Self {
        Self {
            answer: Word(Answer::WhenSlow),
            defer_after: seconds(10),
            estimate: None,
            keep_releases: seconds(30 * DAY),
            webhook: None,
        }
    }
}

/// The table `[deferred]`, with the times that govern an exchange and its deliveries.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Deferred {
    #[serde(deserialize_with = "values::duration")]
    pub ack_wait: Duration,
    #[serde(deserialize_with = "values::positive_duration")]
    pub expire_after: Duration,
    #[serde(deserialize_with = "values::positive_duration")]
    pub retry_first: Duration,
    #[serde(deserialize_with = "values::positive_duration")]
    pub retry_max: Duration,
    #[serde(deserialize_with = "values::duration")]
    pub park_after: Duration,
    #[serde(deserialize_with = "values::duration")]
    pub keep_finished: Duration,
}

impl Default for Deferred {
    fn default() -> Self {
        Self {
            ack_wait: seconds(5),
            expire_after: seconds(30 * DAY),
            retry_first: seconds(5),
            retry_max: seconds(3600),
            park_after: seconds(7 * DAY),
            keep_finished: seconds(7 * DAY),
        }
    }
}

/// The table `[limits]`. docs/limits.md says what happens past each.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Limits {
    #[serde(deserialize_with = "values::size")]
    pub message: u64,
    #[serde(deserialize_with = "values::size")]
    pub document: u64,
    #[serde(deserialize_with = "values::positive_duration")]
    pub idle: Duration,
    /// The most connections of one caller.
    pub connections: NonZeroUsize,
    /// The most requests of one caller at once.
    pub requests: NonZeroUsize,
    /// The most open exchanges of one caller.
    pub exchanges: NonZeroUsize,
    /// The most calls under way to one URL of a partner.
    pub calls: NonZeroUsize,
}

impl Default for Limits {
    fn default() -> Self {
        let count = |n| NonZeroUsize::new(n).unwrap_or(NonZeroUsize::MAX);
        Self {
            message: 128 * bytesize::MIB,
            document: 4 * bytesize::GIB,
            idle: seconds(30),
            connections: count(2048),
            requests: count(1024),
            exchanges: count(2_000_000),
            calls: count(512),
        }
    }
}

/// The table `[audit]`, which says how the audit trail is kept and where it is sent.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Audit {
    pub syslog: Option<String>,
    #[serde(deserialize_with = "values::size")]
    pub rotate_at: u64,
    #[serde(deserialize_with = "values::optional_duration")]
    pub keep: Option<Duration>,
}

impl Default for Audit {
    fn default() -> Self {
        Self {
            syslog: None,
            rotate_at: 64 * bytesize::MIB,
            keep: None,
        }
    }
}

/// The table `[xua]`, which says what is demanded of a user's assertion.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Xua {
    pub trust: OneOrMany<PathBuf>,
    pub audience: String,
    #[serde(default, deserialize_with = "values::optional_duration")]
    pub clock_skew: Option<Duration>,
    #[serde(default)]
    pub match_patient: bool,
}

/// The table `[pix]`, which names the PIX manager.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pix {
    pub url: HttpUrl,
    pub device: Oid,
    #[serde(
        default = "default_timeout",
        deserialize_with = "values::positive_duration"
    )]
    pub timeout: Duration,
    #[serde(default, deserialize_with = "values::optional_duration")]
    pub cache: Option<Duration>,
}

/// The table `[log]`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Log {
    pub format: Option<Word<LogFormat>>,
}

/// The table `[admin]`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Admin {
    pub token: Option<Secret>,
}

/// The table `[scans]`, with the metadata of documents that staff upload.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Scans {
    pub types: Option<Vec<String>>,
    pub codes: BTreeMap<String, String>,
    pub language: Option<String>,
}
