//! One slow or dead partner, beside one that is well.

use tokio::task::JoinHandle;

use super::*;

fn five_queries_at_once(gateway: &Gateway) -> Vec<JoinHandle<reqwest::Result<Soap>>> {
    (0..5).map(|_| gateway.send_later(&find())).collect()
}

#[tokio::test]
async fn a_slow_partner_holds_only_so_many_calls() {
    let two = Mock::saying(says(2, &["b"])).await;
    let slow = Mock::start(|_| Reply::never()).await;
    let gateway = capped(&[
        NO_BACKEND,
        &two.partner(2),
        &slow.partner(3),
        "[limits]\ncalls = 2",
    ])
    .await;
    let _waiting = [find(), find()].map(|request| gateway.send_later(&request));
    slow.next().await;
    slow.next().await;
    let answer = gateway.send(&find()).await;
    assert_eq!(
        (answer.outcome(), answer.entries()),
        (
            "PartialSuccess XDSUnavailableCommunity".into(),
            vec!["b".into()]
        )
    );
    assert!(answer.errors()[0].context.contains("limits.calls"));
    slow.hears_nothing().await;
}

#[tokio::test]
async fn a_dead_partner_is_failed_fast_and_probed_again() {
    let two = Mock::saying(says(2, &["b"])).await;
    let dead = Mock::start(|_| Reply::never()).await;
    let gateway = capped(&[
        NO_BACKEND,
        &two.partner(2),
        &dead.partner(3),
        "timeout = '2s'",
    ])
    .await;
    for answer in five_queries_at_once(&gateway) {
        assert!(
            answer.await.unwrap().unwrap().errors()[0]
                .context
                .contains("time-out")
        );
    }
    assert_eq!(dead.drain().await.len(), 5);
    let answer = gateway.send(&find()).await;
    assert_eq!(
        (answer.outcome(), answer.entries()),
        (
            "PartialSuccess XDSUnavailableCommunity".into(),
            vec!["b".into()]
        )
    );
    assert!(
        answer.errors()[0]
            .context
            .contains("5 requests in a row have failed")
    );
    assert!(dead.drain().await.is_empty());

    // Its other URLs may be other machines.
    dead.set(|asked| says(3, &["c"]).response(asked));
    assert_eq!(
        gateway.send(&retrieve(&[(3, "c")])).await.documents(),
        ["c"]
    );
    wait_until("a probe finds it well", async || {
        gateway.send(&find()).await.entries() == ["b", "c"]
    })
    .await;
    for answer in five_queries_at_once(&gateway) {
        assert_eq!(answer.await.unwrap().unwrap().outcome(), "Success");
    }
}

#[tokio::test]
async fn a_partner_that_refuses_requests_is_not_taken_for_dead() {
    let two = Mock::start(|_| Reply {
        status: 500,
        ..fault("Receiver", "not for this patient").into()
    })
    .await;
    let gateway = capped(&[NO_BACKEND, &two.partner(2)]).await;
    for _ in 0..12 {
        gateway.send(&find()).await;
    }
    assert_eq!(two.drain().await.len(), 12);
}

#[tokio::test]
async fn one_request_alone_does_not_make_a_partner_dead() {
    let two = Mock::start(|_| Reply::never()).await;
    let gateway = capped(&[
        NO_BACKEND,
        &two.partner(2),
        "timeout = '1s'\nretrieve_batch = 1",
    ])
    .await;
    let request = retrieve(&["a", "b", "c", "d", "e", "f"].map(|id| (2, id)));
    assert_eq!(gateway.send(&request).await.status(), "Failure");
    two.set(echo(2));
    assert_eq!(gateway.send(&request).await.outcome(), "Success");
}
