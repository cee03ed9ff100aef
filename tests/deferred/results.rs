//! The Initiating Gateway receives partners' Deferred Results, for query and retrieve alike.

use super::network::{defer, network};
use crate::support::*;

#[tokio::test]
async fn results_survive_sigkill_before_and_after_they_arrive() {
    let (mut gateway, ehr, two) = network("").await;
    for request in both(&[(2, "a"), (2, "b")]) {
        let asked = defer(&gateway, &ehr, &two, request.clone()).await;
        assert!(
            !asked.xml.contains(&request.id) && !asked.xml.contains(&ehr.url),
            "the consumer's id and endpoint never leave"
        );
        let first = says(2, &["a"]).more("half done").results(&asked);
        assert_eq!(
            asked.text("DeferredResponseEndpoint"),
            Some(gateway.url_for(&first))
        );

        gateway.restart().await;
        ehr.set(|_| Reply::empty(503));
        let acknowledgement = gateway.send(&first).await;
        assert_eq!(
            (acknowledgement.outcome(), acknowledgement.action()),
            ("Success".into(), first.action + "Acknowledgement")
        );
        assert_eq!(
            gateway
                .send(&says(2, &["b"]).results(&asked))
                .await
                .outcome(),
            "Success"
        );
        let attempt = ehr.next().await;

        gateway.kill();
        a_moment().await;
        assert!(
            ehr.drain()
                .await
                .iter()
                .all(|retry| retry.message_id() == attempt.message_id())
        );
        ehr.set(acknowledge);
        gateway.start().await;
        let (one, two) = (ehr.next().await, ehr.next().await);
        assert_eq!(
            (one.message_id(), one.results(), one.is_deferred()),
            (attempt.message_id(), vec!["a".into()], true)
        );
        assert_eq!(
            (two.request_id(), two.results(), two.is_deferred()),
            (Some(request.id), vec!["b".into()], false)
        );
        assert_eq!(
            two.action(),
            request.action.replace("2007", "2019") + "DeferredResults"
        );
        assert_eq!(
            [two.is_mtom(), acknowledgement.is_mtom()],
            [asked.is_mtom(); 2]
        );
        eventually("its files are gone", async || {
            (gateway.files("exchanges/files") == 0).then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn reasons_and_estimates_of_the_open_legs_are_consolidated() {
    let ehr = Mock::consumer().await;
    let (two, three) = (
        Mock::saying(says(2, &["a"]).more("scanning").by("203001")).await,
        Mock::saying(says(3, &[]).more(&"é".repeat(300)).by("20300130")).await,
    );
    let gateway = Gateway::with(&[
        &ehr.ehr(),
        &two.partner(2),
        &three.partner(3),
        &partner_at(4, &format!("http://127.0.0.1:{}", free_port())),
    ])
    .await;
    let answer = gateway.send(&find().deferred(&ehr.url)).await;
    assert_eq!(answer.outcome(), "PartialSuccess XDSUnavailableCommunity");
    assert_eq!(
        (
            answer.slot("DeferredProcessingRequired").unwrap(),
            answer.estimate()
        ),
        (
            vec!["scanning".into(), "é".repeat(256)],
            Some("203001".into())
        )
    );
    let (asked_two, asked_three) = (two.next().await, three.next().await);
    assert_ne!(asked_two.correlation_id(), asked_three.correlation_id());

    gateway
        .send(&says(2, &[]).more("no idea when").results(&asked_two))
        .await;
    assert_eq!(ehr.next().await.estimate(), None);
    gateway
        .send(&says(2, &["a", "b"]).results(&asked_two))
        .await;
    let results = ehr.next().await;
    assert_eq!(
        (
            results.outcome(),
            results.estimate(),
            results.entries().len()
        ),
        ("Success".into(), Some("20300130".into()), 2)
    );
    gateway
        .send(
            &says(3, &[])
                .error("XDSRegistryError", "")
                .results(&asked_three),
        )
        .await;
    let last = ehr.next().await;
    assert_eq!(
        (last.outcome().as_str(), last.is_deferred()),
        ("Failure XDSRegistryError", false)
    );
}

#[tokio::test]
async fn a_request_that_nobody_defers_leaves_nothing() {
    let (gateway, ehr, two) = network("").await;
    two.set(|request| says(2, &["a"]).response(request));
    for request in both(&[(2, "a")]) {
        let answer = gateway.send(&request.deferred(&ehr.url)).await;
        assert_eq!(
            (answer.results(), answer.is_deferred()),
            (vec!["a".into()], false)
        );
        assert_eq!(
            gateway
                .send(&says(2, &[]).results(&two.next().await))
                .await
                .outcome(),
            "Failure XDSRegistryError"
        );
    }
    assert!(gateway.list("/exchanges").await.is_empty());
    let without_id = Message {
        body: find().body,
        ..find().deferred(&ehr.url)
    };
    assert_eq!(
        gateway.send(&without_id).await.outcome(),
        "Failure XDSRegistryError"
    );
}

#[tokio::test]
async fn results_may_overtake_the_response() {
    let ((gateway, ehr, two), gate) = (network("").await, Gate::default());
    let held = gate.clone();
    two.set(move |request| {
        Reply::from(says(2, &["a"]).more("later").response(request)).behind(&held)
    });
    for request in both(&[(2, "a"), (2, "b")]) {
        let answer = gateway.send_later(&request.deferred(&ehr.url));
        let asked = two.next().await;
        assert_eq!(
            gateway
                .send(&says(2, &["b"]).results(&asked))
                .await
                .outcome(),
            "Success"
        );
        ehr.hears_nothing().await;
        gate.open();
        let (answer, results) = (answer.await.unwrap().unwrap(), ehr.next().await);
        assert_eq!(
            (answer.outcome(), answer.results(), answer.is_deferred()),
            ("Success".into(), vec!["a".into()], true)
        );
        assert_eq!(
            (results.outcome(), results.results(), results.is_deferred()),
            ("Success".into(), vec!["b".into()], false)
        );
    }
}

#[tokio::test]
async fn an_exchange_whose_response_never_left_is_abandoned() {
    let (mut gateway, ehr, two) = network("").await;
    two.set(|_| Reply::never());
    for crash in [true, false] {
        let answer = gateway.send_later(&find().deferred(&ehr.url));
        let asked = two.next().await;
        assert_eq!(
            gateway
                .send(&says(2, &["a"]).more("").results(&asked))
                .await
                .outcome(),
            "Success"
        );
        if crash {
            gateway.restart().await
        } else {
            answer.abort()
        }
        eventually("it is abandoned", async || {
            gateway
                .list("/exchanges?state=waiting")
                .await
                .is_empty()
                .then_some(())
        })
        .await;
        assert_eq!(
            gateway
                .send(&says(2, &["b"]).results(&asked))
                .await
                .outcome(),
            "Failure XDSRegistryError"
        );
        ehr.hears_nothing().await;
    }
}

#[tokio::test]
async fn repeats_are_not_queued_and_strays_are_refused() {
    let (gateway, ehr, two) = network("").await;
    let asked = defer(&gateway, &ehr, &two, find()).await;
    let last = says(2, &["a"]).results(&asked);
    for stray in [
        last.clone().edit(&asked.correlation_id(), "urn:other"),
        last.clone().edit("requestId", "other"),
    ] {
        assert_eq!(
            gateway.send(&stray).await.outcome(),
            "Failure XDSRegistryError"
        );
    }
    for _ in 0..2 {
        assert_eq!(gateway.send(&last).await.outcome(), "Success");
    }
    assert_eq!(
        gateway
            .send(&says(2, &["a"]).results(&asked))
            .await
            .outcome(),
        "Failure XDSRegistryError"
    );
    assert_eq!(ehr.drain().await.len(), 1);
}

#[tokio::test]
async fn a_leg_that_never_finishes_expires_and_is_forgotten() {
    let (gateway, ehr, two) = network("expire_after = '2s'\nkeep_finished = '1s'").await;
    two.set(|request| says(2, &["a"]).more("").response(request));
    let [query, retrieve] = both(&[(2, "a"), (2, "b"), (2, "c")]);
    let asked = defer(&gateway, &ehr, &two, query).await;
    defer(&gateway, &ehr, &two, retrieve).await;
    let mut last = [ehr.next().await, ehr.next().await];
    last.sort_by_key(Soap::is_mtom);
    assert!(last.iter().all(|last| {
        !last.is_deferred()
            && last.status() == "Failure"
            && last
                .codes()
                .iter()
                .all(|code| code == "XDSUnavailableCommunity")
    }));
    assert_eq!(
        last.map(|last| last.attributes("RegistryError", "location").join(", ")),
        ["urn:oid:2.999.2", "urn:oid:2.999.2 b, urn:oid:2.999.2 c"]
    );
    assert_eq!(
        gateway
            .send(&says(2, &["b"]).results(&asked))
            .await
            .outcome(),
        "Failure XDSRegistryError"
    );
    eventually("nothing is left", async || {
        gateway.list("/exchanges").await.is_empty().then_some(())
    })
    .await;
}

#[tokio::test]
async fn final_results_that_leave_a_document_out_say_so() {
    let (gateway, ehr, two) = network("").await;
    let asked = defer(&gateway, &ehr, &two, retrieve(&[(2, "a"), (2, "b")])).await;
    gateway.send(&says(2, &["a"]).results(&asked)).await;
    let last = ehr.next().await;
    assert_eq!(
        (last.outcome(), last.errors().remove(0).location),
        ("PartialSuccess XDSRepositoryError".into(), home(2) + " b")
    );
}

#[tokio::test]
async fn an_operator_can_cancel_with_a_final_message() {
    let (gateway, ehr, two) = network("").await;
    defer(&gateway, &ehr, &two, find()).await;
    let cancel = format!(
        "/exchanges/{}/cancel",
        gateway.exchange("waiting").await["id"].as_str().unwrap()
    );
    assert_eq!(
        [
            gateway.act(&cancel, json!({})).await,
            gateway.act(&cancel, json!({})).await
        ],
        [200, 409]
    );
    let last = ehr.next().await;
    assert_eq!(
        (last.outcome().as_str(), last.is_deferred()),
        ("Failure XDSUnavailableCommunity", false)
    );
}

#[tokio::test]
async fn results_that_are_not_valid_are_refused_and_the_leg_stays_open() {
    let (gateway, ehr, two) = network("").await;
    for request in both(&[(2, "a")]) {
        let results = says(2, &["a"]).results(&defer(&gateway, &ehr, &two, request).await);
        let invalid = results.clone().edit(" status=", " state=");
        assert_eq!(
            gateway.send(&invalid).await.outcome(),
            "Failure XDSRegistryError"
        );
        assert_eq!(gateway.send(&results).await.outcome(), "Success");
        assert_eq!(ehr.next().await.results(), ["a"]);
    }
}
