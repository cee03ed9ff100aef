//! Where the database is, and how it is reached.

use std::time::Duration;

use deadpool_postgres::{Manager, Pool};
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::Error;

#[derive(Clone)]
pub struct Settings {
    config: tokio_postgres::Config,
    tls: MakeRustlsConnect,
    /// How long a silent node keeps its work.
    pub lease: Duration,
}

/// Never quotes the URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
pub enum BadSettings {
    #[error("this is not a PostgreSQL URL such as postgres://gateway@db/gateway?sslmode=require")]
    NotAUrl,
    #[error("a lease lasts from 1s to 1h")]
    Lease,
}

impl PartialEq for Settings {
    fn eq(&self, other: &Self) -> bool {
        (&self.config, self.lease) == (&other.config, other.lease)
    }
}

impl Settings {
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
        let is_here = |host: &Host| match host {
            Host::Tcp(name) => {
                name == "localhost"
                    || name
                        .parse()
                        .is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
            }
            Host::Unix(_) => true,
        };
        // `prefer`, the default, would let anyone on the way choose the clear.
        if config.get_ssl_mode() == SslMode::Prefer {
            config.ssl_mode(if config.get_hosts().iter().all(is_here) {
                SslMode::Disable
            } else {
                SslMode::Require
            });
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
