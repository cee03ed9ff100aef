//! The Responding Gateway under `immediate` and `when-slow`.

use crate::support::*;

#[tokio::test]
async fn it_stamps_home_and_location_on_what_the_registry_answers() {
    let registry = Mock::start(|request| {
        let said = says(1, &["a"])
            .error("XDSTooManyResults", "at Registry.java:7")
            .response(request)
            .edit(" home='urn:oid:2.999.1'", "");
        said.edit(
            "it went wrong",
            &format!("see {}", request.text("To").unwrap()),
        )
    })
    .await;
    let gateway = Gateway::with(&[&registry.backend(1)]).await;
    let answer = gateway
        .send(&find_with(&[("$Unknown", "1")]).cross_gateway())
        .await;
    assert_eq!(
        (
            answer.outcome(),
            answer.attributes("ExtrinsicObject", "home")
        ),
        ("PartialSuccess XDSTooManyResults".into(), vec![home(1)])
    );
    assert!(answer.errors()[0].location == home(1));
    assert!(!answer.xml.contains("127.0.0.1"));
    let asked = registry.next().await;
    assert_eq!(
        (asked.action(), asked.slot("$Unknown")),
        (
            "urn:ihe:iti:2007:RegistryStoredQuery".into(),
            Some(vec!["1".into()])
        )
    );

    for (request, outcome) in [
        (get_document(None, "a"), "Failure XDSMissingHomeCommunityId"),
        (get_document(Some(2), "a"), "Failure XDSUnknownCommunity"),
    ] {
        let answer = gateway.send(&request.cross_gateway()).await;
        assert_eq!(
            (
                answer.outcome().as_str(),
                answer.errors().remove(0).location
            ),
            (outcome, home(1))
        );
    }
    let response = gateway
        .send(&find_with(&[("$targetCommunityIdList", "('2.999.2')")]).cross_gateway())
        .await;
    assert_eq!(
        response.outcome(),
        "Success XDSRegistryError",
        "a warning says that this community was not searched"
    );
    registry.hears_nothing().await;
}

#[tokio::test]
async fn it_fetches_from_each_repository() {
    let one = Mock::start(echo(1)).await;
    let two = Mock::start(|request| echo(1)(request).edit(">2.999.1.1<", ">second<")).await;
    let further = format!(
        ", second = '{}', third = '{}' }}",
        two.url,
        unreachable_url()
    );
    let gateway = Gateway::with(&[&one.backend(1).replace(" }", &further)]).await;
    let mut request = retrieve(&[(1, "a"), (1, "b"), (1, "c"), (1, "d"), (2, "e")]).cross_gateway();
    for (document, repository) in [("b", "second"), ("c", "third"), ("d", "fourth")] {
        let rest = format!("</xds:RepositoryUniqueId><xds:DocumentUniqueId>{document}");
        request = request.edit(&format!("2.999.1.1{rest}"), &format!("{repository}{rest}"));
    }
    let answer = gateway.send(&request).await;
    assert_eq!(
        answer.outcome(),
        "PartialSuccess XDSUnknownCommunity XDSUnknownRepositoryId XDSRepositoryError"
    );
    assert_eq!(
        answer.attributes("RegistryError", "location"),
        ["e", "d", "c"].map(|id| format!("{} {id}", home(1)))
    );
    assert_eq!(answer.documents(), ["a", "b"]);
    assert!(!answer.xml.contains("127.0.0.1"));
}

