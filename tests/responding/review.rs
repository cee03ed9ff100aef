//! Under `review`, nothing gets out that staff did not release to that partner.

use crate::support::*;

const GET_ALL: &str = "10b545ea-725c-446d-9b95-8aeb444eddf3";

/// A community that holds `a`, `b` and `secret`, and its partner.
async fn community(deferred: &str, responding: &str) -> (Gateway, Mock) {
    let partner = Mock::consumer().await;
    let gateway = Gateway::with(&[
        deferred,
        &partner.partner(2),
        "[responding]\nanswer = 'review'",
        responding,
    ])
    .await;
    let link = |source, target| {
        association(
            &uuid(),
            "urn:ihe:iti:2007:AssociationType:APND",
            &entry_uuid(source),
            &entry_uuid(target),
            "",
        )
    };
    let more = folder("folder", &["a", "secret"]) + &link("b", "a") + &link("secret", "a");
    assert_eq!(
        gateway
            .send(&provide(&["a", "b", "secret"], &more))
            .await
            .outcome(),
        "Success"
    );
    (gateway, partner)
}

async fn ask(gateway: &Gateway, partner: &Mock, request: Message) {
    let answer = gateway
        .send(&request.cross_gateway().deferred(&partner.url))
        .await;
    assert_eq!(
        (answer.outcome().as_str(), answer.is_deferred()),
        ("Success", true)
    );
    assert!(answer.results().is_empty() && !answer.xml.contains("ObjectRef"));
}

fn get_all() -> Message {
    let status = format!("('{APPROVED}')");
    query(
        GET_ALL,
        None,
        &[
            ("$patientId", PATIENT),
            ("$XDSDocumentEntryStatus", &status),
            ("$XDSSubmissionSetStatus", &status),
            ("$XDSFolderStatus", &status),
        ],
    )
}

#[tokio::test]
async fn staff_see_the_request_and_what_they_saw_is_sent() {
    let webhook = Mock::start(|_| Reply::empty(204)).await;
    let (gateway, partner) =
        community("", &format!("estimate = '2d'\nwebhook = '{}'", webhook.url)).await;
    ask(&gateway, &partner, find()).await;
    gateway.provide(&["later"]).await;
    let item = gateway.work().await;
    assert_eq!(
        (
            &item["patient"],
            &item["policy"],
            &item["documents"][0]["title"]
        ),
        (
            &json!("TEST-1^^^&2.999.9&ISO"),
            &json!("review"),
            &json!("Title of a")
        )
    );
    assert!(item["deadline"].is_string() && item["estimate"].is_string());
    let announcement = webhook.next().await.xml;
    assert!(
        announcement.contains(item["id"].as_str().unwrap()) && !announcement.contains("TEST-1")
    );

    for mistake in [
        json!({"onyl": ["a"]}),
        json!({"only": null}),
        json!({"only": ["typo"]}),
        json!([]),
    ] {
        assert_eq!(gateway.decide("release", mistake).await, 400);
    }
    assert_eq!(gateway.decide("release", json!({})).await, 200);
    let results = partner.next().await;
    assert_eq!(
        (
            results.outcome(),
            results.entries().join(" "),
            results.is_deferred()
        ),
        ("Success".into(), "a b secret".into(), false)
    );
    assert_eq!(
        gateway
            .act(
                &format!("/work/{}/release", item["id"].as_str().unwrap()),
                json!({})
            )
            .await,
        404
    );
}

