//! Brings every stored exchange to its end, and checks what the peers got.

use std::collections::BTreeMap;

use super::compare::assert_keeps;
use super::expected::{Exchange, Step};
use super::installation::Installation;
use super::summary::summarize;
use crate::support::*;

/// The requests that the peers got, by URL.
type Received = BTreeMap<String, Vec<Soap>>;

/// Lets the peers answer, takes each exchange's steps, and compares all messages with the record.
pub async fn check(installation: &Installation) {
    installation.peers.resume();
    for (name, exchange) in &installation.expected.exchanges {
        for step in &exchange.finish {
            take_step(installation, name, exchange, step).await;
        }
    }
    for (name, exchange) in &installation.expected.exchanges {
        wait_until_done(&installation.gateway, name, exchange).await;
    }
    let nothing_open = json!({"waiting": 0, "delivering": 0, "parked": 0, "work": 0});
    assert_keeps(
        "overview",
        &nothing_open,
        &installation.gateway.get("/overview").await,
    );

    let mut received = installation.peers.take_received().await;
    check_deliveries(installation, &mut received);
    check_assertions(installation, &mut received);
    let other_urls: Vec<_> = received.keys().collect();
    assert!(
        other_urls.is_empty(),
        "nothing should have been sent to {other_urls:?}"
    );
}

async fn take_step(installation: &Installation, name: &str, exchange: &Exchange, step: &Step) {
    match step {
        Step::Operator { post } => {
            let path = format!("/{}", post.replace("{id}", exchange.id()));
            assert_eq!(
                installation.gateway.post_json(&path, json!({})).await,
                200,
                "{name}: POST {path}"
            );
        }
        Step::Partner(results) => {
            let partner = &results.partner;
            let message = installation
                .peers
                .holdings(partner)
                .deferred_results(results);
            let acknowledgement = installation.send_as(partner, &message).await;
            assert_eq!(
                acknowledgement.outcome(),
                "Success",
                "{name}: results from {partner}"
            );
        }
    }
}

async fn wait_until_done(gateway: &Gateway, name: &str, exchange: &Exchange) {
    wait_until(&format!("{name} is done"), async || {
        let Some(view) = gateway
            .try_get(&format!("/exchanges/{}", exchange.id()))
            .await
        else {
            assert!(!exchange.is_kept_when_done(), "{name} is gone");
            return true;
        };
        assert!(
            view["state"] != "parked",
            "{name} is parked: {}",
            view["last_error"]
        );
        view["state"] == "done"
    })
    .await;
}

/// Compares the messages at each exchange's endpoint with the record, and removes them from `received`.
fn check_deliveries(installation: &Installation, received: &mut Received) {
    let mut expected = json!({});
    let mut actual = json!({});
    for (name, exchange) in &installation.expected.exchanges {
        let attempts = received.remove(exchange.endpoint()).unwrap_or_default();
        expected[name] = json!(exchange.delivers);
        actual[name] = json!(last_attempts(&attempts));
    }
    assert_keeps("delivers", &expected, &actual);
}

/// Summarizes each message once. A restart, a time-out or a lost lease repeats it under the same MessageID.
fn last_attempts(attempts: &[Soap]) -> Vec<Value> {
    let mut messages: Vec<Value> = Vec::new();
    for attempt in attempts {
        let message = summarize(attempt);
        messages.pop_if(|previous| previous["id"] == message["id"]);
        messages.push(message);
    }
    messages
}

/// Checks that the calls that were made again carry the stored assertion, and removes them from `received`.
fn check_assertions(installation: &Installation, received: &mut Received) {
    for (peer, name_id) in &installation.expected.still_sends {
        let url = installation.peers.service_url(peer);
        let requests = received
            .remove(&url)
            .unwrap_or_else(|| panic!("{peer} was not asked again"));
        for request in requests {
            assert_eq!(
                request.text("NameID").as_ref(),
                Some(name_id),
                "the user in the request to {peer}"
            );
        }
    }
}