#[tokio::test]
async fn a_slow_document_is_deferred_without_dropping_its_call() {
    let gate = Gate::default();
    let partner = Mock::consumer().await;
    let mock_gate = gate.clone();
    let repository = Mock::start(move |request| {
        let reply = Reply::from(echo(1)(request));
        if request.xml.contains(">slow<") {
            reply.behind(&mock_gate)
        } else {
            reply
        }
    })
    .await;
    let gateway = Gateway::with(&[
        &repository.backend(1),
        &partner.partner(2),
        "[responding]\ndefer_after = '1s'",
    ])
    .await;
    let request = retrieve(&[(1, "ready"), (1, "slow")])
        .cross_gateway()
        .deferred(&partner.url);
    let answer = gateway.send(&request).await;
    assert_eq!(
        (answer.outcome(), answer.documents(), answer.is_deferred()),
        ("Success".into(), vec!["ready".into()], true)
    );
    gate.open();
    let results = partner.next().await;
    assert_eq!(
        (
            results.documents(),
            results.request_id(),
            results.is_deferred()
        ),
        (vec!["slow".into()], Some(request.id), false)
    );
    assert_eq!(
        (results.action().as_str(), repository.drain().await.len()),
        ("urn:ihe:iti:2019:CrossGatewayRetrieveDeferredResults", 2)
    );
}

#[tokio::test]
async fn only_a_deferred_capable_request_under_when_slow_waits_out_an_outage() {
    let registry =
        Mock::start(|request| says(1, &[]).error("XDSRegistryBusy", "").response(request)).await;
    let partner = Mock::consumer().await;
    let immediate = Gateway::with(&[
        &registry.backend(1),
        &partner.partner(2),
        "[responding]\nanswer = 'immediate'",
    ])
    .await;
    let when_slow = Gateway::with(&[
        "expire_after = '1s'",
        &registry.backend(1),
        &partner.partner(2),
    ])
    .await;
    let regular = find().cross_gateway();
    let capable = find().cross_gateway().deferred(&partner.url);
    for (gateway, request) in [(&immediate, &capable), (&when_slow, &regular)] {
        let answer = gateway.send(request).await;
        assert_eq!(
            (answer.outcome().as_str(), answer.is_deferred()),
            ("Failure XDSRegistryBusy", false)
        );
    }
    let without_id = Message {
        body: regular.body,
        ..capable.clone()
    };
    assert_eq!(
        when_slow.send(&without_id).await.outcome(),
        "Failure XDSRegistryError"
    );
    let answer = when_slow.send(&capable).await;
    assert_eq!(
        (answer.outcome().as_str(), answer.is_deferred()),
        ("Success", true)
    );
    let last = partner.next().await;
    assert_eq!(
        (last.outcome().as_str(), last.is_deferred()),
        ("Failure XDSUnavailableCommunity", false)
    );
}

#[tokio::test]
async fn a_backend_that_refuses_the_request_is_not_asked_again() {
    let registry = Mock::start(|_| Reply::empty(503)).await;
    let partner = Mock::consumer().await;
    let gateway = Gateway::with(&[&registry.backend(1), &partner.partner(2)]).await;
    let answer = gateway
        .send(&find().cross_gateway().deferred(&partner.url))
        .await;
    assert!(answer.is_deferred());
    registry.set(|_| fault("Sender", "secret"));
    let last = partner.next().await;
    assert_eq!(last.outcome(), "Failure XDSRegistryError");
    assert!(!last.is_deferred());
    assert!(!last.xml.contains("secret"));
}

#[tokio::test]
async fn what_is_ready_goes_while_the_rest_of_a_repository_is_busy() {
    let partner = Mock::consumer().await;
    let repository = Mock::start(|request| {
        says(1, &[&request.text("DocumentUniqueId").unwrap()])
            .error("XDSRepositoryBusy", "")
            .response(request)
    })
    .await;
    let gateway = Gateway::with(&[&repository.backend(1), &partner.partner(2)]).await;
    let ids: Vec<_> = (10..50).map(|n| n.to_string()).collect();
    let request = retrieve_all(1, &ids);
    let mut message = gateway
        .send(&request.cross_gateway().deferred(&partner.url))
        .await;
    let mut received = message.documents();
    assert_eq!(received.len(), 20);
    while message.is_deferred() {
        message = partner.next().await;
        assert_eq!(message.outcome(), "Success");
        received.extend(message.documents());
    }
    received.sort();
    assert_eq!(received, ids);
}
