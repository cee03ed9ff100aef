//! Staff release exactly what they were shown and ticked.

use super::*;

/// Registers the document `unique_id` for the other patient.
async fn provide_for_q(gateway: &Gateway, unique_id: &str) {
    let answer = gateway
        .send(&provide(&[unique_id], "").edit(PATIENT, OTHER_PATIENT))
        .await;
    assert_eq!(answer.outcome(), "Success");
}

/// An xds backend that has `a` for one patient and `q` for another, and returns both entries at once.
async fn backend_with_two_patients() -> Mock {
    Mock::start(|request| {
        if request.is_mtom() {
            return echo(1)(request);
        }
        with_objects(
            says(1, &[]).response(request),
            &(entry_of(1, "a", PATIENT) + &entry_of(1, "q", OTHER_PATIENT)),
        )
    })
    .await
}

#[tokio::test]
async fn each_requested_document_is_shown_and_audited_under_its_own_patient() {
    let backend = backend_with_two_patients().await;
    for table in [String::new(), backend.backend(1)] {
        let (gateway, partner) = responding("review", &table).await;
        if table.is_empty() {
            gateway.provide(&["a"]).await;
            provide_for_q(&gateway, "q").await;
        }
        let path = open_item(&gateway, &partner, retrieve(&[(1, "a"), (1, "q")])).await;
        let item = gateway.get(&path).await;
        assert!(
            item["patient"].is_null() && item["problems"] == json!([]),
            "{item}"
        );
        assert_eq!(
            [
                &item["documents"][0]["patient"],
                &item["documents"][1]["patient"]
            ],
            [P, Q]
        );
        assert_eq!(item["documents"][1]["title"], "Title of q");
        let shown = gateway
            .command(&format!("work show {}", &path[6..]), 0)
            .await;
        assert!(
            shown
                .lines()
                .any(|line| line.contains(Q) && line.contains("Title of q")),
            "{shown}"
        );
        let page = Session::open(&gateway, "staff").await.get(&path).await.body;
        assert!(
            page.contains("2 different patients") && page.contains("TEST-2"),
            "{page}"
        );

        gateway.decide("release", json!({})).await;
        assert_eq!(partner.next().await.documents(), ["a", "q"]);
        for what in ["Viewed", "released", "Deferred Results"] {
            let of_q = gateway.records_with(&[what, &object_id("q")]);
            let is_true = |record: &String| {
                record.contains(&object_id(OTHER_PATIENT)) && !record.contains(&object_id("a"))
            };
            assert!(
                !of_q.is_empty() && of_q.iter().all(is_true),
                "{what}: {of_q:?}"
            );
        }
    }
}

#[tokio::test]
async fn a_look_up_that_fails_is_shown_as_a_problem() {
    let backend = Mock::start(|request| {
        if request.is_mtom() {
            return echo(1)(request);
        }
        says(1, &[]).error("XDSRegistryError", "").response(request)
    })
    .await;
    let (gateway, partner) = responding("review", &backend.backend(1)).await;
    let path = open_item(&gateway, &partner, retrieve(&[(1, "a")])).await;
    assert!(
        gateway.get(&path).await["problems"][0]
            .as_str()
            .unwrap()
            .contains("could not be looked up")
    );
}

#[tokio::test]
async fn a_page_that_could_not_list_the_documents_releases_nothing() {
    let (gateway, partner) = responding("review", "").await;
    gateway.provide(&["a", "b"]).await;
    let path = open_item(&gateway, &partner, find()).await;
    let staff = Session::open(&gateway, "staff").await;
    std::fs::rename(gateway.path("data/exchanges/files"), gateway.path("away")).unwrap();
    let page = staff.get(&path).await.body;
    std::fs::rename(gateway.path("away"), gateway.path("data/exchanges/files")).unwrap();

    assert_eq!(
        staff
            .post(&path, &[("action", "release"), ("frozen", "yes")])
            .await,
        400
    );
    partner.hears_nothing().await;
    assert!(page.contains("could not be listed"), "{page}");
    assert!(
        !page.contains("No document matches") && !page.contains("Release ticked"),
        "{page}"
    );
}

#[tokio::test]
async fn an_item_without_documents_can_be_finished() {
    let (gateway, partner) = responding("review", "").await;
    let path = open_item(&gateway, &partner, find()).await;
    let staff = Session::open(&gateway, "staff").await;
    assert!(staff.get(&path).await.body.contains("No document matches"));
    assert_eq!(staff.post(&path, &[("action", "release")]).await, 303);
    assert_eq!(partner.next().await.outcome(), "Success");
}

