//! Metrics, logs, secrets, the API's description, and backups.

use crate::support::*;

#[tokio::test]
async fn metrics_tell_partners_and_transactions_apart() {
    let (two, three) = (
        Mock::saying(says(2, &["b"])).await,
        Mock::start(|_| Reply::empty(503)).await,
    );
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
    let (ehr, two) = (
        Mock::consumer().await,
        Mock::saying(says(2, &[]).more("")).await,
    );
    let gateway = Gateway::with(&[&ehr.ehr(), &two.partner(2), "[log]\nformat = 'json'"]).await;
    let request = gateway
        .http
        .post(gateway.local("/iti18"))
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
    let id = gateway.exchange("done").await["id"]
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
async fn a_secret_can_come_from_a_file_or_the_environment() {
    let mut gateway = Gateway::new(1);
    gateway.configure(&["[admin]\ntoken = { env = 'XCA_TEST_UNSET' }"]);
    assert!(gateway.command("check", 1).await.contains("XCA_TEST_UNSET"));
    std::fs::write(gateway.path("token"), "a-token-of-more-than-twenty\r\n").unwrap();

    for (source, token) in [
        ("file = 'token'", "a-token-of-more-than-twenty"),
        ("env = 'XCA_TEST_SECRET'", SECRET),
    ] {
        gateway.configure(&[&format!("[admin]\ntoken = {{ {source} }}")]);
        gateway.restart().await;
        let response = plain_client()
            .get(gateway.admin("/api/v1/work"))
            .bearer_auth(token)
            .send()
            .await
            .unwrap();
        assert_eq!(response.status(), 200);
    }
}

#[tokio::test]
async fn every_operation_of_the_openapi_description_is_served() {
    let gateway = Gateway::with(&[]).await;
    let description = gateway.get("/openapi.json").await;
    let paths = description["paths"].as_object().unwrap();
    assert!(paths.len() > 10);
    for (path, operations) in paths {
        let path = path
            .replace("{id}", &uuid()[9..])
            .replace("{name}", "nobody");
        for method in operations
            .as_object()
            .unwrap()
            .keys()
            .filter(|key| *key != "parameters")
        {
            let request = plain_client().request(
                method.to_uppercase().parse().unwrap(),
                gateway.admin(&format!("/api/v1{path}")),
            );
            let response = request.bearer_auth(gateway.token()).send().await.unwrap();
            let (status, text) = (response.status(), response.text().await.unwrap());
            assert!(
                status != 405 && !status.is_server_error() && !text.contains("route"),
                "{method} {path}: {text}"
            );
        }
    }
}

#[tokio::test]
async fn an_open_exchange_is_finished_from_a_backup() {
    restore_and_finish("").await;
    restore_and_finish(NO_BACKEND).await;
}

async fn restore_and_finish(backend: &str) {
    let (ehr, two) = (
        Mock::start(|_| Reply::empty(503)).await,
        Mock::saying(says(2, &[]).more("")).await,
    );
    let mut gateway =
        Gateway::with(&["ack_wait = '50ms'", backend, &ehr.ehr(), &two.partner(2)]).await;
    let own: &[&str] = if backend.is_empty() { &["a"] } else { &[] };
    for id in own {
        gateway.provide(&[id]).await;
    }
    gateway
        .send(&retrieve(&[(2, "b"), (2, "c")]).deferred(&ehr.url))
        .await;
    let request = two.next().await;
    assert_eq!(
        gateway
            .send(&says(2, &["b"]).more("").results(&request))
            .await
            .outcome(),
        "Success"
    );
    gateway.command("backup all.tar", 0).await;
    let trail = gateway.trail();
    gateway.kill();
    gateway.command("restore all.tar", 1).await;
    std::fs::remove_dir_all(gateway.path("data")).unwrap();
    if let Some(url) = &gateway.postgres {
        sql(
            url,
            "DROP TABLE xca_format, xca_records, xca_chunks, xca_leases",
        );
    }

    let whole = std::fs::read(gateway.path("all.tar")).unwrap();
    std::fs::write(gateway.path("cut.tar"), &whole[..whole.len() / 1024 * 512]).unwrap();
    gateway.command("restore cut.tar", 1).await;
    gateway.command("restore all.tar", 0).await;
    ehr.drain().await;
    ehr.set(acknowledge);
    gateway.start().await;
    assert_eq!(ehr.next().await.documents(), ["b"]);
    gateway.send(&says(2, &["c"]).results(&request)).await;
    let last = ehr.next().await;
    assert_eq!(
        (last.documents().concat().as_str(), last.is_deferred()),
        ("c", false)
    );
    assert_eq!(gateway.send(&retrieve(&[(1, "a")])).await.documents(), own);
    assert_eq!(gateway.trail()[..3], trail[..3]);
}

#[tokio::test]
async fn a_list_is_paged_without_gaps_or_repeats() {
    let (ehr, two) = (
        Mock::consumer().await,
        Mock::saying(says(2, &[]).more("")).await,
    );
    let gateway = Gateway::with(&[NO_BACKEND, &ehr.ehr(), &two.partner(2)]).await;
    for _ in 0..3 {
        gateway.send(&find().deferred(&ehr.url)).await;
    }
    let (all, first) = (
        gateway.list("/exchanges").await,
        gateway.get("/exchanges?limit=2").await,
    );
    let second = gateway
        .get(&format!(
            "/exchanges?limit=2&cursor={}",
            first["next"].as_str().unwrap()
        ))
        .await;
    assert_eq!(
        (&first["items"], &second["items"]),
        (&json!(all[..2]), &json!([all[2]]))
    );
    assert!(second["next"].is_null());
}

#[tokio::test]
async fn the_metrics_count_exchanges_by_state() {
    let (ehr, two) = (
        Mock::consumer().await,
        Mock::saying(says(2, &[]).more("later")).await,
    );
    let gateway = Gateway::with(&[NO_BACKEND, &ehr.ehr(), &two.partner(2)]).await;
    for _ in 0..3 {
        assert!(gateway.send(&find().deferred(&ehr.url)).await.is_deferred());
    }
    gateway
        .send(&says(2, &["b"]).results(&two.next().await))
        .await;
    gateway.exchange("done").await;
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
