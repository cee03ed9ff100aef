//! Versioned metadata: ITI-92, ITI-57, and removal.

use crate::support::*;

const OFFLINE: &str = "urn:ihe:iti:2010:DocumentAvailability:Offline";

/// An Update Document Set request with these objects.
fn iti_57(objects: &str) -> Message {
    Message::new("2010:UpdateDocumentSet", submission(objects))
}

/// A new version with this symbolic id, and its membership.
fn successor(unique_id: &str, previous: u32, annotations: &str) -> String {
    let lid = entry_uuid(unique_id);
    let entry = registered_entry(1, unique_id)
        .replace(&lid, unique_id)
        .replace("<ExtrinsicObject", &format!("<ExtrinsicObject lid='{lid}'"));
    entry
        + &member(
            unique_id,
            &(slot("PreviousVersion", &previous.to_string()) + annotations),
        )
}

/// The association that asks to change the status of the object `target`.
fn status_change(target: &str, from: &str, to: &str) -> String {
    association(
        &uuid(),
        "urn:ihe:iti:2010:AssociationType:UpdateAvailabilityStatus",
        "set",
        target,
        &(slot("OriginalStatus", from) + &slot("NewStatus", to)),
    )
}

/// Every version of an entry, as `1 Deprecated, 2 Approved`.
async fn history(gateway: &Gateway, unique_id: &str) -> String {
    let logical_id = entry_uuid(unique_id);
    let parameters = [
        ("$XDSDocumentEntryLogicalID", logical_id.as_str()),
        ("$MetadataLevel", "2"),
    ];
    let request = query(GET_DOCUMENTS, None, &parameters);
    let found = gateway.query_registry(&request).await;
    let versions = found.attributes("VersionInfo", "versionName");
    let statuses = found.attributes("ExtrinsicObject", "status");
    let mut history = Vec::new();
    for (version, status) in versions.iter().zip(&statuses) {
        history.push(format!("{version} {}", status.rsplit(':').next().unwrap()));
    }
    history.join(", ")
}

/// A gateway whose registry has these documents and further objects, and two attributes that may not change.
async fn registry_with(unique_ids: &[&str], more: &str) -> Gateway {
    let gateway = Gateway::with(&["[backend]\nlocked = ['urn:example:extra', 'typeCode']"]).await;
    assert_eq!(
        gateway.send(&provide(unique_ids, more)).await.outcome(),
        "Success"
    );
    gateway
}

async fn assert_succeeds(gateway: &Gateway, request: Message) {
    let answer = gateway.send(&request).await;
    assert!(answer.outcome() == "Success", "{:?}", answer.errors());
}

#[tokio::test]
async fn use_case_change_demographics() {
    let gateway = registry_with(&["a"], "").await;
    assert_succeeds(
        &gateway,
        iti_57(&successor("a", 1, "")).edit("Testpatient^Tess", "Testpatient^Theresa"),
    )
    .await;
    let answer = gateway.query_registry(&find()).await;
    assert_eq!(
        answer.slot("sourcePatientInfo").unwrap(),
        ["PID-5|Testpatient^Theresa"]
    );
    assert_eq!(history(&gateway, "a").await, "1 Deprecated, 2 Approved");
}

#[tokio::test]
async fn use_case_change_confidentiality() {
    let mut gateway = registry_with(&["a"], "").await;
    assert_succeeds(&gateway, update(1, "a", 1).edit("'normal'", "'restricted'")).await;
    gateway.restart().await;
    for (code, found) in [("normal", 0), ("restricted", 1)] {
        let request = find_with(&[(
            "$XDSDocumentEntryConfidentialityCode",
            &format!("{code}^^2.999.8"),
        )]);
        let answer = gateway.query_registry(&request).await;
        assert_eq!(answer.entries().len(), found);
    }
}

#[tokio::test]
async fn use_case_deprecate_without_replacing() {
    let gateway = registry_with(&["a"], "").await;
    let deprecate = || iti_57(&status_change(&entry_uuid("a"), APPROVED, DEPRECATED));
    assert_succeeds(&gateway, deprecate()).await;
    assert!(gateway.query_registry(&find()).await.entries().is_empty());
    let answer = gateway
        .query_registry(&find().edit(APPROVED, DEPRECATED))
        .await;
    assert_eq!(answer.entries(), ["a"]);
    assert_eq!(
        gateway.send(&deprecate()).await.outcome(),
        "Failure XDSMetadataUpdateError"
    );
    // A restricted update may mend a deprecated entry, which stays deprecated.
    assert_succeeds(&gateway, update(1, "a", 1)).await;
    assert_eq!(history(&gateway, "a").await, "1 Deprecated, 2 Deprecated");
}

