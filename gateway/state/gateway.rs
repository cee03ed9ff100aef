//! The gateway under one configuration.

use std::net::SocketAddr;
use std::sync::Arc;

use deferred_store::{Backoff, Side, Store};
use registry::Registry;
use rustls::ServerConfig;
use url::Url;

use super::services::Services;
use crate::audit::{Auditor, Destinations};
use crate::config::{self, Config, Peer};
use crate::identity::patients::PatientDirectory;
use crate::transport::addresses::Addresses;
use crate::transport::outbound::{Awaited, CircuitBreakers, Failure, Replies};
use crate::transport::tls::{self, Certificate, Tls};

/// Everything that a request can use. A reload makes a new one, and a request keeps the one that it began with.
pub struct Gateway {
    pub config: Arc<Config>,
    /// The exchanges.
    pub store: Store,
    pub auditor: Arc<Auditor>,
    /// The way to every SOAP endpoint that the gateway calls.
    pub destinations: Destinations,
    /// A reload gives every partner a fresh start.
    pub circuit_breakers: CircuitBreakers,
    pub replies: Replies,
    pub patients: PatientDirectory,
    pub addresses: Addresses,
    /// Reads a message and its documents, under the configured limits.
    pub receiver: soap::Receiver,
    pub tls: Option<ListenerTls>,
    pub services: Arc<Services>,
}

/// The TLS settings of each listener.
pub struct ListenerTls {
    pub local: Arc<ServerConfig>,
    pub partner: Arc<ServerConfig>,
    pub admin: Arc<ServerConfig>,
}

impl Gateway {
    /// Puts the parts together, giving each only what it needs.
    pub fn new(config: Config, services: Arc<Services>) -> Result<Self, tls::Error> {
        let config = Arc::new(config);
        let store = services.store.clone();
        let addresses = Addresses {
            local: base_url(
                &config,
                config.listen.local_url.as_ref(),
                services.local_address,
            ),
            partner: base_url(
                &config,
                config.listen.partner_url.as_ref(),
                services.partner_address,
            ),
        };
        let receiver = soap::Receiver {
            limits: soap::Limits {
                message: config.limits.message,
                document: config.limits.document,
                idle: config.limits.idle,
            },
            memory: services.memory.clone(),
            directory: services.spool.clone(),
            documents: xds::DOCUMENT_PATHS,
        };
        let auditor = Arc::new(Auditor {
            trail: services.trail.clone(),
            metrics: services.metrics.clone(),
            home: config.home.clone(),
            name: config.name.clone(),
            addresses: addresses.clone(),
        });
        let destinations = Destinations {
            http: config.http.clone(),
            receiver: receiver.clone(),
        };
        let replies = Replies {
            calls: services.waiting_calls.clone(),
            store: store.clone(),
            receiver: receiver.clone(),
            addresses: addresses.clone(),
        };
        let patients = PatientDirectory::new(
            config.clone(),
            store.database().clone(),
            auditor.clone(),
            destinations.clone(),
        );
        let tls = match &config.tls {
            Some(tls) => Some(ListenerTls::new(&config, tls)?),
            None => None,
        };
        Ok(Self {
            circuit_breakers: CircuitBreakers::new(config.limits.calls.get()),
            config,
            store,
            auditor,
            destinations,
            replies,
            patients,
            addresses,
            receiver,
            tls,
            services,
        })
    }

    /// The embedded registry and its policy, if that is this community's backend.
    pub fn embedded(&self) -> Option<(&Registry, &registry::Policy)> {
        match &self.config.backend.registry {
            config::Registry::Embedded(policy) => Some((self.services.registry.as_ref()?, policy)),
            _ => None,
        }
    }

    /// If the peer is asynchronous, expects its reply to a message on the listener of this side.
    pub async fn expect_reply(
        &self,
        peer: &Peer,
        message_id: &str,
        side: Side,
    ) -> Result<Option<Awaited<'_>>, Failure> {
        if !peer.asynchronous {
            return Ok(None);
        }
        let awaited = self
            .replies
            .expect(message_id, side, &peer.key, peer.timeout)
            .await?;
        Ok(Some(awaited))
    }

    /// The configured pauses between attempts, with a fresh jitter.
    pub fn backoff(&self) -> Backoff {
        let deferred = &self.config.deferred;
        Backoff {
            first: deferred.retry_first,
            max: deferred.retry_max,
            park_after: deferred.park_after,
            jitter: fastrand::f64(),
        }
    }
}

impl ListenerTls {
    fn new(config: &Config, tls: &Tls) -> Result<Self, tls::Error> {
        Ok(Self {
            local: tls.server(Some(listed_certificates(config, Side::Initiating)))?,
            partner: tls.server(Some(listed_certificates(config, Side::Responding)))?,
            admin: tls.server(None)?,
        })
    }
}

/// The certificates by which the callers on one side are known, where the configuration lists them.
fn listed_certificates(config: &Config, side: Side) -> Vec<Certificate> {
    config
        .peers(side)
        .filter_map(|peer| peer.identity.as_ref()?.listed())
        .cloned()
        .collect()
}

/// The URL that is configured for a listener, or else that of the address which it is bound to.
fn base_url(config: &Config, configured: Option<&Url>, bound: SocketAddr) -> String {
    match configured {
        Some(url) => url.as_str().trim_end_matches('/').to_owned(),
        None if config.tls.is_some() => format!("https://{bound}"),
        None => format!("http://{bound}"),
    }
}
