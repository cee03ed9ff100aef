//! The story that the demo tells. Every step checks its result before it prints it.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use deferred_store::Side;
use http::Method;
use soap::Attachment;
use xds::rim::{Code, RegistryObject, entry};
use xds::{Answer, DocumentRequest, Request, Status};

use super::community::Community;
use super::documents::{self, PATIENT, SOURCE_ID};
use super::network::Network;
use crate::actors::responding::work::Item;
use crate::actors::summary::Entry;
use crate::admin::Page;
use crate::admin::exchanges::Summary;
use crate::cli::client::{Client, Inbox, document_entries, find_documents, get_documents};

/// Starts the gateways and tells the story. It fails at the first step whose result is wrong.
pub async fn tell(network: &mut Network, client: &Client) -> anyhow::Result<()> {
    start_communities(network, client).await?;

    print_step(
        1,
        "A consumer in Lakeside asks for her documents (ITI-18, sent on as ITI-38).",
    );
    let inbox = network.open_inbox(client).await?;
    let discharge_summary = query_all_communities(network, &inbox).await?;

    print_step(
        2,
        "Lakeside's gateway is killed (SIGKILL) and started again.",
    );
    kill_and_restart(&mut network.lakeside).await?;

    print_step(
        3,
        "Staff at Stonebridge look at the request, and release the rest.",
    );
    release_work_item(&network.stonebridge).await?;

    print_step(4, "The consumer receives them.");
    let consultation_note = receive_deferred_results(network, inbox).await?;

    print_step(
        5,
        "It retrieves the consultation note (ITI-43, sent on as ITI-39).",
    );
    retrieve_note(&network.lakeside, client, &consultation_note).await?;

    print_step(
        6,
        "It marks Hillview's discharge summary as restricted (ITI-92, forwarded by its home).",
    );
    restrict(&network.lakeside, client, discharge_summary.clone()).await?;
    show_restricted_version(network, client, &discharge_summary).await?;

    check_audit_trails(network)
}

fn print_step(number: u8, text: &str) {
    println!("\n{number}. {text}");
}

/// Starts each community's gateway, and gives it its documents.
async fn start_communities(network: &mut Network, client: &Client) -> anyhow::Result<()> {
    for community in network.communities_mut() {
        community.start().await?;
        documents::submit(community, client).await?;
    }
    println!(
        "Lakeside, Hillview and Stonebridge each run a gateway here, and talk over mutual TLS."
    );
    println!("Every request carries a signed user assertion, and every step is audited.");
    println!("Each holds documents about Tess Testpatient, who is fictitious.");
    Ok(())
}

/// Sends a Deferred-Capable query, which Stonebridge defers. Returns the entry of Hillview's discharge summary.
async fn query_all_communities(network: &Network, inbox: &Inbox) -> anyhow::Result<RegistryObject> {
    let url = network.lakeside.url("/iti18")?;
    let answer = inbox
        .request(&url, Side::Initiating, find_documents(PATIENT).into())
        .await?;
    let entries = show_entries(
        network,
        &answer,
        &["Laboratory report", "Discharge summary"],
    )?;
    let deferral = answer
        .deferral
        .context("the answer should say that more will follow")?;
    let estimate = deferral
        .estimate
        .context("the answer should give an estimate")?;
    println!(
        "   More will follow, by about {} UTC: \"{}\".",
        estimate.readable(),
        deferral.reasons.join("; ")
    );
    Ok(entries[1].clone())
}

/// Kills a gateway and starts it again, and checks that its open exchange has survived.
async fn kill_and_restart(community: &mut Community) -> anyhow::Result<()> {
    wait_until_confirmed(community).await?;
    community.kill().await;
    community.start().await?;
    let waiting: Page<serde_json::Value> = community.api_get("/exchanges?state=waiting").await?;
    ensure!(
        waiting.items.len() == 1,
        "the exchange should have survived"
    );
    println!("   It still knows who is waiting for what.");
    Ok(())
}

