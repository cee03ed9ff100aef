//! The options that say whom a consumer command calls and as whom, and how they become a [`Connection`].

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use deferred_store::Side;
use url::Url;

use super::connection::Connection;
use crate::cli::client::{Client, read_assertion};
use crate::cli::commands::config_file::ConfigFile;
use crate::cli::commands::own_listener::OwnListener;
use crate::cli::output::Format;
use crate::config::Config;
use crate::transport::outbound::Http;
use crate::transport::tls::{self, Identity, Tls};

/// The options that all consumer commands share.
#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
pub struct ConnectionOptions {
    /// The endpoint of any XDS or XCA actor; by default, that of the gateway in --config
    #[arg(long)]
    url: Option<Url>,
    /// Where entries are looked up, if that is not /iti18 beside --url
    #[arg(long, value_name = "URL")]
    query_url: Option<Url>,
    /// Speak ITI-38 and ITI-39, as another community does
    #[arg(long, requires = "url")]
    cross_gateway: bool,
    /// The client certificate
    #[arg(long, env = "XCA_CERT", value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// Its key
    #[arg(long, env = "XCA_KEY", value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// The authorities to trust; by default, those in --config
    #[arg(long, env = "XCA_TRUST", value_name = "FILE")]
    trust: Option<PathBuf>,
    /// A signed SAML assertion to send along
    #[arg(long, env = "XCA_ASSERTION", value_name = "FILE")]
    assertion: Option<PathBuf>,
    /// How long to wait for an answer
    #[arg(long, default_value = "6m", value_parser = humantime::parse_duration)]
    timeout: Duration,
    /// Print JSON, one line for each message
    #[arg(long)]
    json: bool,
}

/// The endpoint that a command calls.
struct Server {
    url: Url,
    /// The certificate that it must show, if it is the configured gateway and uses TLS.
    identity: Option<Identity>,
}

impl ConnectionOptions {
    pub fn format(&self) -> Format {
        Format::from_json_flag(self.json)
    }

    /// Prepares a client for `--url`, or else for `route` on the configured gateway. Nothing is sent yet.
    pub async fn connect(&self, file: &ConfigFile, route: &str) -> anyhow::Result<Connection> {
        let config = self.load_config_if_needed(file).await?;
        let server = self.server(config.as_ref(), route)?;
        let configured_tls = config.as_ref().and_then(|config| config.tls.as_ref());
        let tls = self.tls(&server.url, configured_tls)?;
        let http = Http::new(tls.as_ref(), server.identity.as_ref())?;
        let mut client = Client::new(http, self.timeout)?;
        if let Some(path) = &self.assertion {
            client.assertions = Some(read_assertion(path)?);
        }
        let side = if self.cross_gateway {
            Side::Responding
        } else {
            Side::Initiating
        };
        Ok(Connection {
            client,
            query_url: self.query_url(&server.url),
            url: server.url,
            gateway_config: if self.url.is_none() { config } else { None },
            side,
            tls,
        })
    }

    /// Loads the configuration if the options leave the URL or the trusted authorities to it.
    async fn load_config_if_needed(&self, file: &ConfigFile) -> anyhow::Result<Option<Config>> {
        if let Some(url) = &self.url
            && (url.scheme() != "https" || self.trust.is_some())
        {
            return Ok(None);
        }
        let config = file
            .load()
            .await
            .context("without --url, and --trust for https, they come from the configuration")?;
        Ok(Some(config))
    }

    /// Chooses the endpoint: `--url`, or else `route` on the configured gateway's listener for consumers.
    fn server(&self, config: Option<&Config>, route: &str) -> anyhow::Result<Server> {
        if let Some(url) = &self.url {
            return Ok(Server {
                url: url.clone(),
                identity: None,
            });
        }
        let config = config.context("no gateway is named")?;
        ensure!(
            config.tls.is_none() || self.cert.is_some(),
            "the gateway demands a consumer's certificate; give --cert and --key"
        );
        let listener = OwnListener::new(config.listen.local, config.tls.as_ref());
        Ok(Server {
            url: format!("{}{route}", listener.origin).parse()?,
            identity: listener.identity,
        })
    }

    /// Builds the TLS settings for an https `url`. The files that the options name must be readable for any URL.
    ///
    /// Without `--trust`, the trusted authorities and the revocation lists are the `configured` ones.
    fn tls(&self, url: &Url, configured: Option<&Tls>) -> anyhow::Result<Option<Tls>> {
        let own = match (&self.cert, &self.key) {
            (Some(cert), Some(key)) => Some((tls::read_certificates(cert)?, tls::read_key(key)?)),
            _ => None,
        };
        let mut revocation_lists = Vec::new();
        let trust = if let Some(path) = &self.trust {
            tls::read_certificates(path)?
        } else if let Some(configured) = configured {
            revocation_lists = configured.revocation_lists();
            // The first certificate is the gateway's own.
            configured.certificates[1..].to_vec()
        } else {
            return Ok(None);
        };
        if url.scheme() != "https" {
            return Ok(None);
        }
        Ok(Some(Tls::new(own, trust, revocation_lists)?))
    }

    /// Returns where entries are looked up: `--query-url`, or else beside a `url` that ends like a route of ours.
    fn query_url(&self, url: &Url) -> Option<Url> {
        if self.query_url.is_some() {
            return self.query_url.clone();
        }
        let is_known_route = ["/iti43", "/iti39", "/iti92"]
            .iter()
            .any(|route| url.path().ends_with(route));
        if !is_known_route {
            return None;
        }
        let query_route = if self.cross_gateway { "iti38" } else { "iti18" };
        url.join(query_route).ok()
    }
}
