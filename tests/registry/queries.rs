//! The stored queries of the embedded registry.

use crate::support::*;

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
        let answer = gateway.query_registry(&request).await;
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
            gateway.query_registry(&request).await.outcome(),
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
            gateway
                .query_registry(&query(id, None, slots))
                .await
                .outcome(),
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
                gateway.query_registry(&request).await.outcome(),
                expected,
                "{id} {repeated:?}"
            );
        }
    }
    let both_codes = find_with(&[CONFIDENTIALITY, (CONFIDENTIALITY.0, "restricted^^2.999.8")]);
    assert!(
        gateway
            .query_registry(&both_codes)
            .await
            .entries()
            .is_empty()
    );
}
