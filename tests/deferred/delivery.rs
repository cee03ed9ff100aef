//! Delivering Deferred Results to the consumer: acknowledgements, retries and parking.

use super::network::{defer, network};
use crate::support::*;

#[tokio::test]
async fn a_failure_acknowledgement_is_passed_on_and_parks_the_message() {
    let (gateway, ehr, two) = network("").await;
    let asked = defer(&gateway, &ehr, &two, find()).await;
    ehr.set(|results| {
        says(0, &[])
            .error("XDSRegistryBusy", "")
            .acknowledgement(results)
    });
    let first = says(2, &["a"]).more("").results(&asked);
    assert_eq!(
        gateway.send(&first).await.outcome(),
        "Failure XDSRegistryBusy"
    );
    assert_eq!(
        gateway
            .send(&says(2, &["b"]).results(&asked))
            .await
            .outcome(),
        "Success"
    );
    let parked = ehr.next().await;
    ehr.hears_nothing().await;

    ehr.set(|_| Reply {
        status: 400,
        ..fault("Sender", "no").into()
    });
    assert_eq!(
        gateway.send(&first).await.outcome(),
        "Success",
        "a repeat tries it again, and we still hold it"
    );
    assert_eq!(ehr.next().await.message_id(), parked.message_id());
    let exchange = gateway.exchange("parked").await;

    ehr.set(acknowledge);
    assert_eq!(
        gateway
            .act(
                &format!("/exchanges/{}/retry", exchange["id"].as_str().unwrap()),
                json!({})
            )
            .await,
        200
    );
    assert_eq!(
        [ehr.next().await.entries(), ehr.next().await.entries()],
        [["a"], ["b"]]
    );
    gateway.exchange("done").await;
}

#[tokio::test]
async fn a_dead_endpoint_is_retried_then_parked_and_delays_nobody() {
    let (dead, live, two) = (
        Mock::start(|_| Reply::never()).await,
        Mock::consumer().await,
        Mock::saying(says(2, &[]).more("")).await,
    );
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
        assert_eq!(
            gateway
                .send(&says(2, &["a"]).results(&asked))
                .await
                .outcome(),
            "Success"
        );
    }
    assert_eq!(live.next().await.entries(), ["a"]);
    assert!(
        gateway.exchange("parked").await["last_error"]
            .as_str()
            .unwrap()
            .contains("time-out")
    );
    assert!(dead.drain().await.len() > 1);
}

#[tokio::test]
async fn a_callback_that_is_withdrawn_and_a_damaged_file_each_park_their_exchange() {
    let (mut gateway, ehr, two) = network("").await;
    let asked = defer(&gateway, &ehr, &two, retrieve(&[(2, "a")])).await;
    gateway.configure(&[NO_BACKEND, &two.partner(2)]);
    gateway.restart().await;
    assert_eq!(
        gateway
            .send(&says(2, &["a"]).results(&asked))
            .await
            .outcome(),
        "Success"
    );
    let exchange = gateway.exchange("parked").await;
    assert!(
        exchange["last_error"]
            .as_str()
            .unwrap()
            .contains("callbacks")
    );

    gateway.configure(&[NO_BACKEND, &ehr.ehr(), &two.partner(2)]);
    gateway.restart().await;
    match &gateway.postgres {
        Some(url) => drop(sql(url, "UPDATE xca_chunks SET bytes = 'x'")),
        None => {
            let file = std::fs::read_dir(gateway.path("data/exchanges/files"))
                .unwrap()
                .next()
                .unwrap()
                .unwrap()
                .path();
            std::fs::write(file, content("x")).unwrap();
        }
    }
    gateway
        .act(
            &format!("/exchanges/{}/retry", exchange["id"].as_str().unwrap()),
            json!({}),
        )
        .await;
    assert!(
        gateway.exchange("parked").await["last_error"]
            .as_str()
            .unwrap()
            .contains("damaged")
    );
    ehr.hears_nothing().await;
}

#[tokio::test]
async fn an_acknowledgement_is_passed_on_without_the_consumers_id_and_address() {
    let (gateway, ehr, two) = network("").await;
    let request = find();
    let results = says(2, &["a"]).results(&defer(&gateway, &ehr, &two, request.clone()).await);
    let address = ehr.url.clone();
    ehr.set(move |r| {
        says(0, &[])
            .error("XDSRegistryError", &address)
            .acknowledgement(r)
            .edit("it went wrong", &r.request_id().unwrap())
    });
    let refusal = gateway.send(&results).await;
    assert!(
        refusal.status() == "Failure"
            && !refusal.xml.contains(&request.id)
            && !refusal.xml.contains(&ehr.url)
    );

    ehr.set(|r| says(0, &[]).status("PartialSuccess").acknowledgement(r));
    assert_eq!(gateway.send(&results).await.outcome(), "Success");
    ehr.set(acknowledge);
    gateway.exchange("done").await;
}

#[tokio::test]
async fn a_repeated_acknowledgement_is_not_refused_after_a_restart() {
    let (mut gateway, ehr, two) = network("").await;
    gateway
        .send(&says(2, &["a"]).results(&defer(&gateway, &ehr, &two, find()).await))
        .await;
    let acknowledgement = says(0, &[]).acknowledgement(&ehr.next().await);
    gateway.exchange("done").await;
    gateway.restart().await;
    assert_eq!(
        post(&gateway.http, &gateway.local("/replies"), &acknowledgement)
            .await
            .http,
        202
    );
}
