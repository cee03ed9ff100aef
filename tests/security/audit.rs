//! ATNA: what the audit trail records.

use std::collections::BTreeSet;

use crate::support::*;

/// A gateway that has taken both sides of each kind of transaction, and has then been stopped.
async fn after_every_transaction() -> Gateway {
    let pki = Pki::new();
    let ehr = Mock::consumer().await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let mut gateway = Gateway::with(&[
        &ehr.ehr(),
        &two.partner(2),
        &pki.xua(),
        "[responding]\nanswer = 'review'",
    ])
    .await;
    let user = pki.user();
    gateway
        .send(&provide(&["a"], "").with_assertion(&user))
        .await;
    for request in query_and_retrieve(&[(2, "b")]) {
        gateway
            .send(&request.deferred(&ehr.url).with_assertion(&user))
            .await;
        let acknowledgement = gateway
            .send(&says(2, &["b"]).results(&two.next().await))
            .await;
        assert_eq!(acknowledgement.outcome(), "Success");
        ehr.next().await;
    }
    two.set(|_| Reply::empty(503));
    let with_markup = retrieve(&[(1, "a"), (2, "<b\n>")]).edit("<b\n>", "&lt;b&#10;>");
    let answer = gateway.send(&with_markup.with_assertion(&user)).await;
    assert_eq!(answer.status(), "PartialSuccess");
    gateway.send(&update(2, "b", 1).with_assertion(&user)).await;
    gateway.send(&update(1, "a", 1).with_assertion(&user)).await;
    two.drain().await;
    two.set(acknowledge);
    for request in [retrieve(&[(1, "a")]), find()] {
        let request = request.cross_gateway().deferred(&two.url);
        gateway.send(&request.with_assertion(&user)).await;
        assert_eq!(gateway.decide("release", json!({})).await, 200);
        two.next().await;
    }
    gateway.send(&find()).await;
    wait_until("all is delivered", async || {
        gateway.list("/exchanges?state=done").await.len() >= 4
    })
    .await;
    gateway.signal("TERM");
    gateway.exit_code().await;
    gateway
}

#[tokio::test]
async fn each_side_of_each_transaction_is_recorded_with_its_user() {
    let gateway = after_every_transaction().await;
    let kinds: BTreeSet<_> = gateway.audited().into_iter().collect();
    let expected = [
        "110100 110120 0",
        "110100 110121 0",
        "110106 ITI-39 0",
        "110106 ITI-43 0",
        "110106 ITI-43 8",
        "110106 ITI-92 0",
        "110106 ITI-92 8",
        "110107 ITI-39 0",
        "110107 ITI-39 8",
        "110107 ITI-41 0",
        "110107 ITI-92 0",
        "110107 ITI-92 8",
        "110110 0",
        "110112 ITI-18 0",
        "110112 ITI-38 0",
        "110114 110122 8",
    ];
    assert_eq!(Vec::from_iter(kinds), expected);
    let trail = gateway.trail();
    for record in trail
        .iter()
        .filter(|record| record.contains("IHE Transactions"))
    {
        assert!(
            record.contains("admin.test-user@sts.example") && record.contains(PATIENT),
            "{record}"
        );
    }
    // Two came in and went on to the consumer, and two went to the partner.
    let of_results = trail
        .iter()
        .filter(|record| record.contains(">Deferred Results<"));
    assert_eq!(of_results.count(), 6);
}

#[tokio::test]
#[ignore = "needs XCA_SHARED and xmllint"]
async fn each_kind_of_record_is_valid() {
    let pki = Pki::new();
    let down = Mock::start(|_| Reply::empty(503)).await;
    let ehr = Mock::listen(pki.server("ehr", &pki), acknowledge).await;
    let partner = partner_at(2, "https://127.0.0.1:1");
    let pix = format!(
        "patient_ids = 'pix'\npatient_domain = '2.999.20'\n[pix]\nurl = '{}'\ndevice = '2.999.7'",
        down.url
    );
    let guarded = Gateway::with(&[
        &pki.table(1),
        &ehr.ehr(),
        "allow = ['query']",
        &partner,
        &pix,
    ])
    .await;
    for (caller, request) in [
        ("ehr", find()),
        ("ehr", provide(&["a"], "")),
        ("stranger", find()),
    ] {
        guarded.send_as(&pki.client(caller), &request).await;
    }
    Session::open(&guarded, "admin").await;
    let kinds = guarded.audited();
    for kind in [
        "110112 ITI-45 8",
        "110113 110126 8",
        "110113 110132 8",
        "110113 110129 0",
        "110114 110122 0",
    ] {
        assert!(
            kinds.iter().any(|found| found == kind),
            "{kind} is not in {kinds:?}"
        );
    }
    let records = [after_every_transaction().await.trail(), guarded.trail()].concat();
    let mut files = Vec::new();
    for (n, record) in records.iter().enumerate() {
        let path = guarded.path(&format!("{n}.xml"));
        std::fs::write(&path, record).unwrap();
        files.push(path);
    }
    assert_valid(&shared("corpus/dicom/audit-message-2017c.xsd"), &files);
}

#[tokio::test]
async fn a_request_that_cannot_be_recorded_is_refused() {
    let two = Mock::saying(says(2, &["b"])).await;
    let gateway = Gateway::with(&[&two.partner(2)]).await;
    gateway.provide(&["a"]).await;
    std::fs::rename(gateway.path("data/audit"), gateway.path("away")).unwrap();
    for request in [
        find(),
        retrieve(&[(1, "a")]),
        provide(&["c"], ""),
        update(1, "a", 1),
    ] {
        assert_eq!(
            gateway.send(&request).await.fault().as_deref(),
            Some("Receiver"),
            "{}",
            request.action
        );
    }
    assert_eq!(gateway.readiness().await, 503);
    std::fs::rename(gateway.path("away"), gateway.path("data/audit")).unwrap();
    assert_eq!(gateway.send(&find()).await.entries(), ["a", "b"]);
}

#[tokio::test]
async fn a_call_is_recorded_though_its_requester_hangs_up() {
    let two = Mock::start(|_| Reply::never()).await;
    let gateway = Gateway::with(&[&two.partner(2)]).await;
    let request = gateway.send_later(&find());
    two.next().await;
    request.abort();
    wait_until("both are recorded", async || gateway.audited().len() == 4).await;
    assert_eq!(
        gateway.audited()[1],
        "110112 ITI-38 0",
        "the call is recorded before it leaves"
    );
    assert_eq!(
        gateway.audited()[2..]
            .iter()
            .map(String::as_str)
            .collect::<BTreeSet<_>>(),
        ["110112 ITI-18 8", "110112 ITI-38 8"].into()
    );
}
