//! The embedded registry and repository: submissions and queries. tests/nist covers much more.

use crate::support::*;

pub fn register(objects: &str) -> Message {
    Message::new("2007:RegisterDocumentSet-b", submission(objects))
}

pub fn relationship(kind: &str, source: &str, target: &str) -> String {
    association(
        &uuid(),
        &format!("urn:ihe:iti:2007:AssociationType:{kind}"),
        &entry_uuid(source),
        &entry_uuid(target),
        "",
    )
}

pub async fn ask(gateway: &Gateway, request: Message) -> Soap {
    post(&gateway.http, &gateway.local("/registry/iti18"), &request).await
}

#[tokio::test]
async fn what_is_provided_survives_sigkill_with_its_hash_size_and_extra_slots() {
    let mut gateway = Gateway::with(&[]).await;
    assert_eq!(
        gateway
            .send(&provide(&["a"], "").edit(&entry_uuid("a"), "symbolic"))
            .await
            .outcome(),
        "Success"
    );
    gateway.restart().await;
    let found = ask(&gateway, find()).await;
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
    assert!(
        !found.xml.contains("symbolic") && found.attributes("ExtrinsicObject", "home").is_empty()
    );
    let without_home = retrieve(&[(1, "a")]).edit(
        "<xds:HomeCommunityId>urn:oid:2.999.1</xds:HomeCommunityId>",
        "",
    );
    assert_eq!(
        post(
            &gateway.http,
            &gateway.local("/registry/iti43"),
            &without_home
        )
        .await
        .documents(),
        ["a"]
    );
}

#[tokio::test]
async fn a_refused_submission_has_its_code_and_changes_nothing() {
    let gateway = Gateway::with(&[]).await;
    gateway.provide(&["old"]).await;
    assert_eq!(
        gateway
            .send(&provide(&["a"], &relationship("RPLC", "a", "old")))
            .await
            .outcome(),
        "Success"
    );
    let new = || provide(&["b"], "");
    for (request, code) in [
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
    ] {
        let answer = gateway.send(&request).await;
        assert!(
            answer.status() == "Failure" && answer.codes().contains(&code.to_owned()),
            "{code}: {:?}",
            answer.errors()
        );
    }
    assert_eq!(
        (
            ask(&gateway, find()).await.entries(),
            gateway.files("registry/files")
        ),
        (vec!["a".into()], 2)
    );
}

/// The request once for each way in which it can name `target` as its community.
fn addressed_to(target: &str, request: impl Fn() -> Message) -> Vec<Message> {
    let block = |attributes: &str| {
        format!(
            "<homeCommunityBlock xmlns='urn:ihe:iti:xdr:2014'{attributes}><homeCommunityId>{target}</homeCommunityId></homeCommunityBlock>"
        )
    };
    let is_removal = request().body.contains("<ObjectRefList>");
    let list = if is_removal {
        "<ObjectRefList>"
    } else {
        "<RegistryObjectList>"
    };
    let object = if is_removal {
        "<ObjectRef "
    } else {
        "<RegistryPackage "
    };
    let mut all = vec![
        request().header(&block("")),
        request().header(&block(" s:mustUnderstand='true'")),
    ];
    if request().body.contains(list) {
        let slots = format!(
            "<rs:RequestSlotList>{}</rs:RequestSlotList>",
            slot("homeCommunityId", target)
        );
        all.push(request().edit(list, &format!("{slots}{list}")));
        all.push(request().edit(object, &format!("{object}home='{target}' ")));
    }
    all
}

/// ITI-86 for these documents, each of community `n`, in the embedded repository.
fn remove_documents(documents: &[(u8, &str)]) -> Message {
    let body = retrieve(documents)
        .body
        .replace(">2.999.2.1<", ">2.999.1.1<")
        .replace("xds:RetrieveDocumentSetRequest", "RemoveDocumentsRequest")
        .replacen('>', " xmlns='urn:ihe:iti:rmd:2017'>", 1);
    Message::new("2017:RemoveDocuments", body)
}

