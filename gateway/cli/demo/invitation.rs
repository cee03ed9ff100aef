//! After the story, invites the user to try the running gateways by hand.

use std::path::Path;

use anyhow::ensure;
use deferred_store::Side;
use futures_util::TryStreamExt;
use soap::Outgoing;
use url::Url;
use xds::transaction::ITI_18;

use super::documents::PATIENT;
use super::network::Network;
use crate::admin::token;
use crate::cli::client::{Client, Inbox, find_documents};

/// Leaves a request for the user to release, says how, and reports each message that the consumer then receives.
/// It returns only with an error.
pub async fn keep_serving(root: &Path, network: &Network, client: &Client) -> anyhow::Result<()> {
    let query_url = network.lakeside.url("/iti18")?;
    let mut inbox = open_work_item(network, client, &query_url).await?;
    write_sample_query(&root.join("query.xml"), client, &query_url).await?;
    let password = token::password();
    create_console_accounts(network, &password).await?;
    print_instructions(root, network, &query_url, &password)?;
    loop {
        let answer = inbox.next(async |answer| Ok(answer)).await?;
        let count = answer.results.objects.len();
        let status = answer.results.status();
        let more = if answer.deferral.is_some() {
            ", and more will follow"
        } else {
            ""
        };
        println!("The consumer received {count} entries: {status:?}{more}.");
    }
}

/// Repeats the story's query, so that a work item waits in Stonebridge's console. Returns the inbox for its results.
async fn open_work_item(
    network: &Network,
    client: &Client,
    query_url: &Url,
) -> anyhow::Result<Inbox> {
    let inbox = network.open_inbox(client).await?;
    let answer = inbox
        .request(query_url, Side::Initiating, find_documents(PATIENT).into())
        .await?;
    ensure!(answer.deferral.is_some(), "Stonebridge should defer again");
    Ok(inbox)
}

/// Writes a whole ITI-18 request, with the user's assertion, for curl to send.
async fn write_sample_query(path: &Path, client: &Client, query_url: &Url) -> anyhow::Result<()> {
    let header = client.header(query_url);
    let query = Outgoing::new(ITI_18.action, &header, ITI_18.packaging, |writer, _| {
        find_documents(PATIENT).write(writer)
    });
    let chunks: Vec<_> = query.stream().try_collect().await?;
    std::fs::write(path, chunks.concat())?;
    Ok(())
}

/// Creates the administrator `demo` in each community's console.
async fn create_console_accounts(network: &Network, password: &str) -> anyhow::Result<()> {
    let account = serde_json::json!({ "name": "demo", "role": "admin", "password": password });
    for community in network.communities() {
        community
            .api_request(http::Method::POST, "/operators")?
            .json(&account)
            .send()
            .await?
            .error_for_status()?;
    }
    Ok(())
}

fn print_instructions(
    root: &Path,
    network: &Network,
    query_url: &Url,
    password: &str,
) -> std::io::Result<()> {
    let root = root.display();
    let binary = std::env::current_exe()?;
    let binary = binary.display();
    let lakeside = network.lakeside.listeners.admin;
    let stonebridge = network.stonebridge.listeners.admin;
    println!(
        "
The three gateways keep serving until Ctrl-C. A new request is waiting for you to release it.

    Stonebridge's console   http://{stonebridge}/work
    Lakeside's console      http://{lakeside}/
    Sign in as              demo, with the password {password}

In another terminal:

    cd {root}
    curl --cacert pki/ca.pem --cert pki/ehr.pem --key pki/ehr.key \\
      -H 'Content-Type: application/soap+xml' --data-binary @query.xml {query_url}
    {binary} query '{PATIENT}' --deferred \\
      --config lakeside/gateway.toml --cert pki/ehr.pem --key pki/ehr.key --assertion assertion.xml

Each community's configuration, log and audit trail are in that directory too.
"
    );
    Ok(())
}
