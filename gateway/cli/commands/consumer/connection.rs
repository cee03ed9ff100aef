//! The options that say whom to call and as whom, and asking with or without Deferred Results.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use deferred_store::Side;
use indicatif::{ProgressBar, ProgressStyle};
use soap::{Assertions, Attachment};
use url::Url;
use xds::rim::RegistryObject;
use xds::{AdhocQueryRequest, Answer, HomeCommunityId, Request, Slot, Status, StoredQuery};

use crate::cli::client::{Client, Inbox, entries};
use crate::cli::commands::ConfigFile;
use crate::config::Config;
use crate::transport::outbound::Http;
use crate::transport::tls::{self, Identity, Tls};

#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
pub struct Options {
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
    pub json: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Deferred Response")]
pub struct Deferred {
    /// Accept Deferred Results: listen, and show them as they arrive, until the last
    #[arg(long)]
    deferred: bool,
    /// Where to listen; it must be among this consumer's callbacks
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8090")]
    listen: SocketAddr,
    /// The URL by which the gateway reaches --listen, if that is not the address itself
    #[arg(long, value_name = "URL")]
    callback: Option<Url>,
}

pub struct Connection {
    pub client: Client,
    pub url: Url,
    /// The gateway's, if it is the one that is called.
    pub config: Option<Config>,
    query_url: Option<Url>,
    side: Side,
    tls: Option<Tls>,
}

pub fn read_assertion(path: &Path) -> anyhow::Result<Assertions> {
    let read = || {
        let document = soap::xml::Document::parse(
            soap::xml::decode(&std::fs::read(path)?)?
                .trim_start()
                .to_owned(),
        )?;
        Assertions::from_document(&document).context("it holds no SAML 2 Assertion")
    };
    read().with_context(|| format!("cannot use {}", path.display()))
}

impl Options {
    /// `route` is where our own gateway serves the transaction.
    pub async fn connect(&self, file: &ConfigFile, route: &str) -> anyhow::Result<Connection> {
        let needs_config = self
            .url
            .as_ref()
            .is_none_or(|url| url.scheme() == "https" && self.trust.is_none());
        let config = if needs_config {
            Some(file.load().await.context(
                "without --url, and --trust for https, they come from the configuration",
            )?)
        } else {
            None
        };
        let configured = config.as_ref().and_then(|config| config.tls.as_ref());
        let (url, expected) = match (&self.url, &config) {
            (Some(url), _) => (url.clone(), None),
            (None, config) => {
                let address = crate::cli::commands::api::reachable(
                    config.as_ref().context("no gateway is named")?.listen.local,
                );
                ensure!(
                    configured.is_none() || self.cert.is_some(),
                    "the gateway demands a consumer's certificate; give --cert and --key"
                );
                let own = configured
                    .and_then(|tls| tls.certificates.first().cloned())
                    .map(Identity::Exactly);
                (
                    format!(
                        "{}://{address}{route}",
                        if own.is_some() { "https" } else { "http" }
                    )
                    .parse()?,
                    own,
                )
            }
        };
        let own = self
            .cert
            .as_ref()
            .zip(self.key.as_ref())
            .map(|(cert, key)| anyhow::Ok((tls::read_certificates(cert)?, tls::read_key(key)?)))
            .transpose()?;
        let trust = self
            .trust
            .as_deref()
            .map(tls::read_certificates)
            .transpose()?
            .or(configured.map(|tls| tls.certificates[1..].to_vec()));
        let revocation_lists = match configured {
            Some(tls) if self.trust.is_none() => tls.revocation_lists(),
            _ => Vec::new(),
        };
        let tls = trust
            .filter(|_| url.scheme() == "https")
            .map(|trust| Tls::new(own, trust, revocation_lists))
            .transpose()?;
        let mut client = Client::new(Http::new(tls.as_ref(), expected.as_ref())?, self.timeout)?;
        client.assertions = self.assertion.as_deref().map(read_assertion).transpose()?;

        let side = if self.cross_gateway {
            Side::Responding
        } else {
            Side::Initiating
        };
        let beside = ["/iti43", "/iti39", "/iti92"]
            .iter()
            .any(|known| url.path().ends_with(known));
        let query_url = self.query_url.clone().or(url
            .join(if self.cross_gateway { "iti38" } else { "iti18" })
            .ok()
            .filter(|_| beside));
        Ok(Connection {
            client,
            url,
            config: config.filter(|_| self.url.is_none()),
            query_url,
            side,
            tls,
        })
    }
}

impl Connection {
    /// The community that is meant: the one given, or else the gateway's own.
    pub fn home(&self, given: Option<HomeCommunityId>) -> Option<HomeCommunityId> {
        given.or(self.config.as_ref().map(|config| config.home.clone()))
    }

