//! Under `review`, nothing gets out that staff did not release to that partner.

use crate::support::*;

/// A community that holds `a`, `b` and `secret`, and its partner.
/// The arguments are further keys of the tables `[deferred]` and `[responding]`.
async fn community(deferred: &str, responding: &str) -> (Gateway, Mock) {
    let partner = Mock::consumer().await;
    let gateway = Gateway::with(&[
        deferred,
        &partner.partner(2),
        "[responding]\nanswer = 'review'",
        responding,
    ])
    .await;
    let more = folder("folder", &["a", "secret"])
        + &relationship("APND", "b", "a")
        + &relationship("APND", "secret", "a");
    let answer = gateway.send(&provide(&["a", "b", "secret"], &more)).await;
    assert_eq!(answer.outcome(), "Success");
    (gateway, partner)
}

/// Sends the partner's request, which must be deferred with nothing revealed.
async fn open_work_item(gateway: &Gateway, partner: &Mock, request: Message) {
    let answer = gateway
        .send(&request.cross_gateway().deferred(&partner.url))
        .await;
    assert_eq!(
        (answer.outcome().as_str(), answer.is_deferred()),
        ("Success", true)
    );
    assert!(answer.results().is_empty());
    assert!(!answer.xml.contains("ObjectRef"));
}

/// The local name of each registry object in a message.
fn object_names(results: &Soap) -> Vec<String> {
    let lists = results.map("RegistryObjectList", |list| {
        list.children()
            .map(|object| object.tag_name().name().to_owned())
            .collect::<Vec<_>>()
    });
    lists.concat()
}

/// GetAll for the patient's approved objects.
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
    open_work_item(&gateway, &partner, find()).await;
    gateway.provide(&["later"]).await;
    let item = gateway.wait_for_work_item().await;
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
    assert!(item["deadline"].is_string());
    assert!(item["estimate"].is_string());
    let announcement = webhook.next().await.xml;
    assert!(announcement.contains(item["id"].as_str().unwrap()));
    assert!(!announcement.contains("TEST-1"));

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
    let status = gateway
        .post_json(
            &format!("/work/{}/release", item["id"].as_str().unwrap()),
            json!({}),
        )
        .await;
    assert_eq!(status, 404);
}

