//! `demo`: three real gateways over mutual TLS, and one story told through them.

mod issuer;
mod network;
mod pki;
mod story;

use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use futures_util::TryStreamExt;
use soap::{Header, Outgoing};
use tokio::signal::unix::{SignalKind, signal};
use xds::transaction::ITI_18;

use self::network::Network;
use crate::cli::client::{Client, find_documents};
use crate::transport::outbound::Http;

#[derive(clap::Args)]
pub struct Demo {
    /// Exit after the story, with 0 only if every step's result was right
    #[arg(long)]
    once: bool,
}

impl Demo {
    pub async fn run(self) -> anyhow::Result<()> {
        let [mut interrupt, mut terminate] = [
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        ];
        let root = tempfile::Builder::new().prefix("xca-demo-").tempdir()?;
        let mut network = Network::lay_out(root.path())?;
        let mut told = false;
        let show = async {
            let mut client = Client::new(
                Http::new(Some(&network.consumer_tls()?), None)?,
                Duration::from_secs(30),
            )?;
            let (xml, assertions) =
                issuer::assertion(&std::fs::read_to_string(network.pki.join("sts.key"))?)?;
            std::fs::write(root.path().join("assertion.xml"), xml)?;
            client.assertions = Some(assertions);
            let story =
                tokio::time::timeout(Duration::from_secs(120), story::tell(&mut network, &client));
            story.await.context("the story did not finish in time")??;
            told = true;
            if self.once {
                println!(
                    "\nEvery step was checked and right. Without --once, the gateways keep serving for you to point curl at."
                );
                return Ok(());
            }
            let mut inbox = story::ask_again(&network, &client).await?;
            invite(root.path(), &network, &client).await?;
            loop {
                let answer = inbox.next(async |answer| Ok(answer)).await?;
                let (count, status) = (answer.results.objects.len(), answer.results.status());
                println!(
                    "The consumer received {count} entries: {status:?}{}.",
                    if answer.deferral.is_some() {
                        ", and more will follow"
                    } else {
                        ""
                    }
                );
            }
        };
        let outcome = tokio::select! {
            outcome = show => Some(outcome),
            _ = interrupt.recv() => None,
            _ = terminate.recv() => None,
        };
        for community in network.all_mut() {
            community.kill().await;
        }
        outcome
            .or(told.then_some(Ok(())))
            .context("the story was interrupted")?
    }
}

/// Says how to go on by hand.
async fn invite(root: &Path, network: &Network, client: &Client) -> anyhow::Result<()> {
    let url = network.lakeside.url("/iti18")?;
    let mut header = Header::request(url.as_str());
    header.blocks.extend(
        client
            .assertions
            .as_ref()
            .map(|assertions| assertions.header_block().clone()),
    );
    let query = Outgoing::new(ITI_18.action, &header, ITI_18.packaging, |w, _| {
        find_documents(story::PATIENT).write(w)
    });
    std::fs::write(
        root.join("query.xml"),
        query.stream().try_collect::<Vec<_>>().await?.concat(),
    )?;
    let password = crate::admin::token::password();
    for community in network.all() {
        let account = serde_json::json!({ "name": "demo", "role": "admin", "password": password });
        community
            .api(http::Method::POST, "/operators")?
            .json(&account)
            .send()
            .await?
            .error_for_status()?;
    }
    let (root, binary) = (root.display(), std::env::current_exe()?);
    let (binary, patient, [lakeside, _, stonebridge]) = (
        binary.display(),
        story::PATIENT,
        network.all().map(|community| community.admin),
    );
    println!(
        "
The three gateways keep serving until Ctrl-C. A new request is waiting for you to release it.

    Stonebridge's console   http://{stonebridge}/work
    Lakeside's console      http://{lakeside}/
    Sign in as              demo, with the password {password}

In another terminal:

    cd {root}
    curl --cacert pki/ca.pem --cert pki/ehr.pem --key pki/ehr.key \\
      -H 'Content-Type: application/soap+xml' --data-binary @query.xml {url}
    {binary} query '{patient}' --deferred \\
      --config lakeside/gateway.toml --cert pki/ehr.pem --key pki/ehr.key --assertion assertion.xml

Each community's configuration, log and audit trail are in that directory too.
"
    );
    Ok(())
}
