//! What a release stored is found by the indexes that came after it.

use super::installation::{Installation, Source};
use crate::support::*;

#[tokio::test]
#[ignore = "needs XCA_SHARED and XCA_POSTGRES_BIN"]
async fn stored_exchanges_and_links_are_indexed_at_the_first_start() {
    for source in [Source::DataDirectory, Source::Backup, Source::PostgresDump] {
        let installation = Installation::open(source).await;
        a_stored_link_keeps_its_id_from_another_patient(&installation.gateway).await;
        a_stored_request_is_superseded(&installation).await;
        the_stored_legs_of_a_removed_partner_are_closed(&installation).await;
    }
}

async fn a_stored_link_keeps_its_id_from_another_patient(gateway: &Gateway) {
    for (theirs, status) in [("H-0042", 400), ("H-0099", 200)] {
        let link =
            json!({"patient_id": "another", "partner": "partner-3", "partner_patient_id": theirs});
        assert_eq!(
            gateway
                .post_json("/patients/links", json!({"links": [link]}))
                .await,
            status,
            "{theirs}"
        );
    }
}

async fn a_stored_request_is_superseded(installation: &Installation) {
    let stored = &installation.expected.exchanges["retrieve-waiting"];
    let id = stored.shown["request_id"].as_str().unwrap().to_owned();
    // Nobody is asked for a document of a community that the gateway does not know.
    let again = Message {
        id,
        ..retrieve(&[(99, "a")])
    }
    .deferred(stored.endpoint());
    assert_eq!(
        installation.send_as("ehr", &again).await.outcome(),
        "Failure XDSUnknownCommunity"
    );
    assert_eq!(
        installation
            .gateway
            .get(&format!("/exchanges/{}", stored.id()))
            .await["state"],
        "done"
    );
}

async fn the_stored_legs_of_a_removed_partner_are_closed(installation: &Installation) {
    let gateway = &installation.gateway;
    let configuration = std::fs::read_to_string(gateway.path("gateway.toml")).unwrap();
    std::fs::write(
        gateway.path("gateway.toml"),
        configuration.replace("urn:oid:2.999.3\"", "urn:oid:2.999.33\""),
    )
    .unwrap();
    gateway.signal("HUP");
    gateway
        .wait_for_log("urn:oid:2.999.3 is no longer a partner")
        .await;
    let stored = &installation.expected.exchanges["query-waiting"];
    let exchange = gateway.get(&format!("/exchanges/{}", stored.id())).await;
    let leg = exchange["legs"]
        .as_array()
        .unwrap()
        .iter()
        .find(|leg| leg["community"] == "urn:oid:2.999.3");
    assert_eq!(leg.unwrap()["state"], "finished");
}
