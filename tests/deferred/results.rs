//! The Initiating Gateway receives partners' Deferred Results, for query and retrieve alike.

use super::network::{Network, defer};
use crate::support::*;

#[tokio::test]
async fn results_survive_sigkill_before_and_after_they_arrive() {
    let Network {
        mut gateway,
        ehr,
        two,
    } = Network::start("").await;
    for request in query_and_retrieve(&[(2, "a"), (2, "b")]) {
        let asked = defer(&gateway, &ehr, &two, request.clone()).await;
        assert!(
            !asked.xml.contains(&request.id) && !asked.xml.contains(&ehr.url),
            "the consumer's id and endpoint never leave"
        );
        let first = says(2, &["a"]).defers("half done").results(&asked);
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
        let acknowledgement = gateway.send(&says(2, &["b"]).results(&asked)).await;
        assert_eq!(acknowledgement.outcome(), "Success");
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
        let repeated = ehr.next().await;
        let last = ehr.next().await;
        assert_eq!(
            (
                repeated.message_id(),
                repeated.results(),
                repeated.is_deferred()
            ),
            (attempt.message_id(), vec!["a".into()], true)
        );
        assert_eq!(
            (last.request_id(), last.results(), last.is_deferred()),
            (Some(request.id), vec!["b".into()], false)
        );
        assert_eq!(
            last.action(),
            request.action.replace("2007", "2019") + "DeferredResults"
        );
        assert_eq!(
            [last.is_mtom(), acknowledgement.is_mtom()],
            [asked.is_mtom(); 2]
        );
        wait_until("its files are gone", async || {
            gateway.count_files("exchanges/files") == 0
        })
        .await;
    }
}

