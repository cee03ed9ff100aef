//! Against other people's schemas, samples and recordings.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::support::*;

fn files(directory: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = std::fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    files.sort();
    files
}

/// The other tests have left every message that they got in `XCA_RECORD`.
#[test]
#[ignore = "needs XCA_SHARED, xmllint, and a run of the other tests with XCA_RECORD"]
fn every_kind_of_message_that_we_emit_is_valid() {
    let recorded = files(Path::new(
        &std::env::var_os("XCA_RECORD").expect("XCA_RECORD must name the recordings"),
    ));
    let seen: BTreeSet<_> = recorded
        .iter()
        .map(|path| {
            path.file_name()
                .unwrap()
                .to_str()
                .unwrap()
                .split(' ')
                .next()
                .unwrap()
        })
        .collect();
    let mut expected = Vec::new();
    for request in [
        "RegistryStoredQuery",
        "CrossGatewayQuery",
        "RetrieveDocumentSet",
        "CrossGatewayRetrieve",
    ] {
        expected
            .extend(["", "Response", "DeferredResults"].map(|ending| format!("{request}{ending}")));
    }
    expected.extend(
        ["Query", "Retrieve"]
            .map(|kind| format!("CrossGateway{kind}DeferredResultsAcknowledgement")),
    );
    expected.extend(
        [
            "RestrictedUpdateDocumentSet",
            "RestrictedUpdateDocumentSetResponse",
            "ProvideAndRegisterDocumentSet-bResponse",
        ]
        .map(String::from),
    );
    let changes = [
        "RegisterDocumentSet-b",
        "RegisterOnDemandDocument",
        "UpdateDocumentSet",
        "DeleteDocumentSet",
        "RemoveDocuments",
    ];
    expected.extend(changes.map(|request| format!("{request}Response")));
    expected.retain(|action| !seen.contains(action.as_str()));
    assert_eq!(expected, [""; 0], "these were never sent");
    assert_valid(&shared("corpus/message.xsd"), &recorded);

    // Our own schemas must take them too.
    let (directory, ours) = (
        tempfile::tempdir().unwrap(),
        Path::new(env!("CARGO_MANIFEST_DIR")).join("wsdl/schema"),
    );
    let envelope = std::fs::read_to_string(shared("corpus/message.xsd"))
        .unwrap()
        .replace("xml-lang.xsd", ours.join("xml.xsd").to_str().unwrap());
    let query = format!(
        "{}\"/><xs:import namespace=\"urn:oasis:names:tc:ebxml-regrep:xsd:query:3.0\" schemaLocation=\"{}",
        ours.join("xds.xsd").display(),
        ours.join("query.xsd").display()
    );
    std::fs::write(
        directory.path().join("ours.xsd"),
        envelope.replace("ihe/schema/IHE/XDS.b_DocumentRepository.xsd", &query),
    )
    .unwrap();
    assert_valid(&directory.path().join("ours.xsd"), &recorded);
}

