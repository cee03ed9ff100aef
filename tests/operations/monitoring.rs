//! Metrics, logs and traces.

use crate::support::*;

#[tokio::test]
async fn metrics_tell_partners_and_transactions_apart() {
    let two = Mock::saying(says(2, &["b"])).await;
    let three = Mock::start(|_| Reply::empty(503)).await;
    let gateway = Gateway::with(&[&two.partner(2), &three.partner(3)]).await;
    gateway.send(&find()).await;
    gateway.send(&find()).await;
    let metrics = gateway.metrics().await;
    for words in [
        ["xca_calls_total", "2.999.2", "ITI-38", "success", " 2"],
        ["xca_calls_total", "2.999.3", "ITI-38", "fault", " 2"],
        ["xca_requests_total", "", "ITI-18", "partial", " 2"],
        [
            "xca_call_duration_seconds_count",
            "2.999.2",
            "ITI-38",
            "",
            " 2",
        ],
    ] {
        let has = |line: &str| {
            words
                .iter()
                .all(|word| line.to_lowercase().contains(&word.to_lowercase()))
        };
        assert!(metrics.lines().any(has), "{words:?} is not in {metrics}");
    }
    assert!(!metrics.contains("TEST-1"));
}

#[tokio::test]
async fn one_id_follows_an_exchange_through_the_log_and_the_trace_goes_on() {
    const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
    let ehr = Mock::consumer().await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let gateway = Gateway::with(&[&ehr.ehr(), &two.partner(2), "[log]\nformat = 'json'"]).await;
    let request = gateway
        .http
        .post(gateway.local_url("/iti18"))
        .header("content-type", "application/soap+xml");
    let request = request.header("traceparent", format!("00-{TRACE}-b7ad6b7169203331-01"));
    request
        .body(find().deferred(&ehr.url).xml())
        .send()
        .await
        .unwrap();
    let asked = two.next().await;
    gateway.send(&says(2, &["b"]).results(&asked)).await;
    for message in [asked, ehr.next().await] {
        assert!(
            message.headers["traceparent"]
                .to_str()
                .unwrap()
                .starts_with(&format!("00-{TRACE}-"))
        );
    }
    let id = gateway.wait_for_exchange("done").await["id"]
        .as_str()
        .unwrap()
        .to_owned();
    let log = gateway.log();
    assert!(
        log.lines()
            .all(|line| serde_json::from_str::<Value>(line).is_ok()),
        "{log}"
    );
    let calls: Vec<_> = log.lines().filter(|line| line.contains("ITI-")).collect();
    assert!(
        calls.len() == 4 && calls.iter().all(|line| line.contains(&id)),
        "{log}"
    );
}

#[tokio::test]
async fn the_metrics_count_exchanges_by_state() {
    let ehr = Mock::consumer().await;
    let two = Mock::saying(says(2, &[]).defers("later")).await;
    let gateway = Gateway::with(&[NO_BACKEND, &ehr.ehr(), &two.partner(2)]).await;
    for _ in 0..3 {
        assert!(gateway.send(&find().deferred(&ehr.url)).await.is_deferred());
    }
    gateway
        .send(&says(2, &["b"]).results(&two.next().await))
        .await;
    gateway.wait_for_exchange("done").await;
    let metrics = gateway.metrics().await;
    let count = |state| {
        let name = format!("xca_exchanges{{state=\"{state}\"}} ");
        metrics
            .lines()
            .find_map(|line| line.strip_prefix(&name)?.parse::<f64>().ok())
    };
    assert_eq!(
        ["waiting", "delivering", "parked"].map(count),
        [2.0, 0.0, 0.0].map(Some)
    );
}