#[tokio::test]
async fn a_change_that_is_meant_for_another_community_is_refused() {
    let gateway = Gateway::with(&[]).await;
    gateway.provide(&["a"]).await;
    let before = ask(&gateway, find())
        .await
        .attributes("ExtrinsicObject", "id");
    let registration = register(&(registered_entry(1, "b") + &member(&entry_uuid("b"), "")));
    let restricted = update(1, "a", 1).edit(" home='urn:oid:2.999.1'", "");
    let removal = format!(
        "<lcm:RemoveObjectsRequest><ObjectRefList><ObjectRef id='{}'/></ObjectRefList></lcm:RemoveObjectsRequest>",
        entry_uuid("a")
    );
    for (route, request) in [
        ("/iti41", provide(&["b"], "")),
        (
            "/iti61",
            Message::new("2010:RegisterOnDemandDocumentEntry", &registration.body),
        ),
        ("/iti42", registration),
        (
            "/iti57",
            Message::new("2010:UpdateDocumentSet", &restricted.body),
        ),
        ("/registry/iti92", restricted),
        ("/iti62", Message::new("2010:DeleteDocumentSet", removal)),
        ("/iti86", remove_documents(&[(1, "a")])),
    ] {
        for request in addressed_to(&home(2), || request.clone()) {
            let answer = post(&gateway.http, &gateway.local(route), &request).await;
            assert_eq!(
                answer.outcome(),
                "Failure XDSUnknownCommunity",
                "{}",
                request.xml()
            );
        }
    }
    let ours_in_the_body = addressed_to(&home(1), || provide(&["b"], ""))
        .pop()
        .unwrap();
    let ambiguous = addressed_to(&home(2), || ours_in_the_body.clone()).remove(0);
    assert_eq!(
        gateway.send(&ambiguous).await.outcome(),
        "Failure XDSUnknownCommunity"
    );
    assert_eq!(
        gateway.send(&remove_documents(&[(2, "a")])).await.outcome(),
        "Failure XDSUnknownCommunity"
    );
    assert_eq!(
        ask(&gateway, find())
            .await
            .attributes("ExtrinsicObject", "id"),
        before
    );
    assert_eq!(gateway.files("registry/files"), 1);

    gateway.provide(&["b"]).await;
    let mixed = remove_documents(&[(2, "a"), (1, "b")]);
    assert_eq!(
        gateway.send(&mixed).await.outcome(),
        "PartialSuccess XDSUnknownCommunity"
    );
    assert_eq!(
        gateway
            .send(&retrieve(&[(1, "a"), (1, "b")]))
            .await
            .documents(),
        ["a"]
    );
}

#[tokio::test]
async fn a_submission_may_name_this_community_or_leave_the_name_empty() {
    let gateway = Gateway::with(&[]).await;
    let elsewhere = format!("<ObjectRef id='{}' home='{}'/>", uuid(), home(2));
    for target in [&home(1), " 2.999.1 ", ""] {
        let request = || provide(&[&uuid()[9..17]], &elsewhere);
        for request in addressed_to(target, request) {
            assert_eq!(
                gateway.send(&request).await.outcome(),
                "Success",
                "{}",
                request.xml()
            );
        }
    }
}