#[tokio::test]
async fn a_part_reveals_nothing_of_the_rest() {
    let (gateway, partner) = community("", "").await;
    for return_type in ["LeafClass", "ObjectRef"] {
        ask(&gateway, &partner, get_all().edit("LeafClass", return_type)).await;
        gateway
            .decide("release", json!({"only": ["a"], "more": true}))
            .await;
        gateway.decide("release", json!({"only": ["b"]})).await;
        let (first, last) = (partner.next().await, partner.next().await);
        assert_eq!(
            (first.outcome().as_str(), first.is_deferred()),
            ("Success", true)
        );
        assert_eq!(
            (last.outcome().as_str(), last.is_deferred()),
            ("PartialSuccess XDSRegistryError", false)
        );
        let objects = |results: &Soap| {
            results
                .map("RegistryObjectList", |list| {
                    list.children()
                        .map(|o| o.tag_name().name().to_owned())
                        .collect::<Vec<_>>()
                })
                .concat()
        };
        let expected = if return_type == "ObjectRef" {
            ["ObjectRef"; 3]
        } else {
            ["ExtrinsicObject", "ExtrinsicObject", "Association"]
        };
        assert_eq!(
            (objects(&first).len(), objects(&last)),
            (1, expected.map(String::from).to_vec())
        );
        assert!(
            [
                "secret".to_owned(),
                entry_uuid("secret"),
                entry_uuid("folder")
            ]
            .iter()
            .all(|hidden| !last.xml.contains(hidden))
        );
    }
}

#[tokio::test]
async fn a_regular_query_gets_nothing_by_any_way() {
    let (gateway, partner) = community("", "").await;
    let by_uuid = |id| {
        query(
            id,
            Some(1),
            &[
                ("$uuid", &entry_uuid("a")),
                ("$XDSDocumentEntryUniqueId", "a"),
            ],
        )
    };
    let (associations, folders) = (
        by_uuid("a7ae438b-4bc2-4642-93e9-be891f7bb155"),
        by_uuid("10cae35a-c7f9-4cf5-b61e-fc3278ffb578"),
    );
    for request in [
        find(),
        find().edit("LeafClass", "ObjectRef"),
        get_all(),
        get_document(Some(1), "secret"),
        associations.clone(),
        folders,
    ] {
        let answer = gateway.send(&request.cross_gateway()).await;
        assert!(
            answer.outcome() == "Failure XDSRegistryError"
                && answer.errors()[0].context.contains("review")
        );
        assert_eq!(
            answer.map("RegistryObjectList", |list| list.has_children()),
            [false]
        );
    }
    assert!(gateway.list("/work").await.is_empty());
    for request in [get_document(Some(1), "secret"), associations] {
        ask(&gateway, &partner, request).await;
        gateway.decide("release", json!({"only": []})).await;
        let last = partner.next().await;
        assert!(
            last.outcome() == "Failure XDSRegistryError"
                && !last.xml.contains(&entry_uuid("secret"))
        );
    }
    assert_eq!(
        gateway.send(&find()).await.entries().len(),
        3,
        "our own consumers need no review"
    );
}

