//! Finds consumers and partners in a configuration: by certificate, by callback address or by community.

use std::sync::Arc;

use deferred_store::Side;
use rustls::pki_types::CertificateDer;
use url::Url;
use xds::{Authority, HomeCommunityId};

use super::peers::{Caller, Partner, Peer};
use super::settings::Config;
use crate::transport::tls::{Certificate, Identity, Trust};

/// Why a caller cannot be identified. Each variant has the word for a peer of that side.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Stranger {
    #[error("this certificate belongs to no {0} of this gateway")]
    Unknown(&'static str),
    #[error("this certificate carries the names of more than one {0}")]
    Ambiguous(&'static str),
}

impl Config {
    /// The peers that call on the listener of this side: the consumers or the partners.
    pub fn peers(&self, side: Side) -> Box<dyn Iterator<Item = &Arc<Peer>> + '_> {
        match side {
            Side::Initiating => Box::new(self.consumers.iter()),
            Side::Responding => Box::new(self.partners.iter().map(|partner| &partner.peer)),
        }
    }

    /// Finds the peer that showed this chain in a handshake.
    ///
    /// One that lists the very certificate comes before any that has a name in it.
    pub fn identify(&self, side: Side, chain: &[CertificateDer<'_>]) -> Result<Caller, Stranger> {
        let Some(tls) = &self.tls else {
            return Ok(None);
        };
        let role = match side {
            Side::Initiating => "consumer",
            Side::Responding => "partner",
        };
        let Some((shown, trust)) = tls.examine(chain) else {
            return Err(Stranger::Unknown(role));
        };
        let mut candidates = self.peers_listing(side, &shown);
        if candidates.is_empty() && trust == Trust::ByAuthority {
            candidates = self.peers_named_in(side, &shown);
        }
        match candidates[..] {
            [peer] => Ok(Some(peer.clone())),
            [] => Err(Stranger::Unknown(role)),
            _ => Err(Stranger::Ambiguous(role)),
        }
    }

    /// The peers whose `cert` is this certificate.
    fn peers_listing(&self, side: Side, shown: &Certificate) -> Vec<&Arc<Peer>> {
        self.peers(side)
            .filter(|peer| matches!(&peer.identity, Some(Identity::Exactly(listed)) if listed.der == shown.der))
            .collect()
    }

    /// The peers whose `cert_name` is in this certificate.
    fn peers_named_in(&self, side: Side, shown: &Certificate) -> Vec<&Arc<Peer>> {
        self.peers(side)
            .filter(
                |peer| matches!(&peer.identity, Some(Identity::Name(name)) if shown.has_name(name)),
            )
            .collect()
    }

    /// Finds the peer whose `callbacks` allow this address, and returns it with the address as a URL.
    ///
    /// A caller that is known must be that peer. Of several callbacks, the one with the longest path counts.
    pub fn recipient(
        &self,
        side: Side,
        caller: Option<&str>,
        address: &str,
    ) -> Option<(Arc<Peer>, Url)> {
        let url = Url::parse(address).ok()?;
        let mut recipient = None;
        let mut longest_path = 0;
        for peer in self.peers(side) {
            if caller.is_some_and(|caller| caller != peer.key) {
                continue;
            }
            for callback in &peer.callbacks {
                if is_within(&url, callback) && callback.path().len() >= longest_path {
                    longest_path = callback.path().len();
                    recipient = Some(peer);
                }
            }
        }
        Some((recipient?.clone(), url))
    }

    /// Finds the partner with this key, which is its id.
    pub fn partner(&self, key: Option<&str>) -> Option<&Arc<Partner>> {
        let key = key?;
        self.partners.iter().find(|partner| partner.peer.key == key)
    }

    /// Finds the partner that answers for a community.
    ///
    /// A partner whose own id it is comes before one that has it in `also`.
    pub fn partner_serving(&self, home: &HomeCommunityId) -> Option<&Arc<Partner>> {
        self.partner(Some(home.as_str()))
            .or_else(|| self.partners.iter().find(|partner| partner.serves(home)))
    }

    /// Says whether a community is this partner's to answer for, or ours or another partner's, or unknown.
    pub fn authority(&self, partner: &Partner, home: &HomeCommunityId) -> Authority {
        if partner.serves(home) {
            Authority::Its
        } else if *home == self.home || self.partner_serving(home).is_some() {
            Authority::Others
        } else {
            Authority::Unknown
        }
    }
}

/// Whether a callback allows a URL.
///
/// The URL must have the same scheme, host and port, no credentials, a path under the callback's, and
/// the callback's query if that has one.
fn is_within(url: &Url, callback: &Url) -> bool {
    let has_credentials = !url.username().is_empty() || url.password().is_some();
    let query_fits = callback.query().is_none() || url.query() == callback.query();
    url.origin() == callback.origin()
        && !has_credentials
        && is_under(url.path(), callback.path())
        && query_fits
}

/// Whether a path begins with the whole segments of `base`, and cannot lead out of it.
fn is_under(path: &str, base: &str) -> bool {
    if path != base && may_hide_dot_segments(path) {
        return false;
    }
    match path.strip_prefix(base.trim_end_matches('/')) {
        Some(rest) => rest.is_empty() || rest.starts_with('/'),
        None => false,
    }
}

/// Whether a server might find dot segments in a path, beyond those that parsing has resolved.
fn may_hide_dot_segments(path: &str) -> bool {
    let path = path.to_ascii_lowercase();
    ["%2f", "%5c", "%25", "%2e", "/..;"]
        .iter()
        .any(|disguise| path.contains(disguise))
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
