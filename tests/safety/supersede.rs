//! A caller has at most one open exchange for a request id and an endpoint.

use super::*;

fn with_id(request: Message, id: &str) -> Message {
    Message {
        id: id.to_owned(),
        ..request
    }
}

#[tokio::test]
async fn a_second_request_under_one_id_supersedes_the_first() {
    let mut network = Deferring::start(&[]).await;
    for [first, second] in [
        [find(), find().edit("TEST-1", "TEST-2")],
        [(); 2].map(|()| retrieve(&[(2, "a")])),
    ] {
        let id = uuid();
        let asked_first = network.defer(with_id(first, &id)).await;
        network.gateway.restart().await;
        let asked_second = network.defer(with_id(second, &id)).await;
        let late = network
            .gateway
            .send(&says(2, &["a"]).results(&asked_first))
            .await;
        assert_eq!(late.outcome(), "Failure XDSRegistryError");
        network.ehr.hears_nothing().await;
        network.send(says(2, &[]).results(&asked_second)).await;
        assert_eq!(network.ehr.next().await.request_id(), Some(id));
        // A kill before the acknowledgement is recorded would repeat the message.
        wait_until("it is delivered", async || {
            network
                .gateway
                .list("/exchanges")
                .await
                .iter()
                .all(|it| it["state"] == "done")
        })
        .await;
    }
}

#[tokio::test]
async fn a_retry_that_is_answered_at_once_drops_what_the_first_try_has_queued() {
    let network = Deferring::start(&[]).await;
    let request = find();
    let asked = network.defer(request.clone()).await;
    network.ehr.set(|_| Reply::empty(503));
    network.send(says(2, &["a"]).results(&asked)).await;
    network.ehr.next().await;

    network
        .two
        .set(|request| says(2, &["a", "b"]).response(request));
    let answer = network
        .gateway
        .send(&request.deferred(&network.ehr.url))
        .await;
    assert_eq!(answer.outcome(), "Success");
    assert_eq!(answer.entries(), ["a", "b"]);
    assert!(!answer.is_deferred());
    network.ehr.drain().await;
    network.ehr.set(acknowledge);
    network.ehr.hears_nothing().await;
}

#[tokio::test]
async fn a_request_that_is_still_being_answered_is_superseded_too() {
    let network = Deferring::start(&[]).await;
    let gate = Gate::default();
    let mock_gate = gate.clone();
    network.two.set(move |request| {
        Reply::from(says(2, &[]).defers("").response(request)).behind(&mock_gate)
    });
    let request = find();
    let first = network
        .gateway
        .send_later(&request.clone().deferred(&network.ehr.url));
    network.two.next().await;
    network
        .two
        .set(|request| says(2, &[]).defers("").response(request));
    network.defer(request).await;
    gate.open();
    let first = first.await.unwrap().unwrap();
    assert_eq!(first.outcome(), "Failure XDSRegistryError");
    assert!(!first.is_deferred());
    assert_eq!(
        network.gateway.list("/exchanges?state=waiting").await.len(),
        1
    );
}

#[tokio::test]
async fn the_same_id_at_another_endpoint_is_another_request() {
    let network = Deferring::start(&[]).await;
    let request = find();
    for path in ["/one", "/other"] {
        network
            .gateway
            .send(&request.clone().deferred(&(network.ehr.url.clone() + path)))
            .await;
    }
    for path in ["/one", "/other"] {
        network
            .send(says(2, &["a"]).results(&network.two.next().await))
            .await;
        assert_eq!(network.ehr.next().await.path, path);
    }
}

#[tokio::test]
async fn a_partners_second_request_replaces_its_work_item() {
    let (gateway, partner) = responding("review", "").await;
    let request = find();
    let first = open_item(&gateway, &partner, request.clone()).await;
    open_item(&gateway, &partner, request.edit("TEST-1", "TEST-2")).await;
    let patients: Vec<_> = gateway
        .list("/work")
        .await
        .iter()
        .map(|item| item["patient"].clone())
        .collect();
    assert_eq!(patients, [Q]);
    let status = gateway
        .post_json(&format!("{first}/release"), json!({}))
        .await;
    assert_eq!(status, 404);
}