#[tokio::test]
async fn a_release_lets_exactly_those_documents_be_retrieved_for_a_time() {
    let (mut gateway, partner) = community("", "keep_releases = '4s'").await;
    let wanted = retrieve(&[(1, "a"), (1, "secret"), (1, "guessed")]).cross_gateway();
    assert_eq!(gateway.send(&wanted).await.status(), "Failure");
    ask(&gateway, &partner, find()).await;
    gateway.decide("release", json!({"only": ["a"]})).await;
    gateway.restart().await;
    let answer = gateway.send(&wanted).await;
    assert_eq!(answer.documents(), ["a"]);
    let refusals = answer.errors();
    assert_eq!(
        refusals[0].context.replace("secret", "guessed"),
        refusals[1].context,
        "a guess learns nothing"
    );
    eventually("the release runs out", async || {
        gateway
            .send(&wanted)
            .await
            .documents()
            .is_empty()
            .then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_deferred_retrieve_gets_what_is_released_at_once_and_the_rest_as_it_is() {
    let (gateway, partner) = community("", "").await;
    ask(&gateway, &partner, retrieve(&[(1, "a")])).await;
    assert_eq!(gateway.work().await["documents"][0]["title"], "Title of a");
    gateway.decide("release", json!({})).await;
    assert_eq!(partner.next().await.documents(), ["a"]);

    let answer = gateway
        .send(
            &retrieve(&[(1, "a"), (1, "b"), (1, "secret")])
                .cross_gateway()
                .deferred(&partner.url),
        )
        .await;
    assert!(answer.documents() == ["a"] && answer.is_deferred());
    gateway
        .decide("release", json!({"only": ["b"], "more": true}))
        .await;
    gateway
        .decide("refuse", json!({"reason": "no <consent>"}))
        .await;
    let (first, last) = (partner.next().await, partner.next().await);
    assert_eq!(
        (first.outcome(), first.documents()),
        ("Success".into(), vec!["b".into()])
    );
    assert_eq!(
        (last.outcome(), last.errors().remove(0).location),
        ("Failure XDSRegistryError".into(), home(1) + " secret")
    );
    assert!(last.errors()[0].context.contains("no <consent>") && !last.is_deferred());
}

#[tokio::test]
async fn an_item_that_expires_ends_with_what_was_sent_and_an_error() {
    let (gateway, partner) = community("expire_after = '3s'", "").await;
    ask(&gateway, &partner, find()).await;
    gateway
        .decide("release", json!({"only": ["a"], "more": true}))
        .await;
    let (_, last) = (partner.next().await, partner.next().await);
    assert_eq!(
        (last.outcome(), last.entries(), last.is_deferred()),
        (
            "PartialSuccess XDSUnavailableCommunity".into(),
            vec!["a".into()],
            false
        )
    );
    assert!(gateway.list("/work").await.is_empty());
}

#[tokio::test]
async fn a_release_to_one_partner_is_none_to_another() {
    let pki = Pki::new();
    let two = Mock::listen(pki.server("gw2", &pki), acknowledge).await;
    let registry = Mock::start(|request| {
        says(1, &["a"]).response(request).edit(
            "<Slot name='languageCode'>",
            &(slot("repositoryUniqueId", "2.999.1.1") + "<Slot name='languageCode'>"),
        )
    })
    .await;
    let partners = [2, 3, 4].map(|n| two.partner(n)).join("");
    let gateway = Gateway::with(&[
        &pki.table(1),
        &registry.backend(1),
        &partners,
        "answer = 'immediate'\n[responding]\nanswer = 'review'",
    ])
    .await;
    gateway
        .send_as(
            &pki.client("gw2"),
            &find()
                .edit("LeafClass", "ObjectRef")
                .cross_gateway()
                .deferred(&two.url),
        )
        .await;
    assert_eq!(
        registry
            .next()
            .await
            .attributes("ResponseOption", "returnType"),
        ["LeafClass"]
    );
    assert_eq!(gateway.work().await["partner"], home(2));
    gateway.decide("release", json!({})).await;
    assert_eq!(two.next().await.attributes("ObjectRef", "home"), [home(1)]);

    registry.set(echo(1));
    for (caller, status) in [("gw2", "Success"), ("gw3", "Failure"), ("gw4", "Success")] {
        assert_eq!(
            gateway
                .send_as(&pki.client(caller), &retrieve(&[(1, "a")]).cross_gateway())
                .await
                .status(),
            status,
            "{caller}"
        );
    }
}

#[tokio::test]
async fn review_catches_a_request_from_before_it_and_shows_even_a_poor_entry() {
    let (registry, partner) = (
        Mock::start(|_| Reply::empty(503)).await,
        Mock::consumer().await,
    );
    let mut gateway = Gateway::with(&[&registry.backend(1), &partner.partner(2)]).await;
    ask(&gateway, &partner, find().edit("LeafClass", "ObjectRef")).await;
    gateway.configure(&[
        &registry.backend(1),
        &partner.partner(2),
        "[responding]\nanswer = 'review'",
    ]);
    gateway.restart().await;
    registry.set(|request| {
        let said = says(1, &["a"])
            .error("XDSStoredQueryParamNumber", "")
            .status("Success")
            .response(request);
        let warned = said
            .edit(" errorCode", " severity='Warning' errorCode")
            .edit(" name='languageCode'", "");
        warned.edit(
            "<RegistryObjectList>",
            "<RegistryObjectList><ObjectRef id='urn:helper'/>",
        )
    });
    assert_eq!(gateway.work().await["documents"][0]["unique_id"], "a");
    partner.hears_nothing().await;
    gateway.decide("release", json!({})).await;
    assert_eq!(
        partner.next().await.attributes("ObjectRef", "id"),
        [entry_uuid("a")]
    );
}
