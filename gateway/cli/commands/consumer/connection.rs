//! A consumer command's connection to its endpoint, and the defaults and look-ups that depend on that endpoint.

use anyhow::{Context, bail, ensure};
use deferred_store::Side;
use indicatif::{ProgressBar, ProgressStyle};
use url::Url;
use xds::rim::RegistryObject;
use xds::{Answer, HomeCommunityId};

use crate::cli::client::{Client, document_entries, get_documents};
use crate::config::Config;
use crate::identity::patients::row;
use crate::text::one_line;
use crate::transport::tls::Tls;

/// A client, and the endpoint that a command calls with it.
pub struct Connection {
    pub client: Client,
    pub url: Url,
    /// The endpoint at which entries are looked up, if one is known.
    pub query_url: Option<Url>,
    /// The gateway's configuration, if the configured gateway is the one that is called.
    pub gateway_config: Option<Config>,
    /// The role of the actor that is called, which decides the transactions.
    pub side: Side,
    /// The client's certificate and trust, if the endpoint uses TLS.
    pub tls: Option<Tls>,
}

impl Connection {
    /// Returns the homeCommunityId of the configured gateway, if that is the one that is called.
    pub fn gateway_home(&self) -> Option<HomeCommunityId> {
        self.gateway_config
            .as_ref()
            .map(|config| config.home.clone())
    }

    /// Returns a patient id in HL7's CX form. An id without a domain is taken to be in the gateway's `patient_domain`.
    pub fn full_patient_id(&self, text: &str) -> anyhow::Result<String> {
        if text.contains('^') {
            return Ok(text.trim().to_owned());
        }
        let domain = self
            .gateway_config
            .as_ref()
            .and_then(|config| config.patient_domain.as_deref());
        Ok(row::patient_id("the patient id", text, domain)?.to_string())
    }

    /// Shows a progress bar on the terminal during large transfers from now on.
    pub fn show_progress(&mut self) {
        let style =
            ProgressStyle::with_template("{bar:32} {bytes} of {total_bytes}, {bytes_per_sec}")
                .unwrap_or_else(|_| ProgressStyle::default_bar());
        self.client.progress_bar = Some(ProgressBar::no_length().with_style(style));
    }

    /// Removes the progress bar from the terminal, so that a result can be printed.
    pub fn clear_progress(&self) {
        if let Some(bar) = &self.client.progress_bar {
            bar.finish_and_clear();
        }
    }

    /// Looks up the entry with this uniqueId: its approved version, or else its latest deprecated one.
    pub async fn latest_entry(
        &self,
        home: Option<HomeCommunityId>,
        unique_id: &str,
    ) -> anyhow::Result<RegistryObject> {
        let url = self
            .query_url
            .as_ref()
            .context("the entry must be looked up; give --query-url")?;
        let mut query = get_documents([unique_id]);
        query.home = home;
        let Answer { results, .. } = self.client.request(url, self.side, &query.into()).await?;
        if let Some(error) = results.errors.iter().find(|error| error.is_error()) {
            let cause = one_line(&format!("{}: {}", error.code, error.context));
            bail!("cannot look {unique_id} up: {cause}");
        }
        let versions = document_entries(&results);
        let approved = versions
            .iter()
            .filter(|entry| !entry.is_deprecated())
            .count();
        ensure!(
            approved < 2,
            "several approved entries have the uniqueId {unique_id}"
        );
        versions
            .into_iter()
            .max_by_key(|entry| (!entry.is_deprecated(), entry.version))
            .with_context(|| format!("no entry has the uniqueId {unique_id}; is --home right?"))
    }
}