#[tokio::test]
#[ignore = "needs XCA_SHARED"]
async fn the_deferred_samples_are_understood() {
    const ID: &str = "df9b89ed-395e-40a7-8510-0b4a390434c4";
    let samples: Vec<_> = files(&shared("corpus/ihe/examples/XCA/XCADeferred"))
        .iter()
        .map(|path| std::fs::read_to_string(path).unwrap())
        .collect();
    let (ehr, partner) = (Mock::consumer().await, Mock::consumer().await);
    let gateway = Gateway::with(&[
        NO_BACKEND,
        &ehr.ehr(),
        &partner.partner(2).replace("2.999.2", "1.2.3.4"),
    ])
    .await;
    let send = async |url: String, xml: String| {
        try_post(&gateway.http, &url, "application/soap+xml", xml)
            .await
            .unwrap()
    };
    let reply = |sample: &String| {
        let sample = sample.clone();
        move |request: &Soap| {
            let (start, end) = (
                sample.find("<wsa:RelatesTo>").unwrap() + 15,
                sample.find("</wsa:RelatesTo>").unwrap(),
            );
            Reply::new(
                200,
                "application/soap+xml",
                [&sample[..start], &request.message_id(), &sample[end..]].concat(),
            )
        }
    };
    let own = |sample: &String| sample.replace("https://myorg.com/my_response_endpoint", &ehr.url);
    assert_eq!(
        send(gateway.partner("/iti38"), own(&samples[0]))
            .await
            .fault()
            .unwrap(),
        "Sender",
        "sample 01 is not well-formed"
    );

    let retrieve = own(&samples[4]).replace("CrossGatewayRetrieve", "RetrieveDocumentSet");
    // Samples 06 and 07 each hold one document twice.
    for (request, route, results_route, first, documents) in [
        (find().deferred(&ehr.url).xml(), "/iti18", "/iti38", 1, 0),
        (retrieve, "/iti43", "/iti39", 5, 1),
    ] {
        partner.set(reply(&samples[first]));
        ehr.set(reply(&samples[first + 2]));
        let answer = send(gateway.local(route), request).await;
        let results = samples[first + 1].replace(
            &format!("urn:uuid:{ID}"),
            &partner.next().await.correlation_id(),
        );
        assert_eq!(
            send(
                gateway.partner(&format!("{results_route}/deferred-results")),
                results
            )
            .await
            .outcome(),
            "Success"
        );
        for message in [answer, ehr.next().await] {
            assert_eq!(
                (
                    message.outcome(),
                    message.estimate(),
                    message.document_bytes().len()
                ),
                ("Success".into(), Some("201906020304".into()), documents)
            );
        }
    }
    assert_eq!(
        gateway.list("/exchanges?state=waiting").await.len(),
        2,
        "both acknowledgements were taken as Success"
    );
}

#[tokio::test]
#[ignore = "needs XCA_SHARED"]
async fn the_swiss_recordings_go_through() {
    let recording = |name: &str| {
        std::fs::read_to_string(shared(&format!("corpus/swiss-epr/ITI-{name}_raw.xml"))).unwrap()
    };
    let [query_response, retrieve_response] = ["18_response", "43_response"].map(recording);
    let partner = Mock::start(move |request| match request.is_mtom() {
        false => Reply::new(
            200,
            "application/soap+xml",
            query_response.replace(
                "urn:uuid:a8313b99-aad5-4880-94d2-4b02197cb650",
                &request.message_id(),
            ),
        ),
        true => {
            let root = retrieve_response.replace(
                "urn:uuid:1EB10F67-6562-46D5-9B6B-5DC42EB2B4A6",
                &request.message_id(),
            );
            let id = root
                .split("cid:")
                .nth(1)
                .unwrap()
                .split('"')
                .next()
                .unwrap();
            Reply::new(
                200,
                "multipart/related; boundary=b",
                format!("--b\r\n\r\n{root}\r\n--b\r\nContent-ID: <{id}>\r\n\r\n%PDF\r\n--b--"),
            )
        }
    })
    .await;
    let gateway = Gateway::with(&[
        &partner.partner(2),
        "also = ['1.1.4567334.1.6', '1.3.6.1.4.1.21367.2017.2.6.19']",
    ])
    .await;
    for number in ["18", "43"] {
        let request = recording(&format!("{number}_request"));
        let answer = try_post(
            &gateway.http,
            &gateway.local(&format!("/iti{number}")),
            "application/soap+xml",
            request.clone(),
        )
        .await
        .unwrap();
        assert_eq!(
            (
                answer.outcome().as_str(),
                answer.entries().len() + answer.document_bytes().len()
            ),
            ("Success", 1)
        );
        let assertion = &request[request.find("<saml2:Assertion").unwrap()
            ..request.find("</saml2:Assertion>").unwrap()];
        assert!(partner.next().await.xml.contains(assertion));
    }
}
