//! The story. Every step checks its result before it is told.

use anyhow::{Context, ensure};
use deferred_store::Side;
use http::Method;
use soap::Attachment;
use xds::rim::{Code, NewEntry, RegistryObject, entry};
use xds::{AdhocQueryRequest, Answer, DocumentRequest, Dtm, Request, Slot, Status, StoredQuery};

use super::network::{Community, Network};
use crate::actors::responding::work::Item;
use crate::actors::summary::Entry;
use crate::admin::Page;
use crate::admin::exchanges::Summary;
use crate::cli::client::{Client, Inbox, entries, find_documents, in_memory};

pub const PATIENT: &str = "TEST-0001^^^&2.999.9&ISO";

const LOINC: &str = "2.16.840.1.113883.6.1";

/// The community that holds each, and its date, LOINC code and title.
const DOCUMENTS: [(&str, &str, &str, &str); 4] = [
    ("Lakeside", "20260311", "11502-2", "Laboratory report"),
    ("Hillview", "20250902", "18842-5", "Discharge summary"),
    ("Stonebridge", "20240618", "11488-4", "Consultation note"),
    ("Stonebridge", "20240703", "18748-4", "Imaging report"),
];

fn content(title: &str) -> String {
    format!("{title} for Tess Testpatient, who is fictitious.\n")
}

pub async fn tell(network: &mut Network, client: &Client) -> anyhow::Result<()> {
    for community in network.all_mut() {
        community.start().await?;
        fill(community, client).await?;
    }
    println!(
        "Lakeside, Hillview and Stonebridge each run a gateway here, and talk over mutual TLS."
    );
    println!("Every request carries a signed user assertion, and every step is audited.");
    println!("Each holds documents about Tess Testpatient, who is fictitious.");

    step(
        1,
        "A consumer in Lakeside asks for her documents (ITI-18, sent on as ITI-38).",
    );
    let mut inbox = network.open_inbox(client).await?;
    let query_url = network.lakeside.url("/iti18")?;
    let first = client
        .ask(
            &query_url,
            Side::Initiating,
            find_documents(PATIENT).into(),
            Some(&inbox),
        )
        .await?;
    let found = show(network, &first, &["Laboratory report", "Discharge summary"])?;
    let deferral = first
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

    step(
        2,
        "Lakeside's gateway is killed (SIGKILL) and started again.",
    );
    wait_until_confirmed(&network.lakeside).await?;
    network.lakeside.kill().await;
    network.lakeside.start().await?;
    let waiting: Page<serde_json::Value> = network
        .lakeside
        .api(Method::GET, "/exchanges?state=waiting")?
        .send()
        .await?
        .json()
        .await?;
    ensure!(
        waiting.items.len() == 1,
        "the exchange should have survived"
    );
    println!("   It still knows who is waiting for what.");

    step(
        3,
        "Staff at Stonebridge look at the request, and release the rest.",
    );
    let work: Page<Item> = network
        .stonebridge
        .api(Method::GET, "/work")?
        .send()
        .await?
        .json()
        .await?;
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
    network
        .stonebridge
        .api(Method::POST, &format!("/work/{}/release", item.id))?
        .body("{}")
        .send()
        .await?
        .error_for_status()?;
    println!("   Two entries go to Lakeside as Deferred Results.");

    step(4, "The consumer receives them.");
    let rest = inbox.next(async |answer| Ok(answer)).await?;
    inbox.close().await;
    let released = show(network, &rest, &["Consultation note", "Imaging report"])?;
    ensure!(rest.deferral.is_none(), "these results should be the last");
    println!("   Nothing more will follow: the answer is complete.");

    step(
        5,
        "It retrieves the consultation note (ITI-43, sent on as ITI-39).",
    );
    let note = Entry::from(&released[0]);
    let wanted = DocumentRequest {
        home: released[0].home.clone(),
        repository: note.repository,
        document: note.unique_id,
    };
    let answer = client
        .ask(
            &network.lakeside.url("/iti43")?,
            Side::Initiating,
            Request::Retrieve(vec![wanted]),
            None,
        )
        .await?;
    let document = answer
        .results
        .documents
        .first()
        .with_context(|| format!("no document came: {:?}", answer.results.errors))?;
    let text = String::from_utf8(document.content.clone().hold().await?.bytes().await?)?;
    ensure!(
        text == content("Consultation note"),
        "the document is not the one that was submitted"
    );
    println!("   \"{}\"", text.trim());

    step(
        6,
        "It marks Hillview's discharge summary as restricted (ITI-92, forwarded by its home).",
    );
    let mut summary = found[1].clone();
    summary.set_codes(
        entry::CONFIDENTIALITY_CODE,
        Code::confidentiality("R").as_slice(),
    );
    let response = client
        .update(
            &network.lakeside.url("/iti92")?,
            "2.999.1.9",
            summary.clone(),
        )
        .await?;
    ensure!(
        response.is_success(),
        "the update failed: {:?}",
        response.errors
    );
    let mut query = AdhocQueryRequest::new(
        StoredQuery::GetDocuments,
        vec![Slot::list("$XDSDocumentEntryUniqueId", summary.unique_id())],
    );
    query.home = summary.home;
    let answer = client
        .ask(&query_url, Side::Initiating, query.into(), None)
        .await?;
    let latest = Entry::from(&show(network, &answer, &["Discharge summary"])?[0]);
    ensure!(
        latest.version == Some(2)
            && latest
                .confidentiality
                .iter()
                .map(|code| &code.code)
                .eq(["R"]),
        "the new version should show"
    );
    for community in network.all() {
        let trail = std::fs::read_to_string(community.directory.join("data/audit/00000001.log"))?;
        ensure!(
            trail
                .lines()
                .any(|record| record.contains("ITI-38") && record.contains("demo-user")),
            "{} should have audited the query",
            community.name
        );
    }
    Ok(())
}