#[tokio::test]
async fn a_version_that_is_not_ticked_stays_back() {
    let (gateway, partner) = responding("review", "").await;
    gateway
        .send(&provide(&["a"], "").edit("Title of a", "HIV test"))
        .await;
    assert_eq!(gateway.send(&update(1, "a", 1)).await.outcome(), "Success");
    let staff = Session::open(&gateway, "staff").await;
    let history = || {
        query(
            GET_DOCUMENTS,
            Some(1),
            &[
                ("$XDSDocumentEntryUniqueId", "('a')"),
                ("$MetadataLevel", "2"),
            ],
        )
    };
    for is_console in [true, false] {
        let path = open_item(&gateway, &partner, history()).await;
        if is_console {
            let corrected = box_of(&staff.get(&path).await.body, "Title of a");
            assert_eq!(
                staff
                    .post(&path, &[("action", "release"), ("only", &corrected)])
                    .await,
                303
            );
        } else {
            assert_eq!(gateway.decide("release", json!({"only": ["a"]})).await, 200);
        }
        let last = partner.next().await;
        assert!(
            last.entries() == ["a"] && !last.xml.contains("HIV test"),
            "{}",
            last.xml
        );
        assert_eq!(last.outcome(), "PartialSuccess XDSRegistryError");
    }
}

#[tokio::test]
async fn a_row_that_has_changed_since_it_was_shown_is_not_released() {
    for policy in ["review", "archive"] {
        let (gateway, partner) = responding(policy, "").await;
        if policy == "review" {
            gateway.provide(&["a"]).await;
        }
        let path = open_item(&gateway, &partner, find()).await;
        if policy == "archive" {
            gateway.provide(&["a"]).await;
        }
        let staff = Session::open(&gateway, "staff").await;
        let shown = box_of(&staff.get(&path).await.body, "Title of a");
        gateway
            .send(&update(1, "a", 1).edit("Title of a", "HIV test"))
            .await;
        assert_eq!(
            staff
                .post(&path, &[("action", "release"), ("only", &shown)])
                .await,
            400,
            "{policy}"
        );
        partner.hears_nothing().await;
    }
}

#[tokio::test]
async fn an_entry_that_was_deprecated_since_is_not_sent_as_approved() {
    let (gateway, partner) = responding("review", "").await;
    gateway.provide(&["a", "b", "c"]).await;
    let path = open_item(&gateway, &partner, find()).await;
    gateway
        .decide("release", json!({"only": ["a"], "more": true}))
        .await;
    assert_eq!(partner.next().await.entries(), ["a"]);
    for unique_id in ["a", "b"] {
        assert_eq!(
            gateway.send(&update(1, unique_id, 1)).await.outcome(),
            "Success"
        );
    }
    let documents = gateway.get(&path).await["documents"].take();
    let b = documents
        .as_array()
        .unwrap()
        .iter()
        .find(|document| document["unique_id"] == "b")
        .unwrap();
    assert_eq!([&b["available"], &b["withdrawn"]], [false, true]);

    gateway.decide("revise", json!({"reason": "soon"})).await;
    assert!(partner.next().await.entries().is_empty());
    gateway.decide("release", json!({})).await;
    let last = partner.next().await;
    assert_eq!(last.entries(), ["c"]);
    assert_eq!(last.status(), "PartialSuccess");
    assert!(last.xml.contains("ask again"));
    let answer = gateway.send(&retrieve(&[(1, "b")]).cross_gateway()).await;
    assert_eq!(answer.status(), "Failure");
}

#[tokio::test]
async fn a_release_waits_for_a_backend_that_fails_unless_the_assertion_may_have_expired() {
    let registry = Mock::saying(says(1, &["a"])).await;
    let (gateway, partner) = responding("review", &registry.backend(1)).await;
    open_item(&gateway, &partner, find()).await;
    registry.set(|request| says(1, &[]).error("XDSRegistryError", "").response(request));
    assert_eq!(gateway.decide("release", json!({})).await, 502);
    registry.set(|_| fault("Sender", "no"));
    assert_eq!(gateway.decide("release", json!({})).await, 502);

    registry.set(|request| says(1, &["a"]).response(request));
    open_item(
        &gateway,
        &partner,
        find().with_assertion(&Pki::new().user()),
    )
    .await;
    registry.set(|_| Reply::empty(503));
    assert_eq!(gateway.decide("release", json!({})).await, 502);
    registry.set(|_| fault("Sender", "the assertion has expired"));
    assert_eq!(gateway.decide("release", json!({})).await, 200);
    let last = partner.next().await;
    assert_eq!(last.entries(), ["a"]);
    assert!(last.errors()[0].context.contains("could not confirm"));
}

#[tokio::test]
async fn a_held_entry_that_is_now_another_patients_or_missing_beside_an_error_is_not_released() {
    let registry = Mock::saying(says(1, &[])).await;
    let (gateway, partner) = responding("review", &registry.backend(1)).await;
    let answer_with = |said: MockAnswer, objects: String| {
        registry.set(move |it| with_objects(said.response(it), &objects))
    };
    let failing = says(1, &[])
        .error("XDSRegistryError", "")
        .status("PartialSuccess");
    for (said, b) in [
        (says(1, &[]), entry_of(1, "b", OTHER_PATIENT)),
        (failing, String::new()),
    ] {
        answer_with(
            says(1, &[]),
            entry_of(1, "a", PATIENT) + &entry_of(1, "b", PATIENT),
        );
        open_item(&gateway, &partner, find()).await;
        answer_with(said, entry_of(1, "a", PATIENT) + &b);
        gateway.decide("release", json!({})).await;
        let last = partner.next().await;
        assert!(
            last.entries() == ["a"] && last.status() == "PartialSuccess",
            "{}",
            last.xml
        );
        let answer = gateway.send(&retrieve(&[(1, "b")]).cross_gateway()).await;
        assert_eq!(answer.codes(), ["XDSDocumentUniqueIdError"]);
    }
}

