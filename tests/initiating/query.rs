//! The Initiating Gateway's query: fan-out, routing and consolidation.

use crate::support::*;

#[tokio::test]
async fn a_patient_query_goes_to_everyone_at_once() {
    let gate = Gate::default();
    let two = Mock::saying(says(2, &["b"])).await;
    let three = Mock::saying(says(3, &["c"])).await;
    let mock_gate = gate.clone();
    two.set(move |request| Reply::from(says(2, &["b"]).response(request)).behind(&mock_gate));
    let gateway = Gateway::with(&[&two.partner(2), &three.partner(3)]).await;
    gateway.provide(&["a"]).await;

    let request = find_with(&[("$Unknown", "('x', 'y')")]);
    let answer = gateway.send_later(&request);
    let asked = two.next().await;
    three.next().await;
    gate.open();
    let answer = answer.await.unwrap().unwrap();
    assert_eq!(
        (answer.outcome(), answer.entries()),
        ("Success".into(), vec!["a".into(), "b".into(), "c".into()])
    );
    assert_eq!(
        answer.attributes("ExtrinsicObject", "home"),
        [home(1), home(2), home(3)]
    );
    assert_eq!(answer.slot("urn:example:extra").unwrap(), ["kept"; 3]);
    assert_eq!(
        (answer.action(), answer.text("RelatesTo")),
        (request.action + "Response", Some(request.id))
    );

    assert_eq!(asked.action(), "urn:ihe:iti:2007:CrossGatewayQuery");
    assert_eq!(asked.slot("$Unknown").unwrap(), ["('x', 'y')"]);
    assert!(asked.headers.contains_key("content-length"));
    assert!(asked.text("DeferredResponseEndpoint").is_none());
}

#[tokio::test]
async fn the_target_list_narrows_it() {
    let two = Mock::saying(says(2, &["b"])).await;
    let three = Mock::saying(says(3, &["c"])).await;
    let gateway = Gateway::with(&[&two.partner(2), &three.partner(3)]).await;
    gateway.provide(&["a"]).await;
    let request = find_with(&[(
        "$targetCommunityIdList",
        "('2.999.3', 'urn:oid:2.999.3', 'urn:oid:2.999.7')",
    )]);
    let answer = gateway.send(&request).await;
    assert_eq!(answer.outcome(), "PartialSuccess XDSUnknownCommunity");
    assert_eq!(answer.entries(), ["c"]);
    two.hears_nothing().await;
}

#[tokio::test]
async fn a_query_by_id_goes_to_its_home() {
    let two = Mock::saying(says(4, &["b"])).await;
    let gateway = Gateway::with(&[&two.partner(2), "also = ['2.999.4']"]).await;
    gateway.provide(&["a"]).await;
    assert_eq!(
        gateway.send(&get_document(Some(1), "a")).await.entries(),
        ["a"]
    );
    assert_eq!(
        gateway.send(&get_document(None, "a")).await.outcome(),
        "Failure XDSMissingHomeCommunityId"
    );
    assert_eq!(
        gateway.send(&get_document(Some(7), "a")).await.outcome(),
        "Failure XDSUnknownCommunity"
    );
    let answer = gateway.send(&query(FIND_DOCUMENTS, None, &[])).await;
    assert_eq!(answer.outcome(), "Failure XDSStoredQueryMissingParam");
    two.hears_nothing().await;
    assert_eq!(
        gateway.send(&get_document(Some(4), "b")).await.outcome(),
        "Success"
    );
    assert_eq!(two.next().await.attributes("AdhocQuery", "home"), [home(4)]);
}

