//! Under `archive`, what is registered goes at once, and staff add the rest in batches.

use crate::support::*;

/// A community that holds `a`, and its partner.
async fn community() -> (Gateway, Mock) {
    let partner = Mock::consumer().await;
    let gateway = Gateway::with(&[&partner.partner(2), "[responding]\nanswer = 'archive'"]).await;
    gateway.provide(&["a"]).await;
    (gateway, partner)
}

#[tokio::test]
async fn query_results_are_cumulative() {
    let (gateway, partner) = community().await;
    let regular = gateway.send(&find().cross_gateway()).await;
    assert_eq!(regular.status(), "Success");
    assert_eq!(regular.entries(), ["a"]);
    assert!(regular.errors()[0].is_warning);
    let answer = gateway
        .send(&find().cross_gateway().deferred(&partner.url))
        .await;
    assert_eq!(answer.outcome(), "Success");
    assert_eq!(answer.entries(), ["a"]);
    assert!(answer.is_deferred());

    let status = gateway
        .decide(
            "revise",
            json!({"reason": "The box is in the cellar", "estimate": "2030-06-15"}),
        )
        .await;
    assert_eq!(status, 200);
    let revised = partner.next().await;
    assert_eq!(
        revised.slot("DeferredProcessingRequired").unwrap(),
        ["The box is in the cellar"]
    );
    assert_eq!(
        (revised.estimate(), revised.entries()),
        (Some("20300615".into()), vec!["a".into()])
    );

    gateway.provide(&["b", "c"]).await;
    gateway
        .decide("release", json!({"only": ["b"], "more": true}))
        .await;
    gateway.decide("release", json!({})).await;
    let first = partner.next().await;
    let last = partner.next().await;
    assert_eq!(first.entries(), ["a", "b"]);
    assert_eq!(first.estimate(), revised.estimate());
    assert_eq!(last.entries(), ["a", "b", "c"]);
    assert_eq!(last.outcome(), "Success");
    assert!(!last.is_deferred());
}

#[tokio::test]
async fn retrieve_results_are_incremental() {
    let (gateway, partner) = community().await;
    let response = gateway
        .send(&retrieve(&[(1, "a")]).cross_gateway().deferred(&partner.url))
        .await;
    assert!(!response.is_deferred());
    let request = retrieve(&[(1, "a"), (1, "b"), (1, "c"), (1, "lost")])
        .cross_gateway()
        .deferred(&partner.url);
    let answer = gateway.send(&request).await;
    assert_eq!(answer.outcome(), "Success");
    assert_eq!(answer.documents(), ["a"]);
    assert!(answer.is_deferred());

    gateway.provide(&["b"]).await;
    gateway.decide("release", json!({"more": true})).await;
    gateway.provide(&["c"]).await;
    gateway.decide("release", json!({})).await;
    let first = partner.next().await;
    let last = partner.next().await;
    assert_eq!(first.outcome(), "Success");
    assert_eq!(first.documents(), ["b"]);
    assert!(first.is_deferred());
    assert_eq!(last.outcome(), "PartialSuccess XDSDocumentUniqueIdError");
    assert_eq!(last.documents(), ["c"]);
    assert!(!last.is_deferred());
}

#[tokio::test]
async fn an_xds_backend_that_is_down_loses_nothing() {
    let registry = Mock::start(|_| Reply::empty(503)).await;
    let partner = Mock::consumer().await;
    let gateway = Gateway::with(&[
        &registry.backend(1),
        &partner.partner(2),
        "[responding]\nanswer = 'archive'",
    ])
    .await;
    let answer = gateway
        .send(&find().cross_gateway().deferred(&partner.url))
        .await;
    assert!(answer.is_deferred());
    registry.set(|request| says(1, &["a"]).response(request));
    let registered = partner.next().await;
    assert_eq!(registered.entries(), ["a"]);
    assert!(registered.is_deferred());

    for failure in [Reply::empty(503), fault("Sender", "no").into()] {
        registry.set(move |_| failure.clone());
        assert_eq!(gateway.decide("release", json!({})).await, 502);
    }
    registry.set(|request| says(1, &["b"]).response(request));
    assert_eq!(gateway.decide("release", json!({})).await, 200);
    let last = partner.next().await;
    assert_eq!(
        last.entries(),
        ["b"],
        "an entry that the registry no longer returns is not repeated"
    );
    assert_eq!(last.status(), "Success");
    assert!(last.errors()[0].context.contains("no longer returns"));
}
