//! `check`: validates a configuration.

use super::ConfigFile;

#[derive(clap::Args)]
pub struct Check {}

impl Check {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let config = file.load().await?;
        config.warnings.iter().for_each(|warning| println!("warning: {warning}"));
        let (consumers, partners) = (config.consumers.len(), config.partners.len());
        println!(
            "{} is valid: {}, with {consumers} consumer(s) and {partners} partner(s).",
            file.config.display(),
            config.label()
        );
        Ok(())
    }
}