/// Waits until the gateway has recorded that its response arrived. Killed any sooner, it would
/// rightly end the answer by saying that results may be missing.
async fn wait_until_confirmed(community: &Community) -> anyhow::Result<()> {
    for _ in 0..500 {
        let page: Page<Summary> = community.api_get("/exchanges").await?;
        if page.items.iter().all(|exchange| exchange.gaps.is_empty()) {
            return community.wait_for_disk().await;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    bail!("{} should have confirmed its response", community.name)
}

/// Acts as Stonebridge's staff, who check the waiting request and release all that it found.
async fn release_work_item(stonebridge: &Community) -> anyhow::Result<()> {
    let work: Page<Item> = stonebridge.api_get("/work").await?;
    let item = work
        .items
        .first()
        .context("Stonebridge should have a work item")?;
    ensure!(
        item.partner_name.as_deref() == Some("Lakeside")
            && item.verified
            && item.documents.len() == 2,
        "the work item is not the request"
    );
    stonebridge
        .api_request(Method::POST, &format!("/work/{}/release", item.id))?
        .body("{}")
        .send()
        .await?
        .error_for_status()?;
    println!("   Two entries go to Lakeside as Deferred Results.");
    Ok(())
}

/// Receives the final results, and returns the entry of the consultation note.
async fn receive_deferred_results(
    network: &Network,
    mut inbox: Inbox,
) -> anyhow::Result<RegistryObject> {
    let answer = inbox.next(async |answer| Ok(answer)).await?;
    inbox.close().await;
    let entries = show_entries(network, &answer, &["Consultation note", "Imaging report"])?;
    ensure!(
        answer.deferral.is_none(),
        "these results should be the last"
    );
    println!("   Nothing more will follow: the answer is complete.");
    Ok(entries[0].clone())
}

/// Retrieves the consultation note through Lakeside's gateway, and prints it.
async fn retrieve_note(
    lakeside: &Community,
    client: &Client,
    note: &RegistryObject,
) -> anyhow::Result<()> {
    let entry = Entry::from(note);
    let request = Request::Retrieve(vec![DocumentRequest {
        home: note.home.clone(),
        repository: entry.repository,
        document: entry.unique_id,
    }]);
    let answer = client
        .request(&lakeside.url("/iti43")?, Side::Initiating, &request)
        .await?;
    let document = answer
        .results
        .documents
        .first()
        .with_context(|| format!("no document came: {:?}", answer.results.errors))?;
    let content = document.content.clone().into_content().await?;
    let text = String::from_utf8(content.bytes().await?)?;
    ensure!(
        text == documents::text_of("Consultation note"),
        "the document is not the one that was submitted"
    );
    println!("   \"{}\"", text.trim());
    Ok(())
}

/// Changes an entry's confidentiality to "restricted", through Lakeside's gateway.
async fn restrict(
    lakeside: &Community,
    client: &Client,
    mut object: RegistryObject,
) -> anyhow::Result<()> {
    object.set_codes(
        entry::CONFIDENTIALITY_CODE,
        Code::confidentiality("R").as_slice(),
    );
    let response = client
        .update(&lakeside.url("/iti92")?, SOURCE_ID, object)
        .await?;
    ensure!(
        response.is_success(),
        "the update failed: {:?}",
        response.errors
    );
    Ok(())
}

/// Looks the discharge summary up again, and checks that it now has a second, restricted version.
async fn show_restricted_version(
    network: &Network,
    client: &Client,
    discharge_summary: &RegistryObject,
) -> anyhow::Result<()> {
    let mut query = get_documents(discharge_summary.unique_id());
    query.home = discharge_summary.home.clone();
    let url = network.lakeside.url("/iti18")?;
    let answer = client
        .request(&url, Side::Initiating, &query.into())
        .await?;
    let entries = show_entries(network, &answer, &["Discharge summary"])?;
    let latest = Entry::from(&entries[0]);
    let is_restricted = matches!(latest.confidentiality.as_slice(), [only] if only.code == "R");
    ensure!(
        latest.version == Some(2) && is_restricted,
        "the new version should show"
    );
    Ok(())
}

/// Checks that every community has audited the cross-gateway query under the user's name.
fn check_audit_trails(network: &Network) -> anyhow::Result<()> {
    for community in network.communities() {
        let trail = std::fs::read_to_string(community.directory.join("data/audit/00000001.log"))?;
        let is_audited = trail
            .lines()
            .any(|record| record.contains("ITI-38") && record.contains("demo-user"));
        ensure!(
            is_audited,
            "{} should have audited the query",
            community.name
        );
    }
    Ok(())
}

/// Checks that an answer's entries have exactly these `titles`, then prints and returns them in that order.
fn show_entries(
    network: &Network,
    answer: &Answer<Attachment>,
    titles: &[&str],
) -> anyhow::Result<Vec<RegistryObject>> {
    ensure!(
        answer.results.status() == Status::Success,
        "the query failed: {:?}",
        answer.results.errors
    );
    let mut entries = document_entries(&answer.results);
    entries.sort_by_key(|object| {
        titles
            .iter()
            .position(|title| object.details.title() == Some(title))
    });
    let found_titles: Vec<_> = entries
        .iter()
        .filter_map(|object| object.details.title())
        .collect();
    ensure!(found_titles == titles, "the entries should be {titles:?}");
    for object in &entries {
        print_entry(network, Entry::from(object))?;
    }
    Ok(entries)
}

/// Prints an entry on one line, after the name of its community.
fn print_entry(network: &Network, entry: Entry) -> anyhow::Result<()> {
    let community = network
        .communities()
        .into_iter()
        .find(|community| entry.home.as_deref() == Some(community.home))
        .context("an entry has no home")?;
    let created = entry.created.unwrap_or_default();
    let title = entry.title.unwrap_or_default();
    let version = entry.version.unwrap_or(1);
    let confidentiality = entry
        .confidentiality
        .first()
        .map_or("", |code| &code.display);
    println!(
        "   {:<13}{created}  {title:<19}version {version}, {confidentiality}",
        community.name
    );
    Ok(())
}
