//! `serve`: runs the gateway until it is told to stop.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use deferred_store::Side;
use tokio::net::{TcpListener, TcpSocket};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::ConfigFile;
use crate::actors::courier;
use crate::admin::{Admin, token};
use crate::audit;
use crate::server::housekeeping;
use crate::server::inbound::Soap;
use crate::state::{Current, Gateway, Services};
use crate::telemetry::logging;
use crate::transport::listen;

/// How long a shutdown waits for requests that are under way.
const DRAIN: Duration = Duration::from_secs(40);

#[derive(clap::Args)]
pub struct Serve {
    /// Stop when standard input closes, so as not to outlive the parent process
    #[arg(long, hide = true)]
    attached: bool,
}

impl Serve {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let [mut terminate, mut interrupt, mut hangup] = [
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
            signal(SignalKind::hangup())?,
        ];

        let config = file.load().await?;
        logging::start(config.log_format);
        config
            .warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        // The usual 1,024 files are fewer than one caller may have connections.
        if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
            tracing::warn!("the limit on open files could not be raised: {error}");
        }
        let sockets = [
            ("local", config.listen.local),
            ("partner", config.listen.partner),
            ("admin", config.listen.admin),
        ];
        // The store first: a second gateway on the same directory should hear of that, not of its ports.
        let mut services = Services::open(&config).await?;
        let token = token::read_or_create(&config)?;
        let [local, partner, admin] = sockets.map(|(key, address)| {
            bind(address).with_context(|| format!("cannot listen on {address} (listen.{key})"))
        });
        let (local, partner, admin) = (local?, partner?, admin?);
        services.is_serving = true;
        services.local_address = local.local_addr()?;
        services.partner_address = partner.local_addr()?;
        let (tasks, shutdown) = (services.tasks.clone(), services.shutdown.clone());
        let current = Current::new(Gateway::new(config, Arc::new(services))?);

        let gateway = current.get();
        audit::application_started(&gateway.auditor).await?;
        tracing::info!(
            local = gateway.addresses.url(Side::Initiating, ""),
            partner = gateway.addresses.url(Side::Responding, ""),
            admin = format!(
                "{}://{}",
                if gateway.config.admin_tls().is_some() {
                    "https"
                } else {
                    "http"
                },
                admin.local_addr()?
            ),
            "{} is listening",
            gateway.config.label(),
        );
        drop(gateway);
        let mut scheduler = housekeeping::start(&current).await?;
        let soap = |side| Soap::new(current.clone(), side);
        tasks.spawn(listen::serve(
            local,
            soap(Side::Initiating),
            tasks.clone(),
            shutdown.clone(),
        ));
        tasks.spawn(listen::serve(
            partner,
            soap(Side::Responding),
            tasks.clone(),
            shutdown.clone(),
        ));
        tasks.spawn(listen::serve(
            admin,
            Admin::new(current.clone(), token),
            tasks.clone(),
            shutdown.clone(),
        ));
        tasks.spawn(courier::run(current.clone()));
        let trail_ended = CancellationToken::new();
        let shipper = {
            let current = current.clone();
            tokio::spawn(audit::syslog::run(
                move || {
                    let gateway = current.get();
                    audit::syslog::Settings {
                        config: gateway.config.clone(),
                        auditor: gateway.auditor.clone(),
                    }
                },
                trail_ended.clone(),
            ))
        };
        if self.attached {
            let shutdown = shutdown.clone();
            std::thread::spawn(move || {
                let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
                shutdown.cancel();
            });
        }

        loop {
            tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                () = shutdown.cancelled() => break,
                _ = hangup.recv() => reload(&current, file).await,
            }
        }
        tracing::info!("stopping: finishing the requests that are under way");
        shutdown.cancel();
        scheduler.shutdown().await?;
        tasks.close();
        if tokio::time::timeout(DRAIN, tasks.wait()).await.is_err() {
            tracing::warn!("some requests had not finished after {DRAIN:?}, and were cut off");
        }
        let gateway = current.get();
        if let Err(error) = audit::application_stopped(&gateway.auditor).await {
            tracing::error!("{error}");
        }
        trail_ended.cancel();
        // What is not shipped now goes after the next start.
        let _ = tokio::time::timeout(audit::syslog::LAST_SHIPMENT, shipper).await;
        Ok(())
    }
}

async fn reload(current: &Current, file: &ConfigFile) {
    let old = current.get();
    match file.load().await.and_then(|config| current.reload(config)) {
        Ok(()) => {
            housekeeping::after_reload(current, &old);
            current
                .get()
                .config
                .warnings
                .iter()
                .for_each(|warning| tracing::warn!("{warning}"));
            tracing::info!("the configuration was reloaded");
        }
        Err(error) => {
            tracing::error!("the configuration was not reloaded, and the old one stays: {error:#}")
        }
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
