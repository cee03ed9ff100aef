//! Consumers and partners: who is calling, what it may do, and where its messages may go.

use std::sync::Arc;
use std::time::Duration;

use deferred_store::Side;
use rustls::pki_types::CertificateDer;
use url::Url;
use xds::{Authority, HomeCommunityId};

use super::{Answer, Config, PatientIds, Permission};
use crate::transport::outbound::Http;
use crate::transport::tls::Identity;

/// What consumers and partners have in common.
pub struct Peer {
    /// What the store knows it by: a consumer's name, or a partner's id.
    pub key: String,
    pub name: String,
    pub identity: Option<Identity>,
    pub callbacks: Vec<Url>,
    pub allow: Vec<Permission>,
    pub timeout: Duration,
    pub asynchronous: bool,
    /// The purposes of use that its assertions may have, if they are restricted.
    pub purposes: Option<Vec<String>>,
    pub sha1: bool,
    /// Its own, so that it trusts this peer's certificate and shares no connections.
    pub http: Http,
}

pub struct Partner {
    pub peer: Arc<Peer>,
    pub id: HomeCommunityId,
    pub also: Vec<HomeCommunityId>,
    pub query: Option<Url>,
    pub retrieve: Option<Url>,
    pub update: Option<Url>,
    pub answer: Option<Answer>,
    pub retrieve_batch: usize,
    pub patient_ids: PatientIds,
    pub other_patients: xds::OtherPatients,
    pub patient_domain: Option<String>,
}

/// Without TLS nobody can be told apart, and the caller is `None`.
pub type Caller = Option<Arc<Peer>>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Stranger {
    #[error("this certificate belongs to no {0} of this gateway")]
    Unknown(&'static str),
    #[error("this certificate carries the names of more than one {0}")]
    Ambiguous(&'static str),
}

pub(super) fn label(name: &str, id: &HomeCommunityId) -> String {
    if name == id.as_str() {
        name.to_owned()
    } else {
        format!("{name} ({id})")
    }
}

impl Partner {
    /// What errors call it.
    pub fn label(&self) -> String {
        label(&self.peer.name, &self.id)
    }

    pub fn serves(&self, home: &HomeCommunityId) -> bool {
        self.id == *home || self.also.contains(home)
    }
}

impl Config {
    /// Those who call on the listener of this side.
    pub fn peers(&self, side: Side) -> Box<dyn Iterator<Item = &Arc<Peer>> + '_> {
        match side {
            Side::Initiating => Box::new(self.consumers.iter()),
            Side::Responding => Box::new(self.partners.iter().map(|partner| &partner.peer)),
        }
    }

    /// Who showed this chain in a handshake.
    pub fn identify(&self, side: Side, chain: &[CertificateDer<'_>]) -> Result<Caller, Stranger> {
        let Some(tls) = &self.tls else {
            return Ok(None);
        };
        let examined = tls.examine(chain);
        let matching = |by_name: bool| -> Vec<_> {
            let is = |known: &Identity| {
                examined
                    .as_ref()
                    .is_some_and(|(shown, vouched)| known.matches(shown, *vouched && by_name))
            };
            self.peers(side)
                .filter(|peer| peer.identity.as_ref().is_some_and(is))
                .collect()
        };
        let matching = Some(matching(false))
            .filter(|listed| !listed.is_empty())
            .unwrap_or_else(|| matching(true));
        let kind = if side == Side::Initiating {
            "consumer"
        } else {
            "partner"
        };
        match matching[..] {
            [peer] => Ok(Some(peer.clone())),
            [] => Err(Stranger::Unknown(kind)),
            _ => Err(Stranger::Ambiguous(kind)),
        }
    }

    /// The peer whose `callbacks` allow this address. A caller that is known must be that peer.
    pub fn recipient(
        &self,
        side: Side,
        caller: Option<&str>,
        address: &str,
    ) -> Option<(Arc<Peer>, Url)> {
        let url = Url::parse(address).ok()?;
        let candidates = self
            .peers(side)
            .filter(|peer| caller.is_none_or(|caller| caller == peer.key));
        let allowed =
            candidates.flat_map(|peer| peer.callbacks.iter().map(move |callback| (peer, callback)));
        let (peer, _) = allowed
            .filter(|(_, callback)| is_within(&url, callback))
            .max_by_key(|(_, callback)| callback.path().len())?;
        Some((peer.clone(), url))
    }

    pub fn partner(&self, key: Option<&str>) -> Option<&Arc<Partner>> {
        self.partners
            .iter()
            .find(|partner| Some(partner.peer.key.as_str()) == key)
    }

    /// A partner whose own id it is comes before one that has it in `also`.
    pub fn partner_serving(&self, home: &HomeCommunityId) -> Option<&Arc<Partner>> {
        self.partner(Some(home.as_str()))
            .or_else(|| self.partners.iter().find(|partner| partner.serves(home)))
    }

    pub fn authority(&self, partner: &Partner, home: &HomeCommunityId) -> Authority {
        match partner.serves(home) {
            true => Authority::Its,
            false if *home == self.home || self.partner_serving(home).is_some() => {
                Authority::Others
            }
            false => Authority::Unknown,
        }
    }
}

/// Same scheme, host and port, and a path that begins with the callback's whole segments.
fn is_within(url: &Url, callback: &Url) -> bool {
    // Parsing has resolved dot segments, but a server may find more behind these.
    let path = url.path().to_ascii_lowercase();
    let disguised = ["%2f", "%5c", "%25", "%2e", "/..;"]
        .iter()
        .any(|escape| path.contains(escape));
    let rest = url
        .path()
        .strip_prefix(callback.path().trim_end_matches('/'));
    url.origin() == callback.origin()
        && url.username().is_empty()
        && url.password().is_none()
        && (!disguised || url.path() == callback.path())
        && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        && callback
            .query()
            .is_none_or(|query| url.query() == Some(query))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_callback_covers_whole_segments_of_one_origin() {
        let within = |url: &str| {
            is_within(
                &url.parse().unwrap(),
                &"https://ehr.example/xds/".parse().unwrap(),
            )
        };
        for url in [
            "https://ehr.example/xds",
            "HTTPS://EHR.example:443/xds/results?n=1",
            "https://ehr.example/a/../xds/b",
        ] {
            assert!(within(url), "{url}");
        }
        for url in [
            "http://ehr.example/xds/",
            "https://ehr.example:8443/xds/",
            "https://ehr.example.other.example/xds/",
            "https://ehr.example@other.example/xds/",
            "https://someone@ehr.example/xds/",
            "https://ehr.example/xds-other/",
            "https://ehr.example/xds/../admin",
            "https://ehr.example/xds/%2e%2e/admin",
            "https://ehr.example/xds/..%2Fadmin",
            "https://ehr.example/xds/..;/admin",
        ] {
            assert!(!within(url), "{url}");
        }
    }
}