    /// A patient id as a CX. A bare one is in the gateway's `patient_domain`.
    pub fn patient(&self, text: &str) -> anyhow::Result<String> {
        match self
            .config
            .as_ref()
            .and_then(|config| config.patient_domain.as_deref())
        {
            _ if text.contains('^') => Ok(text.trim().to_owned()),
            domain => {
                Ok(
                    crate::identity::patients::row::patient_id("the patient id", text, domain)?
                        .to_string(),
                )
            }
        }
    }

    /// Shows a bar on a terminal while much is being transferred.
    pub fn show_progress(&mut self) {
        let style =
            ProgressStyle::with_template("{bar:32} {bytes} of {total_bytes}, {bytes_per_sec}")
                .unwrap_or_else(|_| ProgressStyle::default_bar());
        self.client.meter = Some(ProgressBar::no_length().with_style(style));
    }

    /// The latest version of the entry with this uniqueId.
    pub async fn entry(
        &self,
        home: Option<HomeCommunityId>,
        unique_id: &str,
    ) -> anyhow::Result<RegistryObject> {
        let url = self
            .query_url
            .as_ref()
            .context("the entry must be looked up; give --query-url")?;
        let mut query = AdhocQueryRequest::new(
            StoredQuery::GetDocuments,
            vec![Slot::list("$XDSDocumentEntryUniqueId", [unique_id])],
        );
        query.home = home;
        let Answer { results, .. } = self.client.ask(url, self.side, query.into(), None).await?;
        if let Some(error) = results.errors.iter().find(|error| error.is_error()) {
            bail!(
                "cannot look {unique_id} up: {}",
                crate::text::one_line(&format!("{}: {}", error.code, error.context))
            );
        }
        let mut found = entries(&results);
        ensure!(
            found.iter().filter(|entry| !entry.is_deprecated()).count() < 2,
            "several approved entries have the uniqueId {unique_id}"
        );
        found.sort_by_key(|entry| (!entry.is_deprecated(), entry.version));
        found
            .pop()
            .ok_or_else(|| anyhow!("no entry has the uniqueId {unique_id}; is --home right?"))
    }

    /// Passes the response, and then every results message, to `take`, which returns its status.
    pub async fn ask(
        &self,
        request: Request,
        options: &Deferred,
        mut take: impl AsyncFnMut(Answer<Attachment>) -> anyhow::Result<Status>,
    ) -> anyhow::Result<ExitCode> {
        let mut inbox = match options.deferred {
            false => None,
            true => {
                let over_tls = options
                    .callback
                    .as_ref()
                    .is_none_or(|url| url.scheme() == "https");
                let tls = self
                    .tls
                    .as_ref()
                    .filter(|_| over_tls)
                    .map(|tls| tls.server(Some(Vec::new())))
                    .transpose()?;
                let inbox = Inbox::open(
                    &self.client,
                    options.listen,
                    options.callback.as_ref().map(Url::to_string),
                    tls,
                )
                .await;
                Some(inbox.with_context(|| format!("cannot listen on {}", options.listen))?)
            }
        };
        let first = self
            .client
            .ask(&self.url, self.side, request, inbox.as_ref())
            .await?;
        let mut statuses = Vec::new();
        let mut take = async |answer: Answer<Attachment>| {
            let more = answer.deferral.is_some();
            // An empty deferral has succeeded at nothing yet.
            let counts = !more || answer.results.has_content() || answer.results.has_errors();
            statuses.extend(Some(take(answer).await?).filter(|_| counts));
            anyhow::Ok(more)
        };
        let mut more = take(first).await?;
        while let Some(inbox) = inbox.as_mut().filter(|_| more) {
            more = inbox.next(&mut take).await?;
        }
        if let Some(inbox) = inbox {
            inbox.close().await;
        }
        let all = |wanted| !more && statuses.iter().all(|&status| status == wanted);
        Ok(super::exit_code(
            [Status::Success, Status::Failure]
                .into_iter()
                .find(|&status| all(status))
                .unwrap_or(Status::PartialSuccess),
        ))
    }
}