#[tokio::test]
async fn a_folder_is_shown_and_audited_under_its_own_patient() {
    let (gateway, partner) = responding("review", "").await;
    gateway.send(&provide(&["a"], &folder("f", &["a"]))).await;
    let path = open_item(
        &gateway,
        &partner,
        query(GET_FOLDERS, Some(1), &[("$XDSFolderUniqueId", "('f')")]),
    )
    .await;
    assert_eq!(gateway.get(&path).await["patient"], P);
    let staff = Session::open(&gateway, "staff").await;
    let page = staff.get(&path).await.body;
    assert!(page.contains("A folder"), "{page}");
    let others = text_between(&page, r#"name="others" value=""#, "\"").unwrap();
    assert_eq!(
        staff
            .post(
                &path,
                &[("action", "release"), ("others", "as shown earlier")]
            )
            .await,
        400
    );
    assert_eq!(
        staff
            .post(&path, &[("action", "release"), ("others", others)])
            .await,
        303
    );
    assert!(partner.next().await.xml.contains("A folder"));
    for what in ["Viewed", "released"] {
        assert!(
            !gateway
                .records_with(&[what, &object_id("f"), &object_id(PATIENT)])
                .is_empty(),
            "{what}"
        );
    }
}

#[tokio::test]
async fn under_review_a_partner_updates_only_what_was_released_to_it() {
    let partner = Mock::consumer().await;
    let gateway = Gateway::with(&[&partner.partner(2), "[responding]\nanswer = 'review'"]).await;
    gateway.provide(&["a", "secret"]).await;
    open_item(&gateway, &partner, find()).await;
    gateway.decide("release", json!({"only": ["a"]})).await;
    let url = gateway.partner_url("/iti92");
    let replacement = association(
        &uuid(),
        "urn:ihe:iti:2007:AssociationType:RPLC",
        "set",
        &entry_uuid("secret"),
        "",
    );
    let mut refusals = Vec::new();
    for request in [
        update(1, "secret", 1),
        update(1, "secret", 7),
        update(1, "guessed", 1),
        update(1, "secret", 1).edit(PATIENT, OTHER_PATIENT),
        update(1, "a", 1).edit(&entry_uuid("a"), &entry_uuid("secret")),
        update(1, "a", 1).edit(&entry_uuid("a"), &entry_uuid("guessed")),
        update(1, "a", 1).edit(
            "</RegistryObjectList>",
            &(replacement + "</RegistryObjectList>"),
        ),
    ] {
        let answer = post(&gateway.http, &url, &request).await;
        assert_eq!(answer.outcome(), "Failure LocalPolicyRestrictionError");
        refusals.push(answer.errors().remove(0).context);
    }
    refusals.dedup();
    assert_eq!(refusals.len(), 1);
    for version in [1, 2] {
        let response = post(&gateway.http, &url, &update(1, "a", version)).await;
        assert_eq!(response.outcome(), "Success");
    }
    assert_eq!(
        gateway.send(&update(1, "secret", 1)).await.outcome(),
        "Success",
        "it is still at version 1"
    );

    assert_eq!(gateway.send(&update(1, "a", 3)).await.outcome(), "Success");
    let unseen = post(&gateway.http, &url, &update(1, "a", 4)).await;
    assert_eq!(
        unseen.outcome(),
        "Failure LocalPolicyRestrictionError",
        "that version was never released"
    );
}

#[tokio::test]
async fn an_update_whose_header_names_another_community_is_refused() {
    let gateway = Gateway::with(&[]).await;
    gateway.provide(&["a"]).await;
    let header = format!(
        "<homeCommunityBlock xmlns='urn:ihe:iti:xdr:2014'><homeCommunityId>{}</homeCommunityId></homeCommunityBlock>",
        home(2)
    );
    for url in [gateway.local_url("/iti92"), gateway.partner_url("/iti92")] {
        let answer = post(&gateway.http, &url, &update(1, "a", 1).header(&header)).await;
        assert_eq!(answer.outcome(), "Failure XDSUnknownCommunity");
    }
}

#[tokio::test]
async fn the_button_that_enter_presses_releases_nothing() {
    let (gateway, partner) = responding("review", "").await;
    gateway.provide(&["a"]).await;
    let path = open_item(&gateway, &partner, find()).await;
    let page = Session::open(&gateway, "staff").await.get(&path).await.body;
    let form = page
        .split("<form")
        .find(|form| form.contains(r#"name="only""#))
        .unwrap();
    let (_, first_button) = form.split_once("<button").unwrap();
    assert!(
        first_button.starts_with(r#" formmethod="dialog""#),
        "{form}"
    );
}
