//! Consumers and partners: how each is recognised, what it may do, and where its messages may go.

use std::sync::Arc;
use std::time::Duration;

use url::Url;
use xds::HomeCommunityId;

use super::choices::{Answer, PatientIds, Permission};
use crate::transport::outbound::Http;
use crate::transport::tls::Identity;

/// A consumer, or what a partner has in common with one.
pub struct Peer {
    /// What the store knows it by: a consumer's name, or a partner's id.
    pub key: String,
    pub name: String,
    /// How its certificate is recognised.
    pub identity: Option<Identity>,
    /// The URLs under which its DeferredResponseEndpoint, ReplyTo and FaultTo must lie.
    pub callbacks: Vec<Url>,
    pub allow: Vec<Permission>,
    /// How long a call to it may wait.
    pub timeout: Duration,
    /// Whether calls to it have a WS-Addressing ReplyTo.
    pub asynchronous: bool,
    /// The purposes of use that its assertions may have, if they are restricted.
    pub purposes: Option<Vec<String>>,
    /// Whether its assertions may be signed with SHA-1.
    pub sha1: bool,
    /// A client of its own, which trusts this peer's certificate and shares no connections.
    pub http: Http,
}

/// The gateway of another community.
pub struct Partner {
    pub peer: Arc<Peer>,
    pub id: HomeCommunityId,
    /// Further communities behind the same gateway.
    pub also: Vec<HomeCommunityId>,
    /// Its URL for ITI-38.
    pub query: Option<Url>,
    /// Its URL for ITI-39.
    pub retrieve: Option<Url>,
    /// Its URL for ITI-92.
    pub update: Option<Url>,
    /// How it is answered, if not as `[responding]` says.
    pub answer: Option<Answer>,
    /// The most documents in one ITI-39 request to it.
    pub retrieve_batch: usize,
    pub patient_ids: PatientIds,
    /// What happens to its objects that name another patient than the one asked for.
    pub other_patients: xds::OtherPatients,
    /// The OID of its patient ids' assigning authority.
    pub patient_domain: Option<String>,
}

/// The peer that sent a request. It is `None` without TLS, where nobody can be told apart.
pub type Caller = Option<Arc<Peer>>;

impl Partner {
    /// What errors call it.
    pub fn label(&self) -> String {
        community_label(&self.peer.name, &self.id)
    }

    /// Whether it answers for this community.
    pub fn serves(&self, home: &HomeCommunityId) -> bool {
        self.id == *home || self.also.contains(home)
    }
}

/// What errors call a community: its name and its id, or the id alone if it has no other name.
pub(super) fn community_label(name: &str, id: &HomeCommunityId) -> String {
    if name == id.as_str() {
        name.to_owned()
    } else {
        format!("{name} ({id})")
    }
}
