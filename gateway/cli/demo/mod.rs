//! The `demo` command runs three real gateways over mutual TLS, and tells one story through them.

mod community;
mod documents;
mod invitation;
mod issuer;
mod network;
mod pki;
mod story;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use tokio::signal::unix::{Signal, SignalKind, signal};

use self::network::Network;
use crate::cli::client::Client;
use crate::transport::outbound::Http;

/// How long the consumer waits for a silent gateway.
const CALL_TIMEOUT: Duration = Duration::from_secs(30);

/// How long the whole story may take.
const STORY_TIMEOUT: Duration = Duration::from_secs(120);

/// The arguments of `demo`.
#[derive(clap::Args)]
pub struct Demo {
    /// Exit after the story, with 0 only if every step's result was right
    #[arg(long)]
    once: bool,
}

impl Demo {
    pub async fn run(self) -> anyhow::Result<()> {
        let mut stop = StopSignals::listen()?;
        let root = tempfile::Builder::new().prefix("xca-demo-").tempdir()?;
        let mut network = Network::create(root.path())?;
        let outcome = self.run_until(&mut stop, root.path(), &mut network).await;
        for community in network.communities_mut() {
            community.kill().await;
        }
        outcome
    }

    /// Tells the story and, without `--once`, goes on serving. A signal is an error only during the story.
    async fn run_until(
        &self,
        stop: &mut StopSignals,
        root: &Path,
        network: &mut Network,
    ) -> anyhow::Result<()> {
        let client = create_consumer(root, network)?;
        let story = tokio::time::timeout(STORY_TIMEOUT, story::tell(network, &client));
        tokio::select! {
            outcome = story => outcome.context("the story did not finish in time")??,
            () = stop.received() => bail!("the story was interrupted"),
        }
        if self.once {
            println!(
                "\nEvery step was checked and right. Without --once, the gateways keep serving for you to point curl at."
            );
            return Ok(());
        }
        tokio::select! {
            outcome = invitation::keep_serving(root, network, &client) => outcome,
            () = stop.received() => Ok(()),
        }
    }
}

/// Creates the consumer's client, with a new assertion for its user. The assertion is also saved in `root`, for use
/// by hand.
fn create_consumer(root: &Path, network: &Network) -> anyhow::Result<Client> {
    let http = Http::new(Some(&network.consumer_tls()?), None)?;
    let mut client = Client::new(http, CALL_TIMEOUT)?;
    let key_pem = std::fs::read_to_string(network.pki_directory.join("sts.key"))?;
    let assertion = issuer::issue_assertion(documents::PATIENT, &key_pem)?;
    std::fs::write(root.join("assertion.xml"), assertion.xml)?;
    client.assertions = Some(assertion.parsed);
    Ok(client)
}

/// The signals that stop the demo: SIGINT and SIGTERM.
struct StopSignals {
    interrupt: Signal,
    terminate: Signal,
}

impl StopSignals {
    fn listen() -> std::io::Result<Self> {
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
        })
    }

    /// Waits for either signal.
    async fn received(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
        }
    }
}
