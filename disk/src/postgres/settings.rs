//! Where the database is, and how it is reached.

use std::net::IpAddr;
use std::time::Duration;

use deadpool_postgres::{Manager, Pool};
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::Error;

/// How to connect to PostgreSQL.
#[derive(Clone)]
pub struct Settings {
    config: tokio_postgres::Config,
    tls: MakeRustlsConnect,
    /// How long a silent node keeps its work.
    pub lease: Duration,
}

/// Why settings were refused. The message never quotes the URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
pub enum BadSettings {
    /// The URL cannot be parsed, or names no host.
    #[error("this is not a PostgreSQL URL such as postgres://gateway@db/gateway?sslmode=require")]
    NotAUrl,
    /// The duration of a lease is out of range.
    #[error("a lease lasts from 1s to 1h")]
    Lease,
}

impl PartialEq for Settings {
    fn eq(&self, other: &Self) -> bool {
        self.config == other.config && self.lease == other.lease
    }
}

impl Settings {
    /// Parses a PostgreSQL URL. If it has no `sslmode`, TLS is required unless all hosts are local.
    pub fn new(url: &str, tls: rustls::ClientConfig, lease: Duration) -> Result<Self, BadSettings> {
        // Here `require` verifies the certificate and the name already.
        let url = url
            .replace("sslmode=verify-full", "sslmode=require")
            .replace("sslmode=verify-ca", "sslmode=require");
        let mut config: tokio_postgres::Config = url.parse().map_err(|_| BadSettings::NotAUrl)?;
        if config.get_hosts().is_empty() {
            return Err(BadSettings::NotAUrl);
        }
        if !(1..=3600).contains(&lease.as_secs()) {
            return Err(BadSettings::Lease);
        }
        // `prefer`, the default, would let anyone on the way force an unencrypted connection.
        if config.get_ssl_mode() == SslMode::Prefer {
            if config.get_hosts().iter().all(is_local) {
                config.ssl_mode(SslMode::Disable);
            } else {
                config.ssl_mode(SslMode::Require);
            }
        }
        // Of several hosts, the first might be a standby.
        config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        config
            .application_name("xca-gateway")
            .connect_timeout(Duration::from_secs(5));
        Ok(Self {
            config,
            tls: MakeRustlsConnect::new(tls),
            lease,
        })
    }

    /// Whether connections use TLS.
    pub fn needs_tls(&self) -> bool {
        self.config.get_ssl_mode() != SslMode::Disable
    }

    pub(super) fn pool(&self, size: usize) -> Result<Pool, Error> {
        let builder = Pool::builder(Manager::new(self.config.clone(), self.tls.clone()));
        builder
            .max_size(size)
            .build()
            .map_err(|error| Error::Io(error.to_string()))
    }
}

/// Whether a connection to this host stays on this machine.
fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
        }
        Host::Unix(_) => true,
    }
}