#[tokio::test]
async fn reasons_and_estimates_of_the_open_legs_are_consolidated() {
    let ehr = Mock::consumer().await;
    let two = Mock::saying(says(2, &["a"]).defers("scanning").estimate("203001")).await;
    let three = Mock::saying(says(3, &[]).defers(&"é".repeat(300)).estimate("20300130")).await;
    let gateway = Gateway::with(&[
        &ehr.ehr(),
        &two.partner(2),
        &three.partner(3),
        &partner_at(4, &unreachable_url()),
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
    let asked_two = two.next().await;
    let asked_three = three.next().await;
    assert_ne!(asked_two.correlation_id(), asked_three.correlation_id());

    gateway
        .send(&says(2, &[]).defers("no idea when").results(&asked_two))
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
    let request = says(3, &[])
        .error("XDSRegistryError", "")
        .results(&asked_three);
    gateway.send(&request).await;
    let last = ehr.next().await;
    assert_eq!(
        (last.outcome().as_str(), last.is_deferred()),
        ("Failure XDSRegistryError", false)
    );
}

#[tokio::test]
async fn a_request_that_nobody_defers_leaves_nothing() {
    let Network { gateway, ehr, two } = Network::start("").await;
    two.set(|request| says(2, &["a"]).response(request));
    for request in query_and_retrieve(&[(2, "a")]) {
        let answer = gateway.send(&request.deferred(&ehr.url)).await;
        assert_eq!(
            (answer.results(), answer.is_deferred()),
            (vec!["a".into()], false)
        );
        let acknowledgement = gateway.send(&says(2, &[]).results(&two.next().await)).await;
        assert_eq!(acknowledgement.outcome(), "Failure XDSRegistryError");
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
    let Network { gateway, ehr, two } = Network::start("").await;
    let gate = Gate::default();
    let mock_gate = gate.clone();
    two.set(move |request| {
        Reply::from(says(2, &["a"]).defers("later").response(request)).behind(&mock_gate)
    });
    for request in query_and_retrieve(&[(2, "a"), (2, "b")]) {
        let answer = gateway.send_later(&request.deferred(&ehr.url));
        let asked = two.next().await;
        let acknowledgement = gateway.send(&says(2, &["b"]).results(&asked)).await;
        assert_eq!(acknowledgement.outcome(), "Success");
        ehr.hears_nothing().await;
        gate.open();
        let answer = answer.await.unwrap().unwrap();
        let results = ehr.next().await;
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
    let Network {
        mut gateway,
        ehr,
        two,
    } = Network::start("").await;
    two.set(|_| Reply::never());
    for crash in [true, false] {
        let answer = gateway.send_later(&find().deferred(&ehr.url));
        let asked = two.next().await;
        let acknowledgement = gateway
            .send(&says(2, &["a"]).defers("").results(&asked))
            .await;
        assert_eq!(acknowledgement.outcome(), "Success");
        if crash {
            gateway.restart().await;
        } else {
            answer.abort();
        }
        wait_until("it is abandoned", async || {
            gateway.list("/exchanges?state=waiting").await.is_empty()
        })
        .await;
        let acknowledgement = gateway.send(&says(2, &["b"]).results(&asked)).await;
        assert_eq!(acknowledgement.outcome(), "Failure XDSRegistryError");
        ehr.hears_nothing().await;
    }
}

#[tokio::test]
async fn repeats_are_not_queued_and_strays_are_refused() {
    let Network { gateway, ehr, two } = Network::start("").await;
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
    let acknowledgement = gateway.send(&says(2, &["a"]).results(&asked)).await;
    assert_eq!(acknowledgement.outcome(), "Failure XDSRegistryError");
    assert_eq!(ehr.drain().await.len(), 1);
}

#[tokio::test]
async fn a_leg_that_never_finishes_expires_and_is_forgotten() {
    let Network { gateway, ehr, two } =
        Network::start("expire_after = '2s'\nkeep_finished = '1s'").await;
    two.set(|request| says(2, &["a"]).defers("").response(request));
    let [query, retrieve] = query_and_retrieve(&[(2, "a"), (2, "b"), (2, "c")]);
    let asked = defer(&gateway, &ehr, &two, query).await;
    defer(&gateway, &ehr, &two, retrieve).await;
    let mut last = [ehr.next().await, ehr.next().await];
    last.sort_by_key(Soap::is_mtom);
    for message in &last {
        assert!(!message.is_deferred());
        assert_eq!(message.status(), "Failure");
        assert!(
            message
                .codes()
                .iter()
                .all(|code| code == "XDSUnavailableCommunity")
        );
    }
    assert_eq!(
        last.map(|last| last.attributes("RegistryError", "location").join(", ")),
        ["urn:oid:2.999.2", "urn:oid:2.999.2 b, urn:oid:2.999.2 c"]
    );
    let acknowledgement = gateway.send(&says(2, &["b"]).results(&asked)).await;
    assert_eq!(acknowledgement.outcome(), "Failure XDSRegistryError");
    wait_until("nothing is left", async || {
        gateway.list("/exchanges").await.is_empty()
    })
    .await;
}

#[tokio::test]
async fn final_results_that_leave_a_document_out_say_so() {
    let Network { gateway, ehr, two } = Network::start("").await;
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
    let Network { gateway, ehr, two } = Network::start("").await;
    defer(&gateway, &ehr, &two, find()).await;
    let cancel = format!(
        "/exchanges/{}/cancel",
        gateway.wait_for_exchange("waiting").await["id"]
            .as_str()
            .unwrap()
    );
    assert_eq!(gateway.post_json(&cancel, json!({})).await, 200);
    assert_eq!(gateway.post_json(&cancel, json!({})).await, 409);
    let last = ehr.next().await;
    assert_eq!(
        (last.outcome().as_str(), last.is_deferred()),
        ("Failure XDSUnavailableCommunity", false)
    );
}

#[tokio::test]
async fn results_that_are_not_valid_are_refused_and_the_leg_stays_open() {
    let Network { gateway, ehr, two } = Network::start("").await;
    for request in query_and_retrieve(&[(2, "a")]) {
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
