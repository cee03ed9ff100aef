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
    let response = gateway.send(&provide(&["a"], &folder("f", &["a"]))).await;
    assert_eq!(response.outcome(), "Success");
    let response = gateway
        .send(&register(&referring).edit("20240201", "20250201"))
        .await;
    assert_eq!(response.outcome(), "Success");

    let sets = |more| {
        query(
            FIND_SUBMISSION_SETS,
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
            .edit(FIND_DOCUMENTS, FIND_DOCUMENTS_BY_REFERENCE_ID)
    };
    let in_folder = |more| {
        query(
            GET_FOLDER_AND_CONTENTS,
            None,
            &[("$XDSFolderUniqueId", "f"), more],
        )
    };
    // The counts are of entries, packages and associations.
    let cases = [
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
                GET_DOCUMENTS_AND_ASSOCIATIONS,
                None,
                &[("$XDSDocumentEntryUniqueId", "a")],
            ),
            [1, 0, 2],
        ),
    ];
    for (request, counts) in cases {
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
    let cases = [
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
    ];
    for (request, code) in cases {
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
    const SOME_ID: &str = "urn:uuid:00000000-0000-0000-0000-000000000061";
    const UUID: (&str, &str) = ("$uuid", SOME_ID);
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
            FIND_DOCUMENTS_BY_REFERENCE_ID,
            &[ENTRY_PATIENT, ENTRY_STATUS, REFERENCE],
        ),
        (
            FIND_SUBMISSION_SETS,
            &[("$XDSSubmissionSetPatientId", PATIENT), SET_STATUS],
        ),
        (
            FIND_FOLDERS,
            &[("$XDSFolderPatientId", PATIENT), FOLDER_STATUS, TOPIC],
        ),
        (
            GET_ALL,
            &[
                ("$patientId", PATIENT),
                ENTRY_STATUS,
                SET_STATUS,
                FOLDER_STATUS,
                ENTRY_TYPE,
            ],
        ),
        (GET_DOCUMENTS, &[ENTRY, ("$MetadataLevel", "1")]),
        (GET_DOCUMENTS, &[("$XDSDocumentEntryEntryUUID", SOME_ID)]),
        (GET_DOCUMENTS, &[("$XDSDocumentEntryLogicalID", SOME_ID)]),
        (GET_FOLDERS, &[FOLDER]),
        (
            GET_ASSOCIATIONS,
            &[UUID, ("$XDSAssociationStatus", APPROVED)],
        ),
        (GET_DOCUMENTS_AND_ASSOCIATIONS, &[ENTRY]),
        (GET_SUBMISSION_SETS, &[UUID]),
        (
            GET_SUBMISSION_SET_AND_CONTENTS,
            &[("$XDSSubmissionSetUniqueId", "2.999.5"), ENTRY_TYPE],
        ),
        (
            GET_FOLDER_AND_CONTENTS,
            &[FOLDER, ENTRY_TYPE, CONFIDENTIALITY],
        ),
        (GET_FOLDERS_FOR_DOCUMENT, &[ENTRY]),
        (
            GET_RELATED_DOCUMENTS,
            &[ENTRY, ("$AssociationTypes", HAS_MEMBER), ENTRY_TYPE],
        ),
    ];
    let gateway = Gateway::with(&[]).await;
    let response = gateway.send(&provide(&["a"], &folder("f", &["a"]))).await;
    assert_eq!(response.outcome(), "Success");
    for (id, slots) in queries {
        let answer = gateway.query_registry(&query(id, None, slots)).await;
        assert_eq!(answer.outcome(), "Success", "{id}");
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
    let both_codes = find_with(&[
        CONFIDENTIALITY,
        (
            "$XDSDocumentEntryConfidentialityCode",
            "restricted^^2.999.8",
        ),
    ]);
    let answer = gateway.query_registry(&both_codes).await;
    assert!(answer.entries().is_empty());
}
