//! Query values, poor metadata, and answers that are incomplete or contradict themselves.

use super::*;

#[tokio::test]
async fn query_values_are_read_quoted_or_not_and_go_on_as_they_came() {
    let network = Network::start().await;
    network.two.set(|asked| says(2, &["b"]).response(asked));
    let quoted = format!("'{PATIENT}'");
    let time = "$XDSDocumentEntryCreationTimeFrom";
    for (patient, from) in [
        (PATIENT.to_owned(), "'20240131'"),
        (format!("({quoted})"), "(20240131)"),
        (format!("\n{quoted} "), "2024"),
    ] {
        let request = find_with(&[(time, from)]).edit(&quoted, &patient);
        assert_eq!(
            network.gateway.send(&request).await.entries(),
            ["a", "b"],
            "{patient}"
        );
        let asked = network.two.next().await;
        assert!(asked.xml.contains(&format!(">{patient}<")));
        assert_eq!(asked.slot(time).unwrap(), [from]);
        let response = network.gateway.send(&request.cross_gateway()).await;
        assert_eq!(response.entries(), ["a"]);
    }
    let response = network
        .gateway
        .send(&find_with(&[(time, "'20240201'")]).cross_gateway())
        .await;
    assert!(response.entries().is_empty());
    for (patient, code) in [
        ("", "MissingParam"),
        ("''", "MissingParam"),
        ("('a','b')", "ParamNumber"),
    ] {
        for request in [find(), find().cross_gateway()] {
            let answer = network.gateway.send(&request.edit(&quoted, patient)).await;
            assert_eq!(answer.outcome(), format!("Failure XDSStoredQuery{code}"));
        }
    }
}

#[tokio::test]
async fn a_strange_home_is_kept_and_a_missing_one_reported() {
    let network = Network::start().await;
    let with_home =
        |home: &'static str| move |m: Message| m.edit("home='urn:oid:2.999.2'", home).into();
    let answers = network
        .relay(&only_two(), says(2, &["b"]), with_home("home='2.999.7'"))
        .await;
    for answer in answers {
        assert_eq!(
            (
                answer.status(),
                answer.attributes("ExtrinsicObject", "home")
            ),
            ("Success".into(), vec![home(7)])
        );
    }
    for home in ["", "home=' '"] {
        let answers = network
            .relay(&only_two(), says(2, &["b"]), with_home(home))
            .await;
        for answer in answers {
            assert_eq!(answer.outcome(), "PartialSuccess XDSMissingHomeCommunityId");
            let context = answer.errors().remove(0).context;
            assert!(context.contains("Partner 2"));
            assert!(context.contains(&entry_uuid("b")));
            assert_eq!(answer.entries(), ["b"]);
        }
    }
}

#[tokio::test]
async fn a_poor_entry_goes_on_as_it_is_and_is_logged() {
    let network = Network::start().await;
    let poor = format!(
        "<Slot name='x'><ValueList/></Slot>{}<Name><LocalizedString value=''/></Name><Classification id='c' classifiedObject='e'/>",
        slot("serviceStartTime", "2024-01-31T10:00:00.5Z")
    );
    let name = "<Name><LocalizedString value='Title of b'/></Name>";
    let added = poor.clone();
    let answers = network
        .relay(&only_two(), says(2, &["b"]), move |m| {
            m.edit(name, &added).into()
        })
        .await;
    for answer in answers {
        assert_eq!(answer.outcome(), "Success");
        assert!(answer.xml.contains(&poor));
        assert!(answer.slot("repositoryUniqueId").is_none());
    }
    let defects = "a Classification without its scheme or slot, an empty LocalizedString, an empty ValueList, no repositoryUniqueId";
    network
        .gateway
        .wait_for_log(&format!(
            "Partner 2 (urn:oid:2.999.2) returned entries with {defects}"
        ))
        .await;
}

#[tokio::test]
async fn a_time_in_either_form_is_shown_alike() {
    let network = Network::start().await;
    for (time, shown) in [
        ("20240131", "2024-01-31"),
        ("2024-01-31T10:00:00.5Z", "2024-01-31 10:00"),
    ] {
        network
            .two
            .set(move |asked| says(2, &["b"]).response(asked).edit("20240131", time));
        let output = network
            .gateway
            .command("query TEST-1^^^&2.999.9&ISO --json", 0)
            .await;
        let entries = serde_json::from_str::<Value>(&output).unwrap()["entries"].take();
        assert_eq!(entries[1]["created"], shown);
    }
}