#[tokio::test]
async fn a_part_reveals_nothing_of_the_rest() {
    let (gateway, partner) = community("", "").await;
    for return_type in ["LeafClass", "ObjectRef"] {
        open_work_item(&gateway, &partner, get_all().edit("LeafClass", return_type)).await;
        gateway
            .decide("release", json!({"only": ["a"], "more": true}))
            .await;
        gateway.decide("release", json!({"only": ["b"]})).await;
        let first = partner.next().await;
        let last = partner.next().await;
        assert_eq!(
            (first.outcome().as_str(), first.is_deferred()),
            ("Success", true)
        );
        assert_eq!(
            (last.outcome().as_str(), last.is_deferred()),
            ("PartialSuccess XDSRegistryError", false)
        );

        let expected = if return_type == "ObjectRef" {
            ["ObjectRef"; 3]
        } else {
            ["ExtrinsicObject", "ExtrinsicObject", "Association"]
        };
        assert_eq!(
            (object_names(&first).len(), object_names(&last)),
            (1, expected.map(String::from).to_vec())
        );
        for hidden in ["secret", &entry_uuid("secret"), &entry_uuid("folder")] {
            assert!(!last.xml.contains(hidden));
        }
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
    let associations = by_uuid(GET_ASSOCIATIONS);
    let folders = by_uuid(GET_FOLDERS_FOR_DOCUMENT);
    for request in [
        find(),
        find().edit("LeafClass", "ObjectRef"),
        get_all(),
        get_document(Some(1), "secret"),
        associations.clone(),
        folders,
    ] {
        let answer = gateway.send(&request.cross_gateway()).await;
        assert_eq!(answer.outcome(), "Failure XDSRegistryError");
        assert!(answer.errors()[0].context.contains("review"));
        assert_eq!(
            answer.map("RegistryObjectList", |list| list.has_children()),
            [false]
        );
    }
    assert!(gateway.list("/work").await.is_empty());
    for request in [get_document(Some(1), "secret"), associations] {
        open_work_item(&gateway, &partner, request).await;
        gateway.decide("release", json!({"only": []})).await;
        let last = partner.next().await;
        assert_eq!(last.outcome(), "Failure XDSRegistryError");
        assert!(!last.xml.contains(&entry_uuid("secret")));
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
    open_work_item(&gateway, &partner, find()).await;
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
    wait_until("the release runs out", async || {
        gateway.send(&wanted).await.documents().is_empty()
    })
    .await;
}

#[tokio::test]
async fn a_deferred_retrieve_gets_what_is_released_at_once_and_the_rest_as_it_is() {
    let (gateway, partner) = community("", "").await;
    open_work_item(&gateway, &partner, retrieve(&[(1, "a")])).await;
    assert_eq!(
        gateway.wait_for_work_item().await["documents"][0]["title"],
        "Title of a"
    );
    gateway.decide("release", json!({})).await;
    assert_eq!(partner.next().await.documents(), ["a"]);

    let request = retrieve(&[(1, "a"), (1, "b"), (1, "secret")])
        .cross_gateway()
        .deferred(&partner.url);
    let answer = gateway.send(&request).await;
    assert_eq!(answer.documents(), ["a"]);
    assert!(answer.is_deferred());
    gateway
        .decide("release", json!({"only": ["b"], "more": true}))
        .await;
    gateway
        .decide("refuse", json!({"reason": "no <consent>"}))
        .await;
    let first = partner.next().await;
    let last = partner.next().await;
    assert_eq!(
        (first.outcome(), first.documents()),
        ("Success".into(), vec!["b".into()])
    );
    assert_eq!(
        (last.outcome(), last.errors().remove(0).location),
        ("Failure XDSRegistryError".into(), home(1) + " secret")
    );
    assert!(last.errors()[0].context.contains("no <consent>"));
    assert!(!last.is_deferred());
}

#[tokio::test]
async fn an_item_that_expires_ends_with_what_was_sent_and_an_error() {
    let (gateway, partner) = community("expire_after = '3s'", "").await;
    open_work_item(&gateway, &partner, find()).await;
    gateway
        .decide("release", json!({"only": ["a"], "more": true}))
        .await;
    partner.next().await;
    let last = partner.next().await;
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
    let request = find()
        .edit("LeafClass", "ObjectRef")
        .cross_gateway()
        .deferred(&two.url);
    gateway.send_as(&pki.client("gw2"), &request).await;
    let asked = registry.next().await;
    assert_eq!(
        asked.attributes("ResponseOption", "returnType"),
        ["LeafClass"]
    );
    assert_eq!(gateway.wait_for_work_item().await["partner"], home(2));
    gateway.decide("release", json!({})).await;
    assert_eq!(two.next().await.attributes("ObjectRef", "home"), [home(1)]);

    registry.set(echo(1));
    for (caller, status) in [("gw2", "Success"), ("gw3", "Failure"), ("gw4", "Success")] {
        let answer = gateway
            .send_as(&pki.client(caller), &retrieve(&[(1, "a")]).cross_gateway())
            .await;
        assert_eq!(answer.status(), status, "{caller}");
    }
}

#[tokio::test]
async fn review_catches_a_request_from_before_it_and_shows_even_a_poor_entry() {
    let registry = Mock::start(|_| Reply::empty(503)).await;
    let partner = Mock::consumer().await;
    let mut gateway = Gateway::with(&[&registry.backend(1), &partner.partner(2)]).await;
    open_work_item(&gateway, &partner, find().edit("LeafClass", "ObjectRef")).await;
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
    assert_eq!(
        gateway.wait_for_work_item().await["documents"][0]["unique_id"],
        "a"
    );
    partner.hears_nothing().await;
    gateway.decide("release", json!({})).await;
    assert_eq!(
        partner.next().await.attributes("ObjectRef", "id"),
        [entry_uuid("a")]
    );
}
