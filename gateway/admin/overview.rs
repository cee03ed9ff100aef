//! How the gateway and its partners are doing.

use axum::{Extension, Json};
use deferred_store::{Filter, State, Timestamp};
use serde::Serialize;

use super::With;
use super::error::Problem;
use super::metrics::MOST_COUNTED;
use crate::telemetry::metrics::Call;

#[derive(Serialize)]
pub struct Overview {
    pub waiting: usize,
    pub delivering: usize,
    pub parked: usize,
    pub work: usize,
    /// The partners, then whichever of the backend and the PIX manager has been called.
    pub peers: Vec<Peer>,
    pub certificates: Vec<Certificate>,
}

#[derive(Serialize)]
pub struct Peer {
    pub id: String,
    pub name: String,
    pub health: Health,
    /// The latest since this gateway started, oldest first.
    pub calls: Vec<Call>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    /// Not called yet.
    Unknown,
    Good,
    /// One of the last ten calls failed.
    Unsteady,
    /// The last call failed.
    Failing,
}

#[derive(Serialize)]
pub struct Certificate {
    pub role: String,
    pub subject: String,
    pub expires: Timestamp,
    pub warning: Option<String>,
}

pub async fn show(Extension(gateway): With) -> Result<Json<Overview>, Problem> {
    let count = |filter| gateway.store.count(filter, MOST_COUNTED);
    let peer = |id: &str, name: &str| {
        let calls = gateway.services.metrics.recent(id);
        let health = match calls
            .iter()
            .rev()
            .take(10)
            .position(|call| call.error.is_some())
        {
            _ if calls.is_empty() => Health::Unknown,
            None => Health::Good,
            Some(0) => Health::Failing,
            Some(_) => Health::Unsteady,
        };
        Peer {
            id: id.to_owned(),
            name: name.to_owned(),
            health,
            calls,
        }
    };
    let partners = gateway
        .config
        .partners
        .iter()
        .map(|partner| peer(&partner.peer.key, &partner.peer.name));
    let services = [
        peer("registry", "Our registry"),
        peer("repository", "Our repositories"),
        peer("pix", "PIX manager"),
    ];
    let certificate =
        |(role, certificate): (String, &crate::transport::tls::Certificate)| Certificate {
            role,
            subject: certificate.subject.clone(),
            expires: certificate.not_after,
            warning: certificate.expiry_warning(),
        };
    let (peers, certificates) = (
        partners
            .chain(
                services
                    .into_iter()
                    .filter(|service| !service.calls.is_empty()),
            )
            .collect(),
        gateway
            .config
            .certificates()
            .into_iter()
            .map(certificate)
            .collect(),
    );
    Ok(Json(Overview {
        waiting: count(Filter::State(State::Waiting)).await?,
        delivering: count(Filter::State(State::Delivering)).await?,
        parked: count(Filter::State(State::Parked)).await?,
        work: count(Filter::Work).await?,
        peers,
        certificates,
    }))
}
