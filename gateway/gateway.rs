//! Everything that a request can use.

use std::net::SocketAddr;
use std::ops::Deref;
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use anyhow::Context;
use deferred_store::{Backoff, Exchange, Side, Store};
use registry::Registry;
use rustls::ServerConfig;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;
use url::Url;

use crate::audit::Trail;
use crate::config::{self, Config, Peer};
use crate::metrics::Metrics;
use crate::outbound::{Destination, Endpoint, Http, Lines, Replies};
use crate::quota::Quota;

/// The stores' folders in the data directory, in the order of [`Services::databases`].
pub const STORES: [&str; 2] = ["exchanges", "registry"];

/// One configuration, and the services that outlive it. A request keeps the one that it began with.
pub struct Gateway {
    pub config: Config,
    pub tls: Option<ListenerTls>,
    /// A reload gives every partner a fresh start.
    pub lines: Lines,
    services: Arc<Services>,
}

pub struct ListenerTls {
    pub local: Arc<ServerConfig>,
    pub partner: Arc<ServerConfig>,
    pub admin: Arc<ServerConfig>,
}

pub struct Services {
    pub store: Store,
    registry: Option<Registry>,
    pub spool: Arc<Path>,
    pub replies: Replies,
    pub trail: Trail,
    pub metrics: Metrics,
    /// Calls to the backend that have outlasted their responses.
    pub late_calls: Quota,
    memory: soap::Memory,
    /// Where the local and the partner listener really are.
    pub bound: [SocketAddr; 2],
    /// False in a command that has opened the stores because no gateway runs.
    pub is_serving: bool,
    /// What a shutdown waits for.
    pub tasks: TaskTracker,
    pub shutdown: CancellationToken,
    /// Keeps other processes out of the data directory.
    _lock: std::fs::File,
}

/// The record that says whose a shared store is.
pub const OWNER: &str = "community";

async fn open_store(config: &Config, spool: Arc<Path>) -> anyhow::Result<Store> {
    let own = config.data_dir.join(STORES[0]);
    let Some(settings) = config.postgres.clone() else {
        return Ok(Store::open(&own).await?);
    };
    anyhow::ensure!(
        !tokio::fs::try_exists(&own).await?,
        "the exchanges in {} would be left behind; take a `backup` without store.postgres, move the data directory aside, and `restore` with it",
        own.display()
    );
    let (store, ours) = (Store::connect(settings, spool).await?, config.home.clone());
    let owner = store.database().write(move |transaction| {
        let owner = transaction.get(&disk::key(&[OWNER]))?.unwrap_or(ours);
        transaction.put(disk::key(&[OWNER]), &owner).map(|()| owner)
    });
    let owner = owner.await?;
    anyhow::ensure!(
        owner == config.home,
        "the database belongs to the community {owner}; give each community its own"
    );
    Ok(store)
}

impl Services {
    pub async fn open(config: &Config) -> anyhow::Result<Self> {
        let directory = &config.data_dir;
        let prepare = {
            let directory = directory.clone();
            move || {
                disk::create_private_directory(&directory)?;
                std::fs::set_permissions(
                    &directory,
                    std::os::unix::fs::PermissionsExt::from_mode(0o700),
                )?;
                disk::lock(&directory)
            }
        };
        let _lock = disk::blocking(prepare)
            .await
            .with_context(|| format!("cannot use the data directory {}", directory.display()))?;
        let spool: Arc<Path> = directory.join("spool").into();
        let store = open_store(config, spool.clone()).await?;
        crate::upgrade::add_missing_indexes(&store).await?;
        store.abandon_unanswered(chrono::Utc::now()).await?;
        let registry = match config.backend.registry {
            config::Registry::Embedded(_) => {
                Some(Registry::open(&directory.join(STORES[1])).await?)
            }
            _ => None,
        };

        let _ = tokio::fs::remove_dir_all(&spool).await;
        tokio::fs::create_dir_all(&spool).await?;
        let (audit, rotate_at) = (directory.join("audit"), config.audit.rotate_at);
        let trail = disk::blocking(move || Trail::open(audit, rotate_at))
            .await
            .context("cannot open the audit trail")?;
        Ok(Self {
            store,
            registry,
            spool,
            trail,
            metrics: Metrics::default(),
            late_calls: Quota::default(),
            memory: soap::Memory::default(),
            replies: Replies::default(),
            bound: [config.listen.local, config.listen.partner],
            is_serving: false,
            tasks: TaskTracker::new(),
            shutdown: CancellationToken::new(),
            _lock,
        })
    }

    pub fn databases(&self) -> impl Iterator<Item = &disk::Database> {
        std::iter::once(self.store.database()).chain(self.registry.as_ref().map(Registry::database))
    }

