//! Checks that the embedded registry and repository answer as they did in the release, and take an update.

use super::compare::assert_keeps;
use super::expected::{Registry, StoredQuery};
use super::holdings::retrieve_ours;
use super::installation::Installation;
use super::objects;
use super::summary::{registry_objects, summarize};
use crate::support::*;

/// Checks the embedded backend. The update comes last, since it changes the answers.
pub async fn check(installation: &Installation) {
    let registry = installation
        .expected
        .registry
        .as_ref()
        .expect("the release recorded a registry");
    check_queries(installation, registry).await;
    check_documents(installation, registry).await;
    check_listed_patients(installation, registry).await;
    check_update(installation, &registry.versioned).await;
}

async fn check_queries(installation: &Installation, registry: &Registry) {
    let mut expected = json!({});
    let mut actual = json!({});
    for (name, stored_query) in &registry.queries {
        let response = send(installation, "/registry/iti18", &request_for(stored_query)).await;
        expected[name] = stored_query.answer.clone();
        actual[name] = summarize(&response);
    }
    assert_keeps("queries", &expected, &actual);
}

async fn check_documents(installation: &Installation, registry: &Registry) {
    let documents = registry.retrieved["documents"].as_array().unwrap();
    let unique_ids: Vec<_> = documents
        .iter()
        .map(|document| document["DocumentUniqueId"].as_str().unwrap())
        .collect();
    let response = send(installation, "/registry/iti43", &retrieve_ours(&unique_ids)).await;
    assert_keeps("retrieved", &registry.retrieved, &summarize(&response));
}

/// The API does not show the list, but says how many of the patients that it is given were new.
async fn check_listed_patients(installation: &Installation, registry: &Registry) {
    let gateway = &installation.gateway;
    let request = plain_client()
        .post(gateway.admin_url("/api/v1/patients"))
        .bearer_auth(gateway.token());
    let response = request
        .json(&json!({"ids": registry.listed}))
        .send()
        .await
        .unwrap();
    assert_keeps(
        "listed",
        &json!({"added": 0}),
        &response.json().await.unwrap(),
    );
}

/// An update continues the entry's stored line of versions.
async fn check_update(installation: &Installation, unique_id: &str) {
    let before = versions(installation, unique_id).await;
    let latest = before.last().unwrap();
    let response = send(installation, "/registry/iti92", &update_of(latest)).await;
    assert_eq!(
        response.outcome(),
        "Success",
        "the update of {unique_id}: {:?}",
        response.errors()
    );

    let after = versions(installation, unique_id).await;
    let mut expected = Vec::new();
    for entry in &before {
        expected.push(json!({"id": entry["id"], "status": DEPRECATED}));
    }
    let next_version = (version(latest) + 1).to_string();
    expected.push(
        json!({"lid": latest["lid"], "status": APPROVED, "VersionInfo": {"versionName": next_version}}),
    );
    assert_keeps("versions", &json!(expected), &json!(after));
}

/// All versions of an entry, the oldest first.
async fn versions(installation: &Installation, unique_id: &str) -> Vec<Value> {
    let unique_ids = format!("('{unique_id}')");
    let parameters = [
        ("$XDSDocumentEntryUniqueId", unique_ids.as_str()),
        ("$MetadataLevel", "2"),
    ];
    let response = send(
        installation,
        "/registry/iti18",
        &query(GET_DOCUMENTS, None, &parameters),
    )
    .await;
    let mut entries = registry_objects(&response);
    entries.sort_by_key(version);
    entries
}

fn version(entry: &Value) -> u32 {
    entry["VersionInfo"]["versionName"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap()
}

/// ITI-92 with a successor that has the same metadata as `entry`.
fn update_of(entry: &Value) -> Message {
    let successor = objects::with_new_ids(entry);
    let previous_version = slot("PreviousVersion", &version(entry).to_string());
    let membership = member(successor["id"].as_str().unwrap(), &previous_version);
    let body = submission(&(objects::to_xml("ExtrinsicObject", &successor) + &membership));
    let patient_id = objects::escape(objects::patient_id(entry));
    Message::new("2018:RestrictedUpdateDocumentSet", body).edit(PATIENT, &patient_id)
}

/// ITI-18 with a recorded query.
fn request_for(stored_query: &StoredQuery) -> Message {
    let mut slots = String::new();
    for (name, value) in &stored_query.parameters {
        let text = match value {
            Value::String(text) => objects::escape(text),
            number => number.to_string(),
        };
        slots += &slot(name, &text);
    }
    let request = query(stored_query.id.trim_start_matches("urn:uuid:"), None, &[]);
    request.edit("</AdhocQuery>", &format!("{slots}</AdhocQuery>"))
}

/// Sends a message as the consumer to one of the registry's own routes, on which no partner is asked.
async fn send(installation: &Installation, route: &str, message: &Message) -> Soap {
    post(
        &installation.peers.client("ehr"),
        &installation.gateway.local_url(route),
        message,
    )
    .await
}
