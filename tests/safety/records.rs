//! Whatever leaves has a true audit record first, which names where it went.

use super::*;

/// How a record names the URL that a message went to.
fn destination(url: &str) -> String {
    format!("UserID=\"{url}")
}

#[tokio::test]
async fn a_reply_is_recorded_when_it_is_delivered_though_the_trail_had_failed() {
    let gate = Gate::default();
    let mock_gate = gate.clone();
    let mut network = Deferring::start(&[]).await;
    network
        .two
        .set(move |request| Reply::from(says(2, &["a"]).response(request)).behind(&mock_gate));
    let answer = network
        .gateway
        .send(&find().reply_to(&network.ehr.url))
        .await;
    assert_eq!(answer.http, 202);
    network.two.next().await;
    network.gateway.break_trail();
    gate.open();
    network.gateway.wait_for_exchange("delivering").await;
    network.ehr.hears_nothing().await;
    network.gateway.signal("TERM");
    network.gateway.exit_code().await;
    network.gateway.mend_trail();
    network.gateway.start().await;

    assert_eq!(network.ehr.next().await.entries(), ["a"]);
    let texts = [
        "ITI-18",
        &object_id(PATIENT),
        &destination(&network.ehr.url),
    ];
    assert!(!network.gateway.records_with(&texts).is_empty());
}

#[tokio::test]
async fn a_kill_during_a_delivery_or_a_call_leaves_its_record() {
    let mut network = Deferring::start(&[]).await;
    let asked = network.defer(retrieve(&[(2, "a")])).await;
    network.ehr.set(|_| Reply::never());
    network.send(says(2, &["a"]).results(&asked)).await;
    assert_eq!(network.ehr.next().await.documents(), ["a"]);
    network.two.set(|_| Reply::never());
    for request in [find(), update(2, "a", 1)] {
        network.gateway.send_later(&request);
        network.two.next().await;
    }
    network.gateway.kill();

    let delivery = ["ITI-43", &object_id("a"), &destination(&network.ehr.url)];
    assert_eq!(network.gateway.records_with(&delivery).len(), 1);
    for transaction in ["ITI-38", "ITI-92"] {
        let call = [
            transaction,
            &object_id(PATIENT),
            &destination(&network.two.url),
        ];
        assert_eq!(
            network.gateway.records_with(&call).len(),
            1,
            "{transaction}"
        );
    }
}

#[tokio::test]
async fn the_record_of_a_delivery_names_the_endpoint_and_only_what_the_message_held() {
    let network = Deferring::start(&[]).await;
    let asked = network.defer(retrieve(&[(2, "a")])).await;
    network
        .send(says(2, &["a"]).defers("").results(&asked))
        .await;
    network.send(says(2, &[]).results(&asked)).await;
    network.gateway.wait_for_exchange("done").await;

    let records = network
        .gateway
        .records_with(&["ITI-43", "Deferred Results"]);
    let holds_it: Vec<_> = records
        .iter()
        .map(|record| record.contains(&object_id("a")))
        .collect();
    assert_eq!(
        holds_it,
        [true, true, false, false],
        "before and after each of the two messages"
    );
    for record in records {
        let participant = record
            .split("<ActiveParticipant")
            .find(|it| it.contains("Destination Role ID"))
            .unwrap();
        assert!(
            participant.contains(&destination(&network.ehr.url)),
            "{record}"
        );
        assert!(!record.contains("has been sent yet"), "{record}");
    }
}

#[tokio::test]
async fn nobody_is_called_while_the_trail_cannot_be_written() {
    let network = Deferring::start(&[]).await;
    network.gateway.break_trail();
    assert_eq!(
        network.gateway.send(&find()).await.fault().as_deref(),
        Some("Receiver")
    );
    network.two.hears_nothing().await;
}