#[tokio::test]
async fn only_listed_patients_are_taken_if_so_configured() {
    let mut gateway = Gateway::with(&["[backend]\npatients = 'listed'"]).await;
    let of = |patient: &str| provide(&[patient], "").edit("TEST-1", patient);
    assert_eq!(
        gateway.send(&of("A")).await.outcome(),
        "Failure XDSUnknownPatientId"
    );
    assert_eq!(gateway.run(&["patients", "add", "A"]).await.0, 1);
    assert_eq!(
        gateway
            .run(&["patients", "add", "A^^^&2.999.9&ISO"])
            .await
            .0,
        0
    );
    assert_eq!(
        gateway
            .act("/patients", json!({"ids": ["B^^^&2.999.9&ISO"]}))
            .await,
        200
    );
    gateway.kill();
    assert_eq!(
        gateway
            .run(&["patients", "add", "C^^^&2.999.9&ISO"])
            .await
            .0,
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
    assert_eq!(
        gateway
            .send(&Message::new(
                "2010:RegisterOnDemandDocumentEntry",
                request.body
            ))
            .await
            .outcome(),
        "Success"
    );
    assert!(gateway.send(&find()).await.entries().is_empty());
    let asked_for = find_with(&[
        ("$XDSDocumentEntryType", ON_DEMAND),
        ("$XDSDocumentEntryCreationTimeFrom", "2030"),
    ]);
    assert_eq!(gateway.send(&asked_for).await.entries(), ["a"]);
    assert_eq!(
        gateway
            .send(&retrieve(&[(1, "a")]).edit(">2.999.1.1<", ">2.999.1.2<"))
            .await
            .documents(),
        ["a"]
    );
}

#[tokio::test]
async fn the_queries_that_start_from_sets_folders_and_references() {
    let gateway = Gateway::with(&[]).await;
    let reference = slot(
        "urn:ihe:iti:xds:2013:referenceIdList",
        "7^^^&amp;2.999.6&amp;ISO^urn:ihe:iti:xds:2013:order",
    );
    let referring = registered_entry(1, "b").replacen("<Slot", &format!("{reference}<Slot"), 1)
        + &member(&entry_uuid("b"), "");
    assert_eq!(
        gateway
            .send(&provide(&["a"], &folder("f", &["a"])))
            .await
            .outcome(),
        "Success"
    );
    assert_eq!(
        gateway
            .send(&register(&referring).edit("20240201", "20250201"))
            .await
            .outcome(),
        "Success"
    );

    let sets = |more| {
        query(
            "f26abbcb-ac74-4422-8a30-edb644bbc1a9",
            None,
            &[
                ("$XDSSubmissionSetPatientId", PATIENT),
                ("$XDSSubmissionSetStatus", APPROVED),
                more,
            ],
        )
    };
    let by_reference = |value| {
        find_with(&[("$XDSDocumentEntryReferenceIdList", value)])
            .edit(FIND_DOCUMENTS, "12941a89-e02e-4be5-967c-ce4bfc8fe492")
    };
    let in_folder = |more| {
        query(
            "b909a503-523d-4517-8acf-8e5834dfc4c7",
            None,
            &[("$XDSFolderUniqueId", "f"), more],
        )
    };
    // Entries, packages and associations.
    for (request, counts) in [
        (
            sets(("$XDSSubmissionSetSourceId", "('2.999.7')")),
            [0, 2, 0],
        ),
        (
            sets(("$XDSSubmissionSetSubmissionTimeTo", "20250201")),
            [0, 1, 0],
        ),
        (
            sets(("$XDSSubmissionSetContentType", "('other^^2.999.8')")),
            [0, 0, 0],
        ),
        (by_reference("('7^^^%')"), [1, 0, 0]),
        (by_reference("('8^^^%')"), [0, 0, 0]),
        (
            in_folder(("$XDSDocumentEntryFormatCode", "('format^^2.999.8')")),
            [1, 1, 1],
        ),
        (
            in_folder(("$XDSDocumentEntryFormatCode", "('format^^2.999.0')")),
            [0, 1, 0],
        ),
        (
            query(
                "bab9529a-4a10-40b3-a01f-f68a615d247a",
                None,
                &[("$XDSDocumentEntryUniqueId", "a")],
            ),
            [1, 0, 2],
        ),
    ] {
        let answer = ask(&gateway, request.clone()).await;
        let found = ["ExtrinsicObject", "RegistryPackage", "Association"]
            .map(|name| answer.attributes(name, "id").len());
        assert_eq!(
            (answer.outcome().as_str(), found),
            ("Success", counts),
            "{}",
            request.body
        );
    }
    for (request, code) in [
        (
            query("00000000-0000-0000-0000-000000000000", None, &[]),
            "XDSUnknownStoredQuery",
        ),
        (
            query(GET_DOCUMENTS, None, &[]),
            "XDSStoredQueryMissingParam",
        ),
        (
            query(
                GET_DOCUMENTS,
                None,
                &[
                    ("$XDSDocumentEntryUniqueId", "a"),
                    ("$XDSDocumentEntryLogicalID", "b"),
                ],
            ),
            "XDSStoredQueryParamNumber",
        ),
        (
            find_with(&[("$XDSDocumentEntryCreationTimeTo", "soon")]),
            "XDSRegistryError",
        ),
    ] {
        assert_eq!(
            ask(&gateway, request).await.outcome(),
            format!("Failure {code}")
        );
    }
}

#[tokio::test]
async fn a_parameter_may_repeat_only_where_that_means_and() {
    const ENTRY_STATUS: (&str, &str) = ("$XDSDocumentEntryStatus", APPROVED);
    const SET_STATUS: (&str, &str) = ("$XDSSubmissionSetStatus", APPROVED);
    const FOLDER_STATUS: (&str, &str) = ("$XDSFolderStatus", APPROVED);
    const ENTRY_TYPE: (&str, &str) = (
        "$XDSDocumentEntryType",
        "urn:uuid:7edca82f-054d-47f2-a032-9b2a5b5186c1",
    );
    const ENTRY: (&str, &str) = ("$XDSDocumentEntryUniqueId", "a");
    const ENTRY_PATIENT: (&str, &str) = ("$XDSDocumentEntryPatientId", PATIENT);
    const FOLDER: (&str, &str) = ("$XDSFolderUniqueId", "f");
    const UUID: (&str, &str) = ("$uuid", "urn:uuid:00000000-0000-0000-0000-000000000061");
    const CONFIDENTIALITY: (&str, &str) =
        ("$XDSDocumentEntryConfidentialityCode", "normal^^2.999.8");
    const EVENT: (&str, &str) = ("$XDSDocumentEntryEventCodeList", "event^^2.999.8");
    const REFERENCE: (&str, &str) = ("$XDSDocumentEntryReferenceIdList", "7^^^%");
    const TOPIC: (&str, &str) = ("$XDSFolderCodeList", "topic^^2.999.8");
    let class = ("$XDSDocumentEntryClassCode", "class^^2.999.8");
    let queries: [(&str, &[(&str, &str)]); 16] = [
        (
            FIND_DOCUMENTS,
            &[
                ENTRY_PATIENT,
                ENTRY_STATUS,
                ENTRY_TYPE,
                class,
                CONFIDENTIALITY,
                EVENT,
            ],
        ),
        (
            "12941a89-e02e-4be5-967c-ce4bfc8fe492",
            &[ENTRY_PATIENT, ENTRY_STATUS, REFERENCE],
        ),
        (
            "f26abbcb-ac74-4422-8a30-edb644bbc1a9",
            &[("$XDSSubmissionSetPatientId", PATIENT), SET_STATUS],
        ),
        (
            "958f3006-baad-4929-a4de-ff1114824431",
            &[("$XDSFolderPatientId", PATIENT), FOLDER_STATUS, TOPIC],
        ),
        (
            "10b545ea-725c-446d-9b95-8aeb444eddf3",
            &[
                ("$patientId", PATIENT),
                ENTRY_STATUS,
                SET_STATUS,
                FOLDER_STATUS,
                ENTRY_TYPE,
            ],
        ),
        (GET_DOCUMENTS, &[ENTRY, ("$MetadataLevel", "1")]),
        (GET_DOCUMENTS, &[("$XDSDocumentEntryEntryUUID", UUID.1)]),
        (GET_DOCUMENTS, &[("$XDSDocumentEntryLogicalID", UUID.1)]),
        ("5737b14c-8a1a-4539-b659-e03a34a5e1e4", &[FOLDER]),
        (
            "a7ae438b-4bc2-4642-93e9-be891f7bb155",
            &[UUID, ("$XDSAssociationStatus", APPROVED)],
        ),
        ("bab9529a-4a10-40b3-a01f-f68a615d247a", &[ENTRY]),
        ("51224314-5390-4169-9b91-b1980040715a", &[UUID]),
        (
            "e8e3cb2c-e39c-46b9-99e4-c12f57260b83",
            &[("$XDSSubmissionSetUniqueId", "2.999.5"), ENTRY_TYPE],
        ),
        (
            "b909a503-523d-4517-8acf-8e5834dfc4c7",
            &[FOLDER, ENTRY_TYPE, CONFIDENTIALITY],
        ),
        ("10cae35a-c7f9-4cf5-b61e-fc3278ffb578", &[ENTRY]),
        (
            "d90e5407-b356-4d91-a89f-873917b4b0e6",
            &[ENTRY, ("$AssociationTypes", HAS_MEMBER), ENTRY_TYPE],
        ),
    ];
    let gateway = Gateway::with(&[]).await;
    assert_eq!(
        gateway
            .send(&provide(&["a"], &folder("f", &["a"])))
            .await
            .outcome(),
        "Success"
    );
    for (id, slots) in queries {
        assert_eq!(
            ask(&gateway, query(id, None, slots)).await.outcome(),
            "Success",
            "{id}"
        );
        for repeated in slots {
            let may_repeat = [CONFIDENTIALITY, EVENT, REFERENCE, TOPIC].contains(repeated);
            let expected = if may_repeat {
                "Success"
            } else {
                "Failure XDSStoredQueryParamNumber"
            };
            let request = query(id, None, &[slots, &[*repeated]].concat());
            assert_eq!(
                ask(&gateway, request).await.outcome(),
                expected,
                "{id} {repeated:?}"
            );
        }
    }
    let both_codes = find_with(&[CONFIDENTIALITY, (CONFIDENTIALITY.0, "restricted^^2.999.8")]);
    assert!(ask(&gateway, both_codes).await.entries().is_empty());
}