#[tokio::test]
async fn the_status_is_worked_out_from_what_came() {
    let network = Network::start().await;
    let busy = |said: MockAnswer| said.error("XDSRegistryBusy", "");
    let same: fn(Message) -> Message = |m| m;
    let cases = [
        (
            busy(says(2, &["b"])).status("Success"),
            same,
            "PartialSuccess XDSRegistryBusy",
        ),
        (
            busy(says(2, &["b"])),
            same,
            "PartialSuccess XDSRegistryBusy",
        ),
        (
            busy(says(2, &[])).status("Success"),
            same,
            "Failure XDSRegistryBusy",
        ),
        (
            busy(says(2, &[])).status("PartialSuccess"),
            same,
            "Failure XDSRegistryBusy",
        ),
        (
            says(2, &[]).status("Failure"),
            same,
            "Failure XDSRegistryError",
        ),
        (
            says(2, &["b"]).status("PartialSuccess"),
            same,
            "PartialSuccess XDSRegistryError",
        ),
        (
            busy(says(2, &[])),
            |m| m.edit(" errorCode=", " severity='x:Warning' errorCode="),
            "Failure XDSRegistryBusy XDSRegistryError",
        ),
        (
            busy(says(2, &[])).status("Success"),
            |m| m.edit(" errorCode=", " severity='Fatal' code="),
            "Failure XDSRegistryError",
        ),
        (
            says(2, &["b"]),
            |m| m.edit(" status=", " totalResultCount='2' status="),
            "PartialSuccess XDSRegistryError",
        ),
        (
            says(2, &["b"]),
            |m| m.edit(" status=", " startIndex='50' status="),
            "PartialSuccess XDSRegistryError",
        ),
        (
            says(2, &[]).estimate("2027"),
            same,
            "Failure XDSRegistryError",
        ),
        (
            says(2, &[]),
            |m| m.edit("</RegistryO", "&lt;ExtrinsicObject/></RegistryO"),
            "Failure XDSRegistryError",
        ),
        (
            says(2, &[]),
            |m| {
                m.edit(
                    "<RegistryO",
                    "<rs:RegistryErrorList highestSeverity='x:Error'/><RegistryO",
                )
            },
            "Failure XDSRegistryError",
        ),
        (
            says(2, &[]),
            |m| {
                m.edit(
                    "</RegistryO",
                    "<rs:RegistryError errorCode='XDSRegistryBusy'/></RegistryO",
                )
            },
            "Failure XDSRegistryBusy",
        ),
        (
            says(2, &[]),
            |m| m.edit("<RegistryObjectList></RegistryObjectList>", ""),
            "Success XDSRegistryError",
        ),
        (
            says(2, &[]),
            |m| {
                m.edit(
                    "</RegistryO",
                    "<ObjectRef id='a' home='2.999.2'/></RegistryO",
                )
            },
            "Success XDSRegistryError",
        ),
    ];
    for (said, edit, outcome) in cases {
        let expected = said.clone().ids();
        let answers = network
            .relay(&only_two(), said, move |m| edit(m).into())
            .await;
        for answer in answers {
            assert_eq!(
                (answer.outcome().as_str(), &answer.entries()),
                (outcome, &expected)
            );
        }
    }
}

#[tokio::test]
async fn every_document_is_accounted_for() {
    let network = Network::start().await;
    let same: fn(Message) -> Message = |m| m;
    let cases = [
        (says(2, &["b"]), same),
        (says(2, &["b", "unasked"]), same),
        (
            says(2, &["b"])
                .error("XDSRepositoryBusy", "")
                .status("Success"),
            same,
        ),
        (says(2, &["b", "c"]), |m| {
            m.edit(
                "c</xds:DocumentUniqueId>",
                "c</xds:DocumentUniqueId><xds:Document/>",
            )
        }),
        (says(2, &["b", "c"]), |m| {
            m.edit(">c</xds:DocumentUniqueId>", "/>")
        }),
    ];
    for (said, edit) in cases {
        let answers = network
            .relay(&retrieve(&[(2, "b"), (2, "c")]), said, move |m| {
                edit(m).into()
            })
            .await;
        for answer in answers {
            assert_eq!(
                (answer.status(), answer.documents()),
                ("PartialSuccess".into(), vec!["b".into()])
            );
            assert!(
                answer
                    .errors()
                    .iter()
                    .any(|error| error.location.ends_with(" c") && !error.is_warning)
            );
        }
    }
}

#[tokio::test]
async fn a_page_may_be_short_of_the_total_but_not_of_itself() {
    let network = Network::start().await;
    network.two.set(|asked| {
        says(2, &["b"])
            .response(asked)
            .edit(" status=", " totalResultCount='5' status=")
    });
    for (page, status) in [
        ("maxResults='1'", "Success"),
        ("startIndex='4'", "Success"),
        ("maxResults='100'", "PartialSuccess"),
        ("maxResults='0'", "PartialSuccess"),
    ] {
        let request = only_two().edit(
            "<query:AdhocQueryRequest",
            &format!("<query:AdhocQueryRequest {page}"),
        );
        assert_eq!(
            network.gateway.send(&request).await.status(),
            status,
            "{page}"
        );
    }
}

#[tokio::test]
async fn slots_that_we_do_not_know_are_relayed_or_refused() {
    let network = Network::start().await;
    let add = |m: Message| {
        m.edit(
            "<RegistryO",
            &format!(
                "<rs:ResponseSlotList>{}</rs:ResponseSlotList><RegistryO",
                slot("note", "kept")
            ),
        )
        .into()
    };
    for answer in network.relay(&only_two(), says(2, &["b"]), add).await {
        assert_eq!(answer.slot("note").unwrap(), ["kept"]);
    }
    let misplaced = find().edit(
        "</AdhocQuery>",
        &format!(
            "</AdhocQuery>{}",
            slot("$XDSDocumentEntryClassCode", "('a')")
        ),
    );
    assert_eq!(
        network.gateway.send(&misplaced).await.fault().unwrap(),
        "Sender"
    );
}

#[tokio::test]
async fn results_are_kept_if_their_acknowledgement_is_success_beside_an_error() {
    let Network { gateway, ehr, two } = Network::start().await;
    ehr.set(|results| {
        says(0, &[])
            .error("XDSRegistryBusy", "")
            .status("Success")
            .acknowledgement(results)
    });
    two.set(|asked| says(2, &[]).defers("later").response(asked));
    gateway.send(&only_two().deferred(&ehr.url)).await;
    let acknowledgement = gateway
        .send(&says(2, &["b"]).results(&two.next().await))
        .await;
    assert_eq!(acknowledgement.outcome(), "Failure XDSRegistryBusy");
    gateway.wait_for_exchange("parked").await;
}
