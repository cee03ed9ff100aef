//! The `--config` option, which every command takes.

use std::path::{Path, PathBuf};

use crate::config::Config;

/// The configuration file that the command line names.
#[derive(clap::Args)]
pub struct ConfigFile {
    /// The gateway's configuration
    #[arg(
        long,
        global = true,
        env = "XCA_CONFIG",
        value_name = "FILE",
        default_value = "gateway.toml"
    )]
    config: PathBuf,
}

impl ConfigFile {
    pub fn path(&self) -> &Path {
        &self.config
    }

    /// Reads and validates the configuration, on a thread that may block.
    pub async fn load(&self) -> anyhow::Result<Config> {
        let path = self.config.clone();
        Ok(tokio::task::spawn_blocking(move || Config::load(&path)).await??)
    }
}
