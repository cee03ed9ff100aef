//! Who may call, what they may do, and where messages may go.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[tokio::test]
async fn a_caller_is_known_by_its_certificate_and_held_to_its_allow() {
    let pki = Pki::new();
    let other = Pki::new();
    let two = Mock::listen(pki.server("gw2", &pki), |request| {
        says(2, &["b"]).response(request)
    })
    .await;
    let gateway = Gateway::with(&[
        &pki.table(1),
        &two.ehr(),
        "allow = ['query']",
        &two.partner(2),
    ])
    .await;
    assert_eq!(
        gateway.send_as(&pki.client("ehr"), &find()).await.entries(),
        ["b"]
    );
    let answer = gateway
        .send_as(&pki.client("gw2"), &find().cross_gateway())
        .await;
    assert_eq!(answer.outcome(), "Success");
    two.drain().await;

    pki.issue("wild", |parameters| {
        parameters.subject_alt_names =
            vec![rcgen::SanType::DnsName("*.example".try_into().unwrap())]
    });
    for (caller, request) in [
        ("ehr", retrieve(&[(2, "b")])),
        ("ehr", provide(&["a"], "")),
        ("ehr", update(2, "a", 1)),
        ("ehr", find().cross_gateway()),
        ("gw2", find()),
        ("stranger", find()),
        ("wild", find()),
    ] {
        let refusal = gateway.send_as(&pki.client(caller), &request).await;
        assert_eq!(
            (refusal.http, refusal.fault()),
            (400, Some("FailedAuthentication".into())),
            "{caller}"
        );
    }
    let answer = post(
        &pki.client("gw2"),
        &gateway.partner_url("/iti92"),
        &update(1, "a", 1),
    )
    .await;
    assert_eq!(answer.http, 400);
    let attempt = try_post(
        &other.client_of("ehr", &pki),
        &gateway.local_url("/iti18"),
        "",
        find().xml(),
    )
    .await;
    assert!(attempt.is_err());
    gateway
        .wait_for_log("not from an authority that we trust")
        .await;
    two.hears_nothing().await;
}

#[tokio::test]
async fn a_partner_that_is_not_trusted_is_not_told_the_patient() {
    let pki = Pki::new();
    let other = Pki::new();
    pki.issue("elsewhere", |parameters| {
        parameters.subject_alt_names.truncate(1)
    });
    for (server, cause) in [
        (other.server("gw2", &pki), "not from an authority"),
        (pki.server("elsewhere", &pki), "neither the host name"),
        (pki.server("gw2", &other), "our certificate"),
    ] {
        let two = Mock::listen(server, acknowledge).await;
        let answer = Gateway::with(&[&pki.table(1), &two.ehr(), &two.partner(2)])
            .await
            .send_as(&pki.client("ehr"), &find())
            .await;
        assert!(
            answer.errors()[0].context.contains(cause)
                || cause == "our certificate" && answer.codes() == ["XDSUnavailableCommunity"],
            "{:?}",
            answer.errors()
        );
        assert!(two.drain().await.is_empty());
    }
}

#[tokio::test]
async fn results_count_only_from_the_community_that_was_asked() {
    let pki = Pki::new();
    let ehr = Mock::listen(pki.server("ehr", &pki), acknowledge).await;
    let two = Mock::listen(pki.server("gw2", &pki), |request| {
        says(2, &[]).defers("").response(request)
    })
    .await;
    let gateway = Gateway::with(&[
        &pki.table(1),
        &ehr.ehr(),
        &two.partner(2),
        "allow = []\n[[partner]]\nid = '2.999.3'\ncert_name = 'gw3.example'",
    ])
    .await;
    gateway
        .send_as(&pki.client("ehr"), &find().deferred(&ehr.url))
        .await;
    let results = says(2, &["b"]).results(&two.next().await);
    let acknowledgement = gateway.send_as(&pki.client("gw3"), &results).await;
    assert_eq!(acknowledgement.outcome(), "Failure XDSRegistryError");
    let acknowledgement = gateway.send_as(&pki.client("gw2"), &results).await;
    assert_eq!(acknowledgement.outcome(), "Success");
    assert_eq!(ehr.next().await.entries(), ["b"]);
}

#[tokio::test]
async fn an_address_outside_the_callers_callbacks_is_refused_before_any_work() {
    let pki = Pki::new();
    let mock = Mock::consumer().await;
    let consumers = ["ehr", "other"]
        .map(|name| {
            mock.ehr()
                .replace("ehr", name)
                .replace("']", &format!("/{name}/']"))
        })
        .join("");
    let gateway = Gateway::with(&[&pki.table(1), &consumers, &mock.partner(2)]).await;
    for address in ["other/", "ehr-2/", "ehr/../other/"].map(|path| format!("{}/{path}", mock.url))
    {
        let fault_to = format!("<a:FaultTo><a:Address>{address}</a:Address></a:FaultTo>");
        for request in [
            find().deferred(&address),
            find().reply_to(&address),
            find()
                .reply_to(&format!("{}/ehr/", mock.url))
                .header(&fault_to),
        ] {
            let refusal = gateway.send_as(&pki.client("ehr"), &request).await;
            assert!(
                refusal.http == 400 && refusal.xml.contains("callbacks"),
                "{}",
                refusal.xml
            );
        }
    }
    mock.hears_nothing().await;
}

#[tokio::test]
async fn each_route_is_on_its_own_listener_and_the_api_needs_its_token() {
    let gateway = Gateway::with(&[]).await;
    for url in [
        gateway.partner_url("/iti18"),
        gateway.partner_url("/iti41"),
        gateway.partner_url("/iti57"),
        gateway.local_url("/iti38"),
        gateway.local_url("/api/v1/work"),
        gateway.admin_url("/iti18"),
    ] {
        assert_eq!(post(&gateway.http, &url, &find()).await.http, 404, "{url}");
    }
    for (route, status) in [("/api/v1/work", 401), ("/healthz", 200), ("/readyz", 200)] {
        assert_eq!(
            gateway
                .http
                .get(gateway.admin_url(route))
                .bearer_auth("wrong")
                .send()
                .await
                .unwrap()
                .status(),
            status
        );
    }
    for (path, mode) in [("data", 0o700), ("data/admin.token", 0o600)] {
        let permissions = gateway.path(path).metadata().unwrap().permissions();
        assert_eq!(permissions.mode() & 0o777, mode, "{path}");
    }
}

#[tokio::test]
async fn the_log_holds_no_patient_data() {
    let two = Mock::start(|_| fault("Receiver", "cannot find TEST-1")).await;
    let gateway = Gateway::with(&[&two.backend(1), &two.partner(2)]).await;
    for request in [
        find(),
        find().cross_gateway(),
        find().edit("TEST-1", "TEST-1 & more"),
        update(2, "a", 1),
    ] {
        gateway.send(&request).await;
    }
    assert!(gateway.log().contains("SOAP fault"));
    assert!(!gateway.log().contains("TEST-1"));
}
