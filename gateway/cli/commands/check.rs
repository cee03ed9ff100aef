//! The `check` command validates a configuration.

use std::path::PathBuf;

use anyhow::ensure;

use super::config_file::ConfigFile;
use super::probe;
use crate::cli::client::read_assertion;
use crate::cli::output::print_line;

/// The arguments of `check`.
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
        for warning in &config.warnings {
            print_line(format_args!("warning: {warning}"));
        }
        print_line(format_args!(
            "{} is valid: {}, with {} consumer(s) and {} partner(s).",
            file.path().display(),
            config.label(),
            config.consumers.len(),
            config.partners.len()
        ));
        if self.probe {
            let assertions = self.assertion.as_deref().map(read_assertion).transpose()?;
            let failed = probe::run(&config, assertions.as_ref()).await;
            ensure!(failed == 0, "{failed} probe(s) failed");
        }
        Ok(())
    }
}
