//! `serve`: runs the gateway until it is told to stop.

use super::config_file::ConfigFile;
use crate::server::{self, StopWhen};

#[derive(clap::Args)]
pub struct Serve {
    /// Stop when standard input closes, so as not to outlive the parent process
    #[arg(long, hide = true)]
    attached: bool,
}

impl Serve {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let stop = if self.attached {
            StopWhen::SignalledOrInputClosed
        } else {
            StopWhen::Signalled
        };
        server::run(async || file.load().await, stop).await
    }
}