/// Asks again, so that a work item waits in Stonebridge's console. Returns where its results will come.
pub async fn ask_again(network: &Network, client: &Client) -> anyhow::Result<Inbox> {
    let inbox = network.open_inbox(client).await?;
    let answer = client
        .ask(
            &network.lakeside.url("/iti18")?,
            Side::Initiating,
            find_documents(PATIENT).into(),
            Some(&inbox),
        )
        .await?;
    ensure!(answer.deferral.is_some(), "Stonebridge should defer again");
    Ok(inbox)
}

/// Waits until the gateway has recorded that its response arrived. Killed any sooner, it would
/// rightly end the answer by saying that results may be missing.
async fn wait_until_confirmed(community: &Community) -> anyhow::Result<()> {
    for _ in 0..500 {
        let page: Page<Summary> = community
            .api(Method::GET, "/exchanges")?
            .send()
            .await?
            .json()
            .await?;
        if page.items.iter().all(|exchange| exchange.gaps.is_empty()) {
            return Ok(());
        }
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    anyhow::bail!("{} should have confirmed its response", community.name)
}

fn step(number: u8, text: &str) {
    println!("\n{number}. {text}");
}

/// Submits a community's documents through ITI-41.
async fn fill(community: &Community, client: &Client) -> anyhow::Result<()> {
    let document = |&(_, date, code, title): &(&str, &str, &str, &str)| {
        let kind = Code::new(code, title, LOINC);
        let new = NewEntry {
            patient_id: PATIENT.to_owned(),
            unique_id: None,
            title: title.to_owned(),
            mime_type: "text/plain".to_owned(),
            created: Dtm::parse(date)?,
            language: "en".to_owned(),
            author: Some(format!("{} Clinic", community.name)),
            codes: vec![
                (entry::CLASS_CODE, kind.clone()),
                (entry::TYPE_CODE, kind),
                (entry::CONFIDENTIALITY_CODE, Code::confidentiality("N")?),
            ],
        };
        Some((new.build(), in_memory(&content(title))))
    };
    let documents = DOCUMENTS
        .iter()
        .filter(|(holder, ..)| *holder == community.name)
        .filter_map(document)
        .collect();
    let response = client
        .submit(&community.url("/iti41")?, "2.999.1.9", documents)
        .await?;
    ensure!(
        response.is_success(),
        "{} refused its documents: {:?}",
        community.name,
        response.errors
    );
    Ok(())
}

/// Prints an answer's entries, and returns them in the order of `titles`, which must be exactly theirs.
fn show(
    network: &Network,
    answer: &Answer<Attachment>,
    titles: &[&str],
) -> anyhow::Result<Vec<RegistryObject>> {
    ensure!(
        answer.results.status() == Status::Success,
        "the query failed: {:?}",
        answer.results.errors
    );
    let mut found = entries(&answer.results);
    found.sort_by_key(|object| {
        titles
            .iter()
            .position(|title| object.details.title() == Some(title))
    });
    ensure!(
        found
            .iter()
            .filter_map(|object| object.details.title())
            .eq(titles.iter().copied()),
        "the entries should be {titles:?}"
    );
    for entry in found.iter().map(Entry::from) {
        let community = network
            .all()
            .into_iter()
            .find(|community| entry.home.as_ref() == Some(&community.home))
            .context("an entry has no home")?;
        let [title, created] = [entry.title, entry.created].map(Option::unwrap_or_default);
        let confidentiality = entry
            .confidentiality
            .first()
            .map_or("", |code| &code.display);
        println!(
            "   {:<13}{created}  {title:<19}version {}, {confidentiality}",
            community.name,
            entry.version.unwrap_or(1)
        );
    }
    Ok(found)
}
