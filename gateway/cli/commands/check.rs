//! `check`: validates a configuration.

use std::path::PathBuf;

use super::ConfigFile;
use super::table::line;

#[derive(clap::Args)]
pub struct Check {
    /// Also connect to each partner and the backend: name, connection, TLS, SOAP
    #[arg(long)]
    probe: bool,
    /// A SAML assertion for the probes to carry
    #[arg(long, value_name = "FILE", requires = "probe")]
    assertion: Option<PathBuf>,
}

impl Check {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let config = file.load().await?;
        config
            .warnings
            .iter()
            .for_each(|warning| line(format_args!("warning: {warning}")));
        let (consumers, partners) = (config.consumers.len(), config.partners.len());
        line(format_args!(
            "{} is valid: {}, with {consumers} consumer(s) and {partners} partner(s).",
            file.config.display(),
            config.label()
        ));
        if self.probe {
            let failed = super::probe::run(
                &config,
                self.assertion
                    .as_deref()
                    .map(super::consumer::read_assertion)
                    .transpose()?,
            )
            .await;
            anyhow::ensure!(failed == 0, "{failed} probe(s) failed");
        }
        Ok(())
    }
}
