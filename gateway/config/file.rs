//! The configuration file as it is written. docs/configuration.md describes every key.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use super::values::{self, Address, HttpUrl, Oid, OneOrMany, Secret, Word};
use super::{Answer, BackendKind, LogFormat, PatientIds, Patients, Permission};
use xds::HomeCommunityId;

const fn seconds(n: u64) -> Duration {
    Duration::from_secs(n)
}

const DAY: u64 = 86_400;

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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Community {
    #[serde(deserialize_with = "values::home")]
    pub id: HomeCommunityId,
    pub name: Option<String>,
    pub patient_domain: Option<Oid>,
}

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
        let [local, partner, admin] =
            [8080, 8443, 8081].map(|port| Address(([127, 0, 0, 1], port).into()));
        Self {
            local,
            partner,
            admin,
            local_url: None,
            partner_url: None,
            allow_plain_http: false,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub cert: PathBuf,
    /// Text is a path here.
    pub key: Secret,
    pub trust: OneOrMany<PathBuf>,
    #[serde(default)]
    pub crl: OneOrMany<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Consumer {
    pub name: String,
    pub cert_name: Option<String>,
    pub cert: Option<PathBuf>,
    #[serde(default)]
    pub callbacks: Vec<HttpUrl>,
    pub allow: Option<Vec<Word<Permission>>>,
    #[serde(default = "timeout", deserialize_with = "values::positive_duration")]
    pub timeout: Duration,
    #[serde(default, rename = "async")]
    pub asynchronous: bool,
    pub purposes: Option<Vec<String>>,
    #[serde(default)]
    pub sha1: bool,
}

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
    #[serde(default = "timeout", deserialize_with = "values::positive_duration")]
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

fn timeout() -> Duration {
    seconds(30)
}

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

#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Limits {
    #[serde(deserialize_with = "values::size")]
    pub message: u64,
    #[serde(deserialize_with = "values::size")]
    pub document: u64,
    #[serde(deserialize_with = "values::positive_duration")]
    pub idle: Duration,
    /// These three are for each caller.
    pub connections: NonZeroUsize,
    pub requests: NonZeroUsize,
    pub exchanges: NonZeroUsize,
    /// Under way to one URL of a partner.
    pub calls: NonZeroUsize,
}

impl Default for Limits {
    fn default() -> Self {
        let [connections, requests, exchanges, calls] =
            [2048, 1024, 2_000_000, 512].map(|n| NonZeroUsize::new(n).unwrap_or(NonZeroUsize::MAX));
        Self {
            message: 128 * bytesize::MIB,
            document: 4 * bytesize::GIB,
            idle: seconds(30),
            connections,
            requests,
            exchanges,
            calls,
        }
    }
}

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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pix {
    pub url: HttpUrl,
    pub device: Oid,
    #[serde(default = "timeout", deserialize_with = "values::positive_duration")]
    pub timeout: Duration,
    #[serde(default, deserialize_with = "values::optional_duration")]
    pub cache: Option<Duration>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Log {
    pub format: Option<Word<LogFormat>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Admin {
    pub token: Option<Secret>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Scans {
    pub types: Option<Vec<String>>,
    pub codes: BTreeMap<String, String>,
    pub language: Option<String>,
}
