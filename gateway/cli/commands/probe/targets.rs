//! Lists the URLs in a configuration, each with the harmless message that probes it.

use deferred_store::Side;
use url::Url;
use xds::transaction::{ITI_41, ITI_45, ITI_92};
use xds::{
    AdhocQueryRequest, DocumentRequest, HomeCommunityId, Request, Slot, StoredQuery, Transaction,
};

use crate::config::{Config, Registry};
use crate::transport::tls::Identity;

/// An OID in the arc for examples, which no real repository or document has.
const UNUSED_OID: &str = "2.999.0";

/// A URL to probe.
pub struct Target<'a> {
    /// The name of the partner or service, for the report.
    pub name: String,
    pub url: Url,
    /// The identity by which the configuration knows a partner.
    pub identity: Option<&'a Identity>,
    pub message: ProbeMessage,
}

/// What a probe sends once it is connected. None of it concerns a patient or changes anything.
pub enum ProbeMessage {
    /// A query or retrieve for a document that does not exist.
    Request(Side, Request),
    /// A body that no transaction takes, under this transaction's action. Any SOAP answer will do.
    InvalidBody(&'static Transaction),
    /// Nothing, because the target is an audit repository and does not speak SOAP.
    Nothing,
}

/// Lists the targets in the order of the report: partners, the backend, the PIX manager, the audit repository.
pub fn all(config: &Config) -> Vec<Target<'_>> {
    let mut targets = partner_targets(config);
    targets.extend(backend_targets(config));
    if let Some(pix) = &config.pix {
        let message = ProbeMessage::InvalidBody(ITI_45);
        targets.push(Target::service("PIX manager", &pix.url, message));
    }
    if let Some(repository) = &config.audit.repository
        && repository.over_tls
        && let Ok(url) = format!("tls://{}:{}", repository.host, repository.port).parse()
    {
        targets.push(Target::service(
            "audit repository",
            &url,
            ProbeMessage::Nothing,
        ));
    }
    targets
}

fn partner_targets(config: &Config) -> Vec<Target<'_>> {
    let mut targets = Vec::new();
    for partner in &config.partners {
        let target = |url: &Url, message| Target {
            name: partner.label(),
            url: url.clone(),
            identity: partner.peer.identity.as_ref(),
            message,
        };
        if let Some(url) = &partner.query {
            let message = ProbeMessage::query(Side::Responding, &partner.id);
            targets.push(target(url, message));
        }
        if let Some(url) = &partner.retrieve {
            let message = ProbeMessage::retrieve(Side::Responding, &partner.id, UNUSED_OID);
            targets.push(target(url, message));
        }
        if let Some(url) = &partner.update {
            targets.push(target(url, ProbeMessage::InvalidBody(ITI_92)));
        }
    }
    targets
}

fn backend_targets(config: &Config) -> Vec<Target<'_>> {
    let mut targets = Vec::new();
    if let Registry::Xds {
        query,
        update,
        submit,
    } = &config.backend.registry
    {
        let message = ProbeMessage::query(Side::Initiating, &config.home);
        targets.push(Target::service("registry", query, message));
        if let Some(url) = update {
            let message = ProbeMessage::InvalidBody(ITI_92);
            targets.push(Target::service("registry", url, message));
        }
        if let Some(url) = submit {
            let message = ProbeMessage::InvalidBody(ITI_41);
            targets.push(Target::service("repository", url, message));
        }
    }
    for (id, url) in &config.backend.repositories {
        let message = ProbeMessage::retrieve(Side::Initiating, &config.home, id);
        targets.push(Target::service(&format!("repository {id}"), url, message));
    }
    targets
}

impl Target<'_> {
    /// Describes one of this community's own services, for which the configuration has no identity.
    fn service(name: &str, url: &Url, message: ProbeMessage) -> Self {
        Self {
            name: name.to_owned(),
            url: url.clone(),
            identity: None,
            message,
        }
    }
}

impl ProbeMessage {
    /// Builds a GetDocuments query for a random entryUUID.
    fn query(side: Side, home: &HomeCommunityId) -> Self {
        let slot = Slot::list("$XDSDocumentEntryEntryUUID", [soap::new_urn_uuid()]);
        let mut query = AdhocQueryRequest::new(StoredQuery::GetDocuments, vec![slot]);
        query.home = Some(home.clone());
        Self::Request(side, query.into())
    }

    /// Builds a retrieve for a uniqueId that no document has.
    fn retrieve(side: Side, home: &HomeCommunityId, repository: &str) -> Self {
        let document = DocumentRequest {
            home: Some(home.clone()),
            repository: repository.to_owned(),
            document: UNUSED_OID.to_owned(),
        };
        Self::Request(side, Request::Retrieve(vec![document]))
    }
}
