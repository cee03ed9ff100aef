//! What one caller may use, and that the others do not notice.

use super::*;

const OTHER: &str = "[[consumer]]\nname = 'other'\ncert_name = 'other.example'\ncallbacks = ['http://127.0.0.1:9/']";

#[tokio::test]
async fn connections_and_requests_are_limited_for_each_caller() {
    for limit in ["connections", "requests"] {
        let pki = Pki::new();
        let ehr = Mock::consumer().await;
        let gate = Gate::default();
        let mock_gate = gate.clone();
        let two = Mock::start(move |asked| {
            Reply::from(says(2, &["b"]).response(asked)).behind(&mock_gate)
        })
        .await;
        let mut gateway = capped(&[
            &pki.table(1),
            &ehr.ehr(),
            OTHER,
            &two.partner(2),
            &format!("[limits]\n{limit} = 2"),
        ])
        .await;
        gateway.http = pki.client("ehr");
        let slow = [find(), find()].map(|request| gateway.send_later(&request));
        let quick = get_document(Some(1), "a");
        two.next().await;
        two.next().await;

        assert_shed(&gateway.send(&quick).await, &format!("limits.{limit}"));
        let response = gateway.send_as(&pki.client("other"), &quick).await;
        assert_eq!(response.outcome(), "Success");
        assert!(
            gateway
                .metrics()
                .await
                .contains("xca_shed_total{peer=\"ehr\"} 1")
        );

        gate.open();
        gate.open();
        for answer in slow {
            assert_eq!(answer.await.unwrap().unwrap().entries(), ["b"]);
        }
        wait_until("there is room again", async || {
            gateway.send(&quick).await.http == 200
        })
        .await;
    }
}

#[tokio::test]
async fn an_asynchronous_request_counts_until_it_is_answered() {
    let ehr = Mock::consumer().await;
    let two = Mock::start(|_| Reply::never()).await;
    let gateway = capped(&[
        NO_BACKEND,
        &ehr.ehr(),
        &two.partner(2),
        "[limits]\nrequests = 1",
    ])
    .await;
    assert_eq!(gateway.send(&find().reply_to(&ehr.url)).await.http, 202);
    two.next().await;
    assert_shed(
        &gateway.send(&find().reply_to(&ehr.url)).await,
        "limits.requests",
    );
}

#[tokio::test]
async fn a_caller_at_its_limit_can_still_reply() {
    let two = Mock::start(|_| Reply::empty(202)).await;
    let registry = Mock::start(|_| Reply::never()).await;
    let gateway = capped(&[
        &two.partner(2),
        "async = true",
        &registry.backend(1),
        "[limits]\nrequests = 1",
    ])
    .await;
    let _hanging = gateway.send_later(&find().cross_gateway());
    registry.next().await;
    assert_shed(
        &gateway.send(&find().cross_gateway()).await,
        "limits.requests",
    );

    let answer = gateway.send_later(&retrieve(&[(2, "a")]));
    let response = gateway
        .send(&says(2, &["a"]).response(&two.next().await))
        .await;
    assert_eq!(response.http, 202);
    assert_eq!(answer.await.unwrap().unwrap().documents(), ["a"]);
}

#[tokio::test]
async fn connections_that_never_shake_hands_are_limited_for_each_address() {
    let pki = Pki::new();
    let gateway = capped(&[&pki.table(1), OTHER, "[limits]\nconnections = 256"]).await;
    let mut silent = Vec::new();
    for _ in 0..256 {
        silent.push(
            tokio::net::TcpStream::connect(("127.0.0.1", gateway.ports.local))
                .await
                .unwrap(),
        );
    }
    let ask = async || {
        try_post(
            &pki.client("other"),
            &gateway.local_url("/iti18"),
            "text/xml",
            find().xml(),
        )
        .await
    };
    assert!(ask().await.is_err());
    silent.clear();
    eventually("there is room again", async || ask().await.ok()).await;
}

#[tokio::test]
async fn open_exchanges_are_limited_for_each_caller_across_restarts() {
    let pki = Pki::new();
    let ehr = Mock::consumer().await;
    let two = Mock::saying(says(2, &[]).defers("later")).await;
    let mut gateway = capped(&[
        NO_BACKEND,
        &pki.table(1),
        &ehr.ehr(),
        OTHER,
        &two.partner(2),
        "[limits]\nexchanges = 2",
    ])
    .await;
    gateway.http = pki.client("ehr");
    for _ in 0..2 {
        assert!(gateway.send(&find().deferred(&ehr.url)).await.is_deferred());
    }
    assert_shed(
        &gateway.send(&find().deferred(&ehr.url)).await,
        "limits.exchanges",
    );
    gateway.restart().await;
    assert_shed(
        &gateway.send(&find().reply_to(&ehr.url)).await,
        "limits.exchanges",
    );
    assert_eq!(gateway.send(&find()).await.http, 200);
    let answer = gateway
        .send_as(
            &pki.client("other"),
            &find().deferred("http://127.0.0.1:9/"),
        )
        .await;
    assert!(answer.is_deferred());

    gateway
        .send_as(
            &pki.client("gw2"),
            &says(2, &["b"]).results(&two.next().await),
        )
        .await;
    gateway.wait_for_exchange("done").await;
    assert!(gateway.send(&find().deferred(&ehr.url)).await.is_deferred());
}

#[tokio::test]
async fn a_backend_call_beyond_the_limit_is_made_again_later() {
    let two = Mock::consumer().await;
    let registry = Mock::start(|_| Reply::never()).await;
    let gateway = capped(&[
        &two.partner(2),
        &registry.backend(1),
        "[responding]\ndefer_after = '300ms'\n[limits]\ncalls = 1",
    ])
    .await;
    let ask = || gateway.send_later(&find().cross_gateway().deferred(&two.url));
    assert!(ask().await.unwrap().unwrap().is_deferred());
    let second = ask();
    registry.next().await;
    registry.next().await;
    registry.set(|asked| says(1, &["a"]).response(asked));
    assert!(second.await.unwrap().unwrap().is_deferred());
    assert_eq!(two.next().await.entries(), ["a"]);
}
