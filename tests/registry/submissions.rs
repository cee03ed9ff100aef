//! What the embedded registry and repository accept, keep and refuse.

use crate::support::*;

#[tokio::test]
async fn what_is_provided_survives_sigkill_with_its_hash_size_and_extra_slots() {
    let mut gateway = Gateway::with(&[]).await;
    let answer = gateway
        .send(&provide(&["a"], "").edit(&entry_uuid("a"), "symbolic"))
        .await;
    assert_eq!(answer.outcome(), "Success");
    gateway.restart().await;
    let found = gateway.query_registry(&find()).await;
    let slots = ["hash", "size", "repositoryUniqueId", "urn:example:extra"]
        .map(|name| found.slot(name).unwrap().concat());
    assert_eq!(
        slots,
        [
            "8f3f7818f4609f9c2b0bf304e2d4c99228520f54",
            "20",
            "2.999.1.1",
            "kept"
        ]
    );
    assert!(!found.xml.contains("symbolic"));
    assert!(found.attributes("ExtrinsicObject", "home").is_empty());
    let without_home = retrieve(&[(1, "a")]).edit(
        "<xds:HomeCommunityId>urn:oid:2.999.1</xds:HomeCommunityId>",
        "",
    );
    let answer = post(
        &gateway.http,
        &gateway.local_url("/registry/iti43"),
        &without_home,
    )
    .await;
    assert_eq!(answer.documents(), ["a"]);
}

#[tokio::test]
async fn a_refused_submission_has_its_code_and_changes_nothing() {
    let gateway = Gateway::with(&[]).await;
    gateway.provide(&["old"]).await;
    let response = gateway
        .send(&provide(&["a"], &relationship("RPLC", "a", "old")))
        .await;
    assert_eq!(response.outcome(), "Success");
    let new = || provide(&["b"], "");
    let cases = [
        (
            new().edit("20240131", "2024-01-31"),
            "XDSRegistryMetadataError",
        ),
        (
            new().edit("urn:example:extra", "extra"),
            "XDSRegistryMetadataError",
        ),
        (
            new().edit(&entry_uuid("b"), &entry_uuid("a")),
            "XDSRegistryMetadataError",
        ),
        (
            new().edit("'set' value='TEST-1", "'set' value='TEST-2"),
            "XDSPatientIdDoesNotMatch",
        ),
        (new().edit("value='b'", "value='a'"), "XDSNonIdenticalHash"),
        (
            new().edit("</xds:Document>", "!</xds:Document>"),
            "XDSMissingDocument",
        ),
        (
            provide(&["b", "c"], "").edit("value='c'", "value='b'"),
            "XDSRegistryDuplicateUniqueIdInMessage",
        ),
        (
            provide(
                &["b"],
                &folder("a", &[]).replace(&entry_uuid("a"), "folder"),
            ),
            "XDSDuplicateUniqueIdInRegistry",
        ),
        (
            provide(&["b"], &relationship("APND", "b", "absent")),
            "UnresolvedReferenceException",
        ),
        (
            provide(&["b"], &relationship("RPLC", "b", "old")),
            "XDSRegistryDeprecatedDocumentError",
        ),
    ];
    for (request, code) in cases {
        let answer = gateway.send(&request).await;
        assert!(
            answer.status() == "Failure" && answer.codes().contains(&code.to_owned()),
            "{code}: {:?}",
            answer.errors()
        );
    }
    assert_eq!(
        (
            gateway.query_registry(&find()).await.entries(),
            gateway.count_files("registry/files")
        ),
        (vec!["a".into()], 2)
    );
}

#[tokio::test]
async fn only_listed_patients_are_taken_if_so_configured() {
    let mut gateway = Gateway::with(&["[backend]\npatients = 'listed'"]).await;
    let of = |patient: &str| provide(&[patient], "").edit("TEST-1", patient);
    assert_eq!(
        gateway.send(&of("A")).await.outcome(),
        "Failure XDSUnknownPatientId"
    );
    assert_eq!(gateway.run(&["patients", "add", "A"]).await.code, 1);
    assert_eq!(
        gateway
            .run(&["patients", "add", "A^^^&2.999.9&ISO"])
            .await
            .code,
        0
    );
    let status = gateway
        .post_json("/patients", json!({"ids": ["B^^^&2.999.9&ISO"]}))
        .await;
    assert_eq!(status, 200);
    gateway.kill();
    assert_eq!(
        gateway
            .run(&["patients", "add", "C^^^&2.999.9&ISO"])
            .await
            .code,
        0,
        "it works without a running gateway"
    );
    gateway.start().await;
    for patient in ["A", "B", "C"] {
        assert_eq!(gateway.send(&of(patient)).await.outcome(), "Success");
    }
}

#[tokio::test]
async fn an_on_demand_entry_is_found_only_when_asked_for_and_retrieved_from_its_source() {
    const ON_DEMAND: &str = "urn:uuid:34268e47-fdf5-41a6-ba33-82133c465248";
    let source = Mock::start(|request| {
        says(1, &["a"])
            .response(request)
            .edit(">2.999.1.1<", ">2.999.1.2<")
    })
    .await;
    let gateway = Gateway::with(&[&format!(
        "[backend]\nrepositories = {{ '2.999.1.2' = '{}' }}",
        source.url
    )])
    .await;
    let objects = entry("a").replace(
        &slot("creationTime", "20240131"),
        &slot("repositoryUniqueId", "2.999.1.2"),
    ) + &member(&entry_uuid("a"), "");
    let request =
        register(&objects).edit("urn:uuid:7edca82f-054d-47f2-a032-9b2a5b5186c1", ON_DEMAND);
    assert_eq!(gateway.send(&request).await.status(), "Failure");
    let answer = gateway
        .send(&Message::new(
            "2010:RegisterOnDemandDocumentEntry",
            request.body,
        ))
        .await;
    assert_eq!(answer.outcome(), "Success");
    assert!(gateway.send(&find()).await.entries().is_empty());
    let asked_for = find_with(&[
        ("$XDSDocumentEntryType", ON_DEMAND),
        ("$XDSDocumentEntryCreationTimeFrom", "2030"),
    ]);
    assert_eq!(gateway.send(&asked_for).await.entries(), ["a"]);
    let answer = gateway
        .send(&retrieve(&[(1, "a")]).edit(">2.999.1.1<", ">2.999.1.2<"))
        .await;
    assert_eq!(answer.documents(), ["a"]);
}
