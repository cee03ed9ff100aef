//! Delivering Deferred Results to the consumer: acknowledgements, retries and parking.

use super::network::{Network, defer};
use crate::support::*;

/// Asks for a parked exchange to be tried again, and returns the HTTP status.
async fn retry(gateway: &Gateway, exchange: &Value) -> u16 {
    let path = format!("/exchanges/{}/retry", exchange["id"].as_str().unwrap());
    gateway.post_json(&path, json!({})).await
}

#[tokio::test]
async fn a_failure_acknowledgement_is_passed_on_and_parks_the_message() {
    let Network { gateway, ehr, two } = Network::start("").await;
    let asked = defer(&gateway, &ehr, &two, find()).await;
    ehr.set(|results| {
        says(0, &[])
            .error("XDSRegistryBusy", "")
            .acknowledgement(results)
    });
    let first = says(2, &["a"]).defers("").results(&asked);
    assert_eq!(
        gateway.send(&first).await.outcome(),
        "Failure XDSRegistryBusy"
    );
    let acknowledgement = gateway.send(&says(2, &["b"]).results(&asked)).await;
    assert_eq!(acknowledgement.outcome(), "Success");
    let parked = ehr.next().await;
    ehr.hears_nothing().await;

    ehr.set(|_| Reply::from(fault("Sender", "no")).with_status(400));
    assert_eq!(
        gateway.send(&first).await.outcome(),
        "Success",
        "a repeat tries it again, and we still hold it"
    );
    assert_eq!(ehr.next().await.message_id(), parked.message_id());
    let exchange = gateway.wait_for_exchange("parked").await;

    ehr.set(acknowledge);
    let status = retry(&gateway, &exchange).await;
    assert_eq!(status, 200);
    assert_eq!(
        [ehr.next().await.entries(), ehr.next().await.entries()],
        [["a"], ["b"]]
    );
    gateway.wait_for_exchange("done").await;
}

#[tokio::test]
async fn a_dead_endpoint_is_retried_then_parked_and_delays_nobody() {
    let dead = Mock::start(|_| Reply::never()).await;
    let live = Mock::consumer().await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let settings = "ack_wait = '100ms'\npark_after = '1s'";
    let gateway = Gateway::with(&[
        settings,
        &dead.ehr(),
        "timeout = '300ms'",
        &live.ehr().replace("ehr", "other"),
        &two.partner(2),
    ])
    .await;
    for ehr in [&dead, &live] {
        let asked = defer(&gateway, ehr, &two, find()).await;
        let acknowledgement = gateway.send(&says(2, &["a"]).results(&asked)).await;
        assert_eq!(acknowledgement.outcome(), "Success");
    }
    assert_eq!(live.next().await.entries(), ["a"]);
    assert!(
        gateway.wait_for_exchange("parked").await["last_error"]
            .as_str()
            .unwrap()
            .contains("time-out")
    );
    assert!(dead.drain().await.len() > 1);
}

#[tokio::test]
async fn a_callback_that_is_withdrawn_and_a_damaged_file_each_park_their_exchange() {
    let Network {
        mut gateway,
        ehr,
        two,
    } = Network::start("").await;
    let asked = defer(&gateway, &ehr, &two, retrieve(&[(2, "a")])).await;
    gateway.configure(&[NO_BACKEND, &two.partner(2)]);
    gateway.restart().await;
    let acknowledgement = gateway.send(&says(2, &["a"]).results(&asked)).await;
    assert_eq!(acknowledgement.outcome(), "Success");
    let exchange = gateway.wait_for_exchange("parked").await;
    assert!(
        exchange["last_error"]
            .as_str()
            .unwrap()
            .contains("callbacks")
    );

    gateway.configure(&[NO_BACKEND, &ehr.ehr(), &two.partner(2)]);
    gateway.restart().await;
    match &gateway.postgres {
        Some(url) => {
            sql(url, "UPDATE xca_chunks SET bytes = 'x'");
        }
        None => {
            let mut files = std::fs::read_dir(gateway.path("data/exchanges/files")).unwrap();
            let file = files.next().unwrap().unwrap().path();
            std::fs::write(file, content("x")).unwrap();
        }
    }
    retry(&gateway, &exchange).await;
    assert!(
        gateway.wait_for_exchange("parked").await["last_error"]
            .as_str()
            .unwrap()
            .contains("damaged")
    );
    ehr.hears_nothing().await;
}

#[tokio::test]
async fn an_acknowledgement_is_passed_on_without_the_consumers_id_and_address() {
    let Network { gateway, ehr, two } = Network::start("").await;
    let request = find();
    let asked = defer(&gateway, &ehr, &two, request.clone()).await;
    let results = says(2, &["a"]).results(&asked);
    let address = ehr.url.clone();
    ehr.set(move |request| {
        says(0, &[])
            .error("XDSRegistryError", &address)
            .acknowledgement(request)
            .edit("it went wrong", &request.request_id().unwrap())
    });
    let refusal = gateway.send(&results).await;
    assert_eq!(refusal.status(), "Failure");
    assert!(!refusal.xml.contains(&request.id));
    assert!(!refusal.xml.contains(&ehr.url));

    ehr.set(|request| {
        says(0, &[])
            .status("PartialSuccess")
            .acknowledgement(request)
    });
    assert_eq!(gateway.send(&results).await.outcome(), "Success");
    ehr.set(acknowledge);
    gateway.wait_for_exchange("done").await;
}

#[tokio::test]
async fn a_repeated_acknowledgement_is_not_refused_after_a_restart() {
    let Network {
        mut gateway,
        ehr,
        two,
    } = Network::start("").await;
    let asked = defer(&gateway, &ehr, &two, find()).await;
    gateway.send(&says(2, &["a"]).results(&asked)).await;
    let acknowledgement = says(0, &[]).acknowledgement(&ehr.next().await);
    gateway.wait_for_exchange("done").await;
    gateway.restart().await;
    let answer = post(
        &gateway.http,
        &gateway.local_url("/replies"),
        &acknowledgement,
    )
    .await;
    assert_eq!(answer.http, 202);
}
