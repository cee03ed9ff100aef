//! Checks that the gateway shows what the release showed, before any exchange has advanced.

use super::compare::assert_keeps;
use super::holdings::{document_content, retrieve_ours};
use super::installation::Installation;
use crate::support::*;

/// All documents of the patient whom the partners ask about.
const OUR_DOCUMENTS: [&str; 6] = [
    "2.999.50.71",
    "2.999.50.72",
    "2.999.50.73",
    "2.999.50.74",
    "2.999.50.75",
    "2.999.50.76",
];

/// Checks all that is stored, except the embedded registry.
pub async fn check(installation: &Installation) {
    check_exchange_views(installation).await;
    check_exchange_lists(installation).await;
    check_api_answers(installation).await;
    check_releases(installation).await;
    check_console_accounts(installation).await;
    check_audit_trail(installation);
}

async fn check_exchange_views(installation: &Installation) {
    let mut expected = json!({});
    let mut actual = json!({});
    for (name, exchange) in &installation.expected.exchanges {
        let mut view = installation
            .gateway
            .get(&format!("/exchanges/{}", exchange.id()))
            .await;
        // A history goes on, and the record has only its beginning.
        let recorded_events = exchange.shown["history"].as_array().unwrap().len();
        view["history"]
            .as_array_mut()
            .unwrap()
            .truncate(recorded_events);
        expected[name] = exchange.shown.clone();
        actual[name] = view;
    }
    assert_keeps("shown", &expected, &actual);
}

/// The lists come from indexes, which can be wrong although each exchange is right.
async fn check_exchange_lists(installation: &Installation) {
    for state in ["waiting", "delivering", "parked", "done"] {
        let exchanges = installation.expected.exchanges.values();
        let in_state = exchanges.filter(|exchange| exchange.shown["state"] == state);
        let mut expected: Vec<_> = in_state.map(|exchange| exchange.id()).collect();
        expected.sort_unstable();

        let list = installation
            .gateway
            .list(&format!("/exchanges?state={state}"))
            .await;
        let mut actual: Vec<_> = list
            .iter()
            .map(|view| view["id"].as_str().unwrap())
            .collect();
        actual.sort_unstable();
        assert_eq!(actual, expected, "the exchanges that are listed as {state}");
    }
}

/// These are the work items, the patient links, the console accounts and the overview.
async fn check_api_answers(installation: &Installation) {
    let mut actual = json!({});
    for path in installation.expected.api.keys() {
        actual[path] = installation.gateway.get(&format!("/{path}")).await;
    }
    // The record has the documents of a work item by uniqueId, and the API has them in the backend's order.
    for item in actual["work"]["items"].as_array_mut().unwrap() {
        item["documents"]
            .as_array_mut()
            .unwrap()
            .sort_by_key(|document| document["unique_id"].to_string());
    }
    assert_keeps("api", &json!(installation.expected.api), &actual);
}

/// A regular retrieve under review gets the documents that were released to that partner, and no others.
async fn check_releases(installation: &Installation) {
    for (partner, released) in &installation.expected.releases {
        let response = installation
            .send_as(partner, &retrieve_ours(&OUR_DOCUMENTS).cross_gateway())
            .await;
        let mut retrieved = Vec::new();
        for (unique_id, content) in response.document_bytes() {
            assert!(
                content == document_content(&unique_id),
                "{unique_id} has other content"
            );
            retrieved.push(unique_id);
        }
        retrieved.sort();
        assert_eq!(
            &retrieved, released,
            "the documents that {partner} may retrieve"
        );
        let withheld = OUR_DOCUMENTS.len() - released.len();
        assert_eq!(
            response.codes(),
            vec!["XDSDocumentUniqueIdError"; withheld],
            "the errors for {partner}"
        );
    }
}

async fn check_console_accounts(installation: &Installation) {
    let url = installation.gateway.admin_url("/sign-in");
    for (name, password) in &installation.expected.passwords {
        let response = post_form(&url, "", &[("name", name), ("password", password)]).await;
        let has_session =
            response.status().is_redirection() && response.headers().contains_key("set-cookie");
        assert!(
            has_session,
            "{name} cannot sign in: HTTP {}",
            response.status()
        );
    }
}

/// The trail begins with the release's records, and goes on with those of the checks above.
fn check_audit_trail(installation: &Installation) {
    let Some(released) = installation.source.audit_trail() else {
        return;
    };
    let trail = installation.gateway.trail();
    for (index, record) in released.iter().enumerate() {
        assert_eq!(trail.get(index), Some(record), "audit record {index}");
    }
    assert!(
        trail.len() > released.len(),
        "nothing was added to the audit trail"
    );
}