#[tokio::test]
async fn use_case_take_offline_and_back() {
    let gateway = registry_with(&["a"], "").await;
    let availability = slot("documentAvailability", OFFLINE);
    let offline = successor("a", 1, "").replacen("<Slot", &format!("{availability}<Slot"), 1);
    assert_succeeds(&gateway, iti_57(&offline)).await;
    assert!(gateway.query_registry(&find()).await.entries().is_empty());
    let request = find_with(&[
        ("$MetadataLevel", "2"),
        ("$XDSDocumentEntryDocumentAvailability", OFFLINE),
    ]);
    let answer = gateway.query_registry(&request).await;
    assert_eq!(answer.entries(), ["a"]);
    assert_eq!(
        gateway.send(&retrieve(&[(1, "a")])).await.outcome(),
        "Failure XDSDocumentUniqueIdError"
    );
    assert_succeeds(&gateway, iti_57(&successor("a", 2, ""))).await;
    assert_eq!(gateway.query_registry(&find()).await.entries(), ["a"]);
    assert_eq!(
        gateway.send(&retrieve(&[(1, "a")])).await.documents(),
        ["a"]
    );
}

#[tokio::test]
async fn use_case_delete() {
    let gateway = registry_with(&["a"], "").await;
    let request = query(GET_SUBMISSION_SETS, None, &[("$uuid", &entry_uuid("a"))]);
    let holders = gateway.query_registry(&request).await;
    let ids = [
        vec![entry_uuid("a")],
        holders.attributes("Association", "id"),
        holders.attributes("RegistryPackage", "id"),
        vec![uuid()],
    ]
    .concat();
    for (count, outcome) in [
        (1, "Failure ReferencesExistException"),
        (2, "Failure XDSUnreferencedObjectException"),
        (4, "Failure UnresolvedReferenceException"),
        (3, "Success"),
    ] {
        let request = remove_objects(&ids[..count]);
        assert_eq!(gateway.send(&request).await.outcome(), outcome);
    }
    assert_eq!(history(&gateway, "a").await, "");

    let removal = remove_documents(&[(1, "a"), (1, "absent")]);
    let answer = gateway.send(&removal).await;
    assert_eq!(answer.outcome(), "PartialSuccess XDSDocumentUniqueIdError");
    assert_eq!(
        (
            gateway.send(&retrieve(&[(1, "a")])).await.status().as_str(),
            gateway.count_files("registry/files")
        ),
        ("Failure", 0)
    );
}

#[tokio::test]
async fn the_action_of_2008_gets_a_fault_that_names_todays() {
    let answer = registry_with(&["a"], "")
        .await
        .send(&Message::new("2008:UpdateDocumentSet", submission("")))
        .await;
    assert_eq!(answer.fault().unwrap(), "ActionNotSupported");
    assert!(answer.xml.contains("urn:ihe:iti:2010:UpdateDocumentSet"));
}

#[tokio::test]
async fn each_rule_of_a_restricted_update_has_its_code() {
    let gateway = registry_with(&["a"], "").await;
    let restricted =
        |objects: &str| Message::new("2018:RestrictedUpdateDocumentSet", submission(objects));
    let valid = || update(1, "a", 1);
    let cases = [
        (update(2, "a", 1), "XDSUnknownCommunity"),
        (
            restricted(&successor("a", 1, &slot("AssociationPropagation", "no"))),
            "XDSMetadataAnnotationError",
        ),
        (
            valid().edit(" lid=", " xml:lang="),
            "XDSInvalidRequestException",
        ),
        (
            restricted(&status_change(&entry_uuid("a"), APPROVED, DEPRECATED)),
            "XDSObjectTypeError",
        ),
        (
            update(1, "absent", 1),
            "UnresolvedReferenceException XDSMetadataVersionError",
        ),
        (update(1, "a", 2), "XDSMetadataVersionError"),
        (
            valid().edit("value='a'", "value='b'"),
            "XDSMetadataIdentifierError",
        ),
        (
            valid().edit("value='TEST-1", "value='TEST-2"),
            "XDSPatientIDReconciliationError",
        ),
        (
            valid().edit(">2.999.1.1<", ">2.999.1.2<"),
            "UnmodifiableMetadataError",
        ),
        (
            valid().edit(">kept<", ">changed<"),
            "LocalPolicyRestrictionError",
        ),
        (
            valid().edit("'type'", "'other'"),
            "LocalPolicyRestrictionError",
        ),
        (
            valid().edit(&slot("languageCode", "en"), ""),
            "XDSRegistryMetadataError",
        ),
    ];
    for (request, codes) in cases {
        let answer = post(
            &gateway.http,
            &gateway.local_url("/registry/iti92"),
            &request,
        )
        .await;
        assert_eq!(answer.outcome(), format!("Failure {codes}"));
    }
    assert_eq!(history(&gateway, "a").await, "1 Approved");
}

#[tokio::test]
async fn of_racing_updates_exactly_one_wins() {
    let gateway = registry_with(&["a"], "").await;
    let racers =
        futures_util::future::join_all((0..12).map(|_| gateway.send_later(&update(1, "a", 1))))
            .await;
    let outcomes: Vec<_> = racers
        .into_iter()
        .map(|answer| answer.unwrap().unwrap().outcome())
        .collect();
    let count = |wanted: &str| outcomes.iter().filter(|got| *got == wanted).count();
    assert_eq!(count("Success"), 1);
    assert_eq!(count("Failure XDSMetadataVersionError"), 11);
    assert_eq!(history(&gateway, "a").await, "1 Deprecated, 2 Approved");
}

