//! The Responding Gateway under `immediate` and `when-slow`.

use crate::support::*;

#[tokio::test]
async fn it_stamps_home_and_location_on_what_the_registry_answers() {
    let registry = Mock::start(|r| {
        let said = says(1, &["a"])
            .error("XDSTooManyResults", "at Registry.java:7")
            .response(r)
            .edit(" home='urn:oid:2.999.1'", "");
        said.edit("it went wrong", &format!("see {}", r.text("To").unwrap()))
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
    assert!(answer.errors()[0].location == home(1) && !answer.xml.contains("127.0.0.1"));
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
    assert_eq!(
        gateway
            .send(&find_with(&[("$targetCommunityIdList", "('2.999.2')")]).cross_gateway())
            .await
            .outcome(),
        "Success XDSRegistryError",
        "a warning says that this community was not searched"
    );
    registry.hears_nothing().await;
}

#[tokio::test]
async fn it_fetches_from_each_repository() {
    let (one, two) = (
        Mock::start(echo(1)).await,
        Mock::start(|r| echo(1)(r).edit(">2.999.1.1<", ">second<")).await,
    );
    let gateway = Gateway::with(&[&one.backend(1).replace(
        " }",
        &format!(
            ", second = '{}', third = 'http://127.0.0.1:{}' }}",
            two.url,
            free_port()
        ),
    )])
    .await;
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
    assert!(answer.documents() == ["a", "b"] && !answer.xml.contains("127.0.0.1"));
}

#[tokio::test]
async fn a_slow_document_is_deferred_without_dropping_its_call() {
    let (gate, partner) = (Gate::default(), Mock::consumer().await);
    let held = gate.clone();
    let repository = Mock::start(move |r| Reply {
        gate: r.xml.contains(">slow<").then(|| held.clone()),
        ..echo(1)(r).into()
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
    let (registry, partner) = (
        Mock::start(|r| says(1, &[]).error("XDSRegistryBusy", "").response(r)).await,
        Mock::consumer().await,
    );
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
    let (regular, capable) = (
        find().cross_gateway(),
        find().cross_gateway().deferred(&partner.url),
    );
    for (gateway, request) in [(&immediate, &capable), (&when_slow, &regular)] {
        let answer = gateway.send(request).await;
        assert_eq!(
            (answer.outcome().as_str(), answer.is_deferred()),
            ("Failure XDSRegistryBusy", false)
        );
    }
    assert_eq!(
        when_slow
            .send(&Message {
                body: regular.body,
                ..capable.clone()
            })
            .await
            .outcome(),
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
    let (registry, partner) = (
        Mock::start(|_| Reply::empty(503)).await,
        Mock::consumer().await,
    );
    let gateway = Gateway::with(&[&registry.backend(1), &partner.partner(2)]).await;
    assert!(
        gateway
            .send(&find().cross_gateway().deferred(&partner.url))
            .await
            .is_deferred()
    );
    registry.set(|_| fault("Sender", "secret"));
    let last = partner.next().await;
    assert!(
        last.outcome() == "Failure XDSRegistryError"
            && !last.is_deferred()
            && !last.xml.contains("secret")
    );
}

#[tokio::test]
async fn what_is_ready_goes_while_the_rest_of_a_repository_is_busy() {
    let partner = Mock::consumer().await;
    let repository = Mock::start(|r| {
        says(1, &[&r.text("DocumentUniqueId").unwrap()])
            .error("XDSRepositoryBusy", "")
            .response(r)
    })
    .await;
    let gateway = Gateway::with(&[&repository.backend(1), &partner.partner(2)]).await;
    let ids: Vec<_> = (10..50).map(|n| n.to_string()).collect();
    let request = retrieve(&ids.iter().map(|id| (1, id.as_str())).collect::<Vec<_>>());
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