    /// Runs work that a shutdown may cut short after a moment's grace, since a restart takes it up again.
    pub fn spawn_resumable(&self, work: impl Future<Output = ()> + Send + 'static) {
        const GRACE: Duration = Duration::from_secs(2);
        let shutdown = self.shutdown.clone();
        let work = work.in_current_span();
        self.tasks.spawn(async move {
            tokio::select! {
                () = work => {}
                () = async { shutdown.cancelled().await; tokio::time::sleep(GRACE).await } => {}
            }
        });
    }
}

impl Deref for Gateway {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.services
    }
}

impl Gateway {
    pub fn new(config: Config, services: Arc<Services>) -> Result<Self, crate::tls::Error> {
        let listed = |side| {
            Some(
                config
                    .peers(side)
                    .filter_map(|peer| peer.identity.as_ref()?.listed().cloned())
                    .collect(),
            )
        };
        let listeners = |tls: &crate::tls::Tls| {
            Ok(ListenerTls {
                local: tls.server(listed(Side::Initiating))?,
                partner: tls.server(listed(Side::Responding))?,
                admin: tls.server(None)?,
            })
        };
        Ok(Self {
            tls: config.tls.as_ref().map(listeners).transpose()?,
            lines: Lines::new(config.limits.calls.get()),
            config,
            services,
        })
    }

    pub fn embedded(&self) -> Option<(&Registry, &registry::Policy)> {
        match &self.config.backend.registry {
            config::Registry::Embedded(policy) => Some((self.services.registry.as_ref()?, policy)),
            _ => None,
        }
    }

    /// The URL at which consumers, or partners, reach one of our routes.
    pub fn url(&self, side: Side, route: &str) -> String {
        let (configured, bound) = match side {
            Side::Initiating => (&self.config.listen.local_url, self.bound[0]),
            Side::Responding => (&self.config.listen.partner_url, self.bound[1]),
        };
        match configured {
            Some(url) => format!("{}{route}", url.as_str().trim_end_matches('/')),
            None => format!(
                "{}://{bound}{route}",
                if self.tls.is_some() { "https" } else { "http" }
            ),
        }
    }

    pub fn receiver(&self, idle: Duration, with_documents: bool) -> soap::Receiver {
        let limits = soap::Limits {
            message: self.config.limits.message,
            document: self.config.limits.document,
            idle,
        };
        soap::Receiver {
            limits,
            memory: self.memory.clone(),
            directory: self.spool.clone(),
            documents: if with_documents {
                xds::DOCUMENT_PATHS
            } else {
                &[]
            },
        }
    }

    /// A consumer or a partner, called on an exchange's behalf.
    pub fn destination(&self, peer: &Peer, url: &Url, exchange: &Exchange) -> Destination {
        self.destination_over(&peer.http, url, peer.timeout, exchange)
    }

    /// The backend or the PIX manager.
    pub fn service(&self, url: &Url, timeout: Duration, exchange: &Exchange) -> Destination {
        self.destination_over(&self.config.http, url, timeout, exchange)
    }

    fn destination_over(
        &self,
        http: &Http,
        url: &Url,
        timeout: Duration,
        exchange: &Exchange,
    ) -> Destination {
        Destination::new(Endpoint {
            url: url.clone(),
            http: http.clone(),
            receiver: self.receiver(timeout, true),
            traceparent: Some(crate::trace::traceparent(exchange)),
            meter: None,
        })
    }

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

/// The gateway under its newest configuration.
#[derive(Clone)]
pub struct Current(Arc<RwLock<Arc<Gateway>>>);

impl Current {
    pub fn new(gateway: Gateway) -> Self {
        Self(Arc::new(RwLock::new(Arc::new(gateway))))
    }

    pub fn get(&self) -> Arc<Gateway> {
        self.0
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// Takes a new configuration, unless it changes what only a restart can.
    pub fn reload(&self, config: Config) -> anyhow::Result<()> {
        let old = self.get();
        let fixed = |c: &Config| {
            let embedded = matches!(c.backend.registry, config::Registry::Embedded(_));
            (
                c.data_dir.clone(),
                c.postgres.clone(),
                c.home.clone(),
                [c.listen.local, c.listen.partner, c.listen.admin],
                [c.tls.is_some(), c.admin_token.is_some()],
                embedded,
            )
        };
        let needs_restart = "changing data_dir, [store], the community's id, a listener's address, the backend's kind or whether there is [tls] or an admin.token needs a restart";
        anyhow::ensure!(fixed(&old.config) == fixed(&config), needs_restart);
        *self.0.write().unwrap_or_else(PoisonError::into_inner) =
            Arc::new(Gateway::new(config, old.services.clone())?);
        Ok(())
    }
}