#[tokio::test]
async fn each_kind_of_failure_names_its_community_and_cause() {
    let good = Mock::saying(says(2, &["b"])).await;
    let bad = Mock::consumer().await;
    let gateway = Gateway::with(&[
        NO_BACKEND,
        &good.partner(2),
        &bad.partner(3),
        "timeout = '1s'",
    ])
    .await;
    let elsewhere = good.url.clone();
    let sound = |request: &Soap| says(3, &["c"]).response(request);
    type Failure = Box<dyn Fn(&Soap) -> Reply + Send>;
    let failures: [(Failure, &str); 9] = [
        (Box::new(|_| Reply::never()), "time-out"),
        (
            Box::new(|_| Reply::new(200, "text/html", "<html>Down</html>")),
            "200 OK (text/html)",
        ),
        (Box::new(|_| Reply::empty(503)), "503"),
        (
            Box::new(|_| fault("Receiver", "a &lt;reason&gt;").into()),
            "a <reason>",
        ),
        (
            Box::new(move |request| sound(request).edit("</ExtrinsicObject>", "").into()),
            "end tag",
        ),
        (
            Box::new(move |request| {
                sound(request)
                    .edit("RegistryObjectList", "rs:RegistryObjectList")
                    .into()
            }),
            "may not hold",
        ),
        (
            Box::new(move |request| {
                sound(request)
                    .without_headers()
                    .relates_to("urn:other")
                    .into()
            }),
            "another request",
        ),
        (
            Box::new(move |request| Reply {
                cut: true,
                ..sound(request).into()
            }),
            "broke off",
        ),
        (
            Box::new(move |_| Reply {
                headers: vec![("location", elsewhere.clone())],
                ..Reply::empty(307)
            }),
            "307",
        ),
    ];
    for (failure, cause) in failures {
        bad.set(failure);
        let answer = gateway.send(&find()).await;
        assert_eq!(
            (answer.outcome(), answer.entries()),
            (
                "PartialSuccess XDSUnavailableCommunity".into(),
                vec!["b".into()]
            ),
            "{cause}"
        );
        let error = answer.errors().remove(0);
        assert!(
            error.location == home(3)
                && error.context.contains("Partner 3")
                && error.context.contains(cause),
            "{error:?}"
        );
        assert!(!error.context.contains("Down"));
    }
}

#[tokio::test]
async fn the_status_follows_from_what_succeeded() {
    let two = Mock::consumer().await;
    let gateway = Gateway::with(&[NO_BACKEND, &two.partner(2)]).await;
    let cases = [
        (says(2, &[]).error("XDSUnknownPatientId", ""), "Success"),
        (
            says(2, &[]).error("XDSRegistryBusy", ""),
            "Failure XDSRegistryBusy",
        ),
        (
            says(2, &["b"])
                .error("XDSTooManyResults", "")
                .status("Success"),
            "PartialSuccess XDSTooManyResults",
        ),
        (says(2, &[]).status("Failure"), "Failure XDSRegistryError"),
        (
            says(2, &["b"]).status("PartialSuccess"),
            "PartialSuccess XDSRegistryError",
        ),
        (
            says(2, &["b"]).defers("not asked to defer"),
            "PartialSuccess XDSRegistryError",
        ),
    ];
    for (said, outcome) in cases {
        two.set(move |request| said.response(request));
        let answer = gateway.send(&find()).await;
        assert_eq!(
            (answer.outcome().as_str(), answer.is_deferred()),
            (outcome, false)
        );
    }
    let nobody = Gateway::with(&[NO_BACKEND, &partner_at(2, &unreachable_url())]).await;
    assert_eq!(
        nobody.send(&find()).await.outcome(),
        "Failure XDSUnavailableCommunity"
    );
}

#[tokio::test]
async fn a_partner_answers_only_for_its_own_communities() {
    let two = Mock::consumer().await;
    let three = Mock::saying(says(3, &[])).await;
    let gateway = Gateway::with(&[&two.partner(2), &three.partner(3)]).await;
    let cases = [
        ("home='2.999.2'", "Success", vec![home(2)]),
        (
            "home='urn:oid:2.999.7'",
            "Success XDSUnknownCommunity",
            vec![home(7)],
        ),
        (
            "home='urn:oid:2.999.3'",
            "PartialSuccess XDSRegistryError",
            vec![],
        ),
        (
            "home='urn:oid:2.999.1'",
            "PartialSuccess XDSRegistryError",
            vec![],
        ),
        ("", "PartialSuccess XDSMissingHomeCommunityId", vec![]),
    ];
    for (attribute, outcome, homes) in cases {
        two.set(move |request| {
            says(2, &["b"])
                .response(request)
                .edit("home='urn:oid:2.999.2'", attribute)
        });
        let answer = gateway.send(&find()).await;
        assert_eq!(
            (
                answer.outcome().as_str(),
                answer.attributes("ExtrinsicObject", "home")
            ),
            (outcome, homes)
        );
        assert_eq!(
            answer.entries().is_empty(),
            outcome.ends_with("XDSRegistryError")
        );
    }
}
