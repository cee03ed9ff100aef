//! The life of the serving process: start, reload on SIGHUP, and stop.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use deferred_store::Side;
use tokio::net::{TcpListener, TcpSocket};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinHandle;
use tokio_cron_scheduler::JobScheduler;
use tokio_util::sync::CancellationToken;

use super::housekeeping;
use super::site::SoapSite;
use crate::actors::courier;
use crate::admin::{Admin, token};
use crate::audit::{self, syslog};
use crate::config::{Config, Listen};
use crate::state::{Current, Gateway, Services};
use crate::telemetry::logging;
use crate::transport::listen::{self, Site};

/// How long a shutdown waits for requests that are under way.
const DRAIN: Duration = Duration::from_secs(40);

/// What ends the process.
#[derive(Clone, Copy, PartialEq)]
pub enum StopWhen {
    /// SIGTERM or SIGINT.
    Signalled,
    /// Also the end of standard input, so that it does not outlive its parent.
    SignalledOrInputClosed,
}

/// Runs the gateway until it is told to stop. `load` reads the configuration, at the start and for each reload.
pub async fn run(
    load: impl AsyncFn() -> anyhow::Result<Config>,
    stop: StopWhen,
) -> anyhow::Result<()> {
    // From here on a signal waits for the loop below, and does not kill the process.
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;

    let server = Server::start(load().await?).await?;
    let shutdown = server.current.get().services.shutdown.clone();
    if stop == StopWhen::SignalledOrInputClosed {
        cancel_when_input_closes(shutdown.clone());
    }
    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            () = shutdown.cancelled() => break,
            _ = hangup.recv() => server.reload(load().await),
        }
    }
    server.stop().await
}

/// A gateway that is listening.
struct Server {
    current: Current,
    scheduler: JobScheduler,
    /// The task that ships audit records.
    shipper: JoinHandle<()>,
    /// Tells that task that no more records will come.
    trail_ended: CancellationToken,
}

impl Server {
    async fn start(config: Config) -> anyhow::Result<Self> {
        logging::start(config.log_format);
        log_warnings(&config);
        // The usual 1,024 files are fewer than one caller may have connections.
        if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
            tracing::warn!("the limit on open files could not be raised: {error}");
        }
        // The store comes first: a second gateway on the same directory should hear of that, not of its ports.
        let mut services = Services::open(&config).await?;
        let token = token::read_or_create(&config)?;
        let listeners = Listeners::bind(&config.listen)?;
        services.is_serving = true;
        services.local_address = listeners.local.local_addr()?;
        services.partner_address = listeners.partner.local_addr()?;
        let current = Current::new(Gateway::new(config, Arc::new(services))?);

        let gateway = current.get();
        audit::application_started(&gateway.auditor).await?;
        log_addresses(&gateway, listeners.admin.local_addr()?);
        let scheduler = housekeeping::start(&current).await?;

        let services = &gateway.services;
        spawn_listener(
            services,
            listeners.local,
            SoapSite::new(current.clone(), Side::Initiating),
        );
        spawn_listener(
            services,
            listeners.partner,
            SoapSite::new(current.clone(), Side::Responding),
        );
        spawn_listener(
            services,
            listeners.admin,
            Admin::new(current.clone(), token),
        );
        services.tasks.spawn(courier::run(current.clone()));
        let trail_ended = CancellationToken::new();
        let shipper = spawn_shipper(current.clone(), trail_ended.clone());
        Ok(Self {
            current,
            scheduler,
            shipper,
            trail_ended,
        })
    }

    /// Takes a new configuration, or keeps the old one if anything is wrong with it.
    fn reload(&self, loaded: anyhow::Result<Config>) {
        let old = self.current.get();
        if let Err(error) = loaded.and_then(|config| self.current.reload(config)) {
            tracing::error!("the configuration was not reloaded, and the old one stays: {error:#}");
            return;
        }
        housekeeping::after_reload(&self.current, &old);
        log_warnings(&self.current.get().config);
        tracing::info!("the configuration was reloaded");
    }

    async fn stop(mut self) -> anyhow::Result<()> {
        tracing::info!("stopping: finishing the requests that are under way");
        let gateway = self.current.get();
        let services = &gateway.services;
        services.shutdown.cancel();
        self.scheduler.shutdown().await?;
        services.tasks.close();
        if tokio::time::timeout(DRAIN, services.tasks.wait())
            .await
            .is_err()
        {
            tracing::warn!("some requests had not finished after {DRAIN:?}, and were cut off");
        }
        if let Err(error) = audit::application_stopped(&gateway.auditor).await {
            tracing::error!("{error}");
        }
        self.trail_ended.cancel();
        // What is not shipped now goes after the next start.
        let _ = tokio::time::timeout(syslog::LAST_SHIPMENT, self.shipper).await;
        Ok(())
    }
}

/// The sockets of the three listeners.
struct Listeners {
    local: TcpListener,
    partner: TcpListener,
    admin: TcpListener,
}

impl Listeners {
    fn bind(listen: &Listen) -> anyhow::Result<Self> {
        let bind_key = |key: &str, address| {
            bind(address).with_context(|| format!("cannot listen on {address} (listen.{key})"))
        };
        Ok(Self {
            local: bind_key("local", listen.local)?,
            partner: bind_key("partner", listen.partner)?,
            admin: bind_key("admin", listen.admin)?,
        })
    }
}

fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()?
    } else {
        TcpSocket::new_v6()?
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

fn spawn_listener(services: &Services, listener: TcpListener, site: impl Site) {
    let serving = listen::serve(
        listener,
        site,
        services.tasks.clone(),
        services.shutdown.clone(),
    );
    services.tasks.spawn(serving);
}

fn spawn_shipper(current: Current, trail_ended: CancellationToken) -> JoinHandle<()> {
    let settings = move || {
        let gateway = current.get();
        syslog::Settings {
            config: gateway.config.clone(),
            auditor: gateway.auditor.clone(),
        }
    };
    tokio::spawn(syslog::run(settings, trail_ended))
}

fn cancel_when_input_closes(shutdown: CancellationToken) {
    std::thread::spawn(move || {
        let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
        shutdown.cancel();
    });
}

fn log_warnings(config: &Config) {
    for warning in &config.warnings {
        tracing::warn!("{warning}");
    }
}

fn log_addresses(gateway: &Gateway, admin: SocketAddr) {
    let admin_scheme = if gateway.config.admin_tls().is_some() {
        "https"
    } else {
        "http"
    };
    tracing::info!(
        local = gateway.addresses.local,
        partner = gateway.addresses.partner,
        admin = format!("{admin_scheme}://{admin}"),
        "{} is listening",
        gateway.config.label(),
    );
}
