//! How the gateway and its partners are doing.

use deferred_store::{Filter, State, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;

use super::metrics::MAX_COUNTED;
use super::problem::Problem;
use crate::state::Gateway;
use crate::telemetry::metrics::Call;

/// How many of a peer's latest calls decide its health.
const CALLS_JUDGED: usize = 10;

/// The id and the name of each of this community's own services that the gateway may call.
const SERVICES: [(&str, &str); 3] = [
    ("registry", "Our registry"),
    ("repository", "Our repositories"),
    ("pix", "PIX manager"),
];

/// The numbers of open exchanges, the health of each peer, and the certificates in use.
#[derive(Serialize, ToSchema)]
pub struct Overview {
    /// How many exchanges wait for results.
    pub waiting: usize,
    /// How many exchanges are being delivered.
    pub delivering: usize,
    /// How many exchanges are parked.
    pub parked: usize,
    /// How many work items wait for staff.
    pub work: usize,
    /// The partners, then whichever of the backend and the PIX manager has been called.
    pub peers: Vec<Peer>,
    pub certificates: Vec<Certificate>,
}

/// A partner or a service that the gateway calls.
#[derive(Serialize, ToSchema)]
pub struct Peer {
    pub id: String,
    pub name: String,
    pub health: Health,
    /// The latest calls since this gateway started, oldest first.
    pub calls: Vec<Call>,
}

/// How the latest calls to a peer went.
#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    /// The peer has not been called yet.
    Unknown,
    /// None of the last ten calls failed.
    Good,
    /// One of the last ten calls failed.
    Unsteady,
    /// The last call failed.
    Failing,
}

/// A certificate that the configuration names.
#[derive(Serialize, ToSchema)]
pub struct Certificate {
    /// Whose it is, such as `this gateway` or `authority`.
    pub role: String,
    pub subject: String,
    #[schema(value_type = chrono::DateTime<chrono::Utc>)]
    pub expires: Timestamp,
    /// A warning if it is not valid now, or expires soon.
    #[schema(required)]
    pub warning: Option<String>,
}

impl Overview {
    /// Describes the gateway as it is now.
    pub async fn of(gateway: &Gateway) -> Result<Self, Problem> {
        let peers = peers(gateway);
        let certificates = certificates(gateway);
        let count = |filter| gateway.store.count(filter, MAX_COUNTED);
        Ok(Self {
            waiting: count(Filter::State(State::Waiting)).await?,
            delivering: count(Filter::State(State::Delivering)).await?,
            parked: count(Filter::State(State::Parked)).await?,
            work: count(Filter::Work).await?,
            peers,
            certificates,
        })
    }
}

impl Peer {
    fn new(gateway: &Gateway, id: &str, name: &str) -> Self {
        let calls = gateway.services.metrics.recent(id);
        Self {
            id: id.to_owned(),
            name: name.to_owned(),
            health: Health::of(&calls),
            calls,
        }
    }
}

impl Health {
    /// Judges a peer by its calls, which are given oldest first.
    fn of(calls: &[Call]) -> Self {
        let failed = |call: &Call| call.error.is_some();
        let Some(last) = calls.last() else {
            return Self::Unknown;
        };
        if failed(last) {
            Self::Failing
        } else if calls.iter().rev().take(CALLS_JUDGED).any(failed) {
            Self::Unsteady
        } else {
            Self::Good
        }
    }
}

fn peers(gateway: &Gateway) -> Vec<Peer> {
    let mut peers = Vec::new();
    for partner in &gateway.config.partners {
        peers.push(Peer::new(gateway, &partner.peer.key, &partner.peer.name));
    }
    for (id, name) in SERVICES {
        let service = Peer::new(gateway, id, name);
        if !service.calls.is_empty() {
            peers.push(service);
        }
    }
    peers
}

fn certificates(gateway: &Gateway) -> Vec<Certificate> {
    let mut certificates = Vec::new();
    for (role, certificate) in gateway.config.certificates() {
        certificates.push(Certificate {
            role,
            subject: certificate.subject.clone(),
            expires: certificate.not_after,
            warning: certificate.expiry_warning(),
        });
    }
    certificates
}