#[tokio::test]
async fn related_updates_are_planned_together() {
    for action in ["2010:UpdateDocumentSet", "2018:RestrictedUpdateDocumentSet"] {
        let gateway = registry_with(
            &["a", "b"],
            &(relationship("APND", "b", "a") + &folder("f", &["a"])),
        )
        .await;
        let two_updates = submission(&(successor("a", 1, "") + &successor("b", 1, "")))
            .replace(" lid=", " home='2.999.1' lid=");
        assert_succeeds(&gateway, Message::new(action, two_updates)).await;
        let parameters = [
            ("$XDSDocumentEntryUniqueId", "a"),
            ("$AssociationTypes", "urn:ihe:iti:2007:AssociationType:APND"),
        ];
        let request = query(GET_RELATED_DOCUMENTS, None, &parameters);
        let related = gateway.query_registry(&request).await;
        assert_eq!(
            (
                related.entries().join(" "),
                related.attributes("Association", "id").len()
            ),
            ("a b".into(), 1)
        );
        let request = query(
            GET_FOLDER_AND_CONTENTS,
            None,
            &[("$XDSFolderUniqueId", "f")],
        );
        let contents = gateway.query_registry(&request).await;
        assert_eq!(contents.entries(), ["a"]);

        let disagreeing = iti_57(
            &(successor("a", 2, "") + &successor("b", 2, &slot("AssociationPropagation", "no"))),
        );
        assert_eq!(
            gateway.send(&disagreeing).await.outcome(),
            "Failure XDSMetadataUpdateOperationError"
        );
    }
}

#[tokio::test]
async fn a_patient_id_changes_only_if_every_link_agrees() {
    let link = uuid();
    let addendum = association(
        &link,
        "urn:ihe:iti:2007:AssociationType:APND",
        &entry_uuid("b"),
        &entry_uuid("a"),
        "",
    );
    let gateway = registry_with(&["a", "b"], &addendum).await;
    let moved =
        |more: &str| iti_57(&(successor("a", 1, "") + more)).edit("value='TEST-1", "value='TEST-2");
    assert_eq!(
        gateway.send(&moved("")).await.outcome(),
        "Failure XDSPatientIDReconciliationError"
    );
    assert_succeeds(&gateway, moved(&status_change(&link, APPROVED, DEPRECATED))).await;
    assert_eq!(gateway.query_registry(&find()).await.entries(), ["b"]);
    let other_patient = find().edit("TEST-1", "TEST-2");
    assert_eq!(
        gateway.query_registry(&other_patient).await.entries(),
        ["a"]
    );
    for (level, count) in [("1", 0), ("2", 1)] {
        let slots = [
            ("$uuid", &*entry_uuid("b")),
            ("$XDSAssociationStatus", DEPRECATED),
            ("$MetadataLevel", level),
        ];
        let answer = gateway
            .query_registry(&query(GET_ASSOCIATIONS, None, &slots))
            .await;
        assert_eq!(answer.attributes("Association", "id").len(), count);
    }
}

#[tokio::test]
async fn a_folder_is_updated_deprecated_and_given_a_member() {
    let gateway = registry_with(&["a", "b"], &folder("f", &["a"])).await;
    let lid = entry_uuid("f");
    let id = uuid();
    let renamed = folder("f", &[])
        .replace(&lid, &id)
        .replace("<RegistryPackage", &format!("<RegistryPackage lid='{lid}'"));
    assert_succeeds(
        &gateway,
        iti_57(&renamed.replace(
            "</Association>",
            &(slot("PreviousVersion", "1") + "</Association>"),
        )),
    )
    .await;
    let submit = association(
        "t",
        "urn:ihe:iti:2010:AssociationType:SubmitAssociation",
        "set",
        "m",
        "",
    );
    assert_succeeds(
        &gateway,
        iti_57(&(submit + &association("m", HAS_MEMBER, &id, &entry_uuid("b"), ""))),
    )
    .await;
    let folder_and_contents = query(
        GET_FOLDER_AND_CONTENTS,
        None,
        &[("$XDSFolderUniqueId", "f")],
    );
    let contents = || gateway.query_registry(&folder_and_contents);
    assert_eq!(contents().await.entries(), ["a", "b"]);
    assert_succeeds(&gateway, iti_57(&status_change(&id, APPROVED, DEPRECATED))).await;
    assert!(
        contents()
            .await
            .attributes("RegistryPackage", "id")
            .is_empty()
    );
}

#[tokio::test]
async fn a_corrected_mime_type_is_what_a_retrieve_gives() {
    let gateway = registry_with(&["a"], "").await;
    assert_succeeds(
        &gateway,
        iti_57(&successor("a", 1, "")).edit("text/plain", "text/csv"),
    )
    .await;
    let answer = gateway.send(&retrieve(&[(1, "a")])).await;
    assert_eq!(answer.text("mimeType").unwrap(), "text/csv");
}
