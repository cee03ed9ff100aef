//! Against other people's schemas, samples and recordings.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::support::*;

/// The files in a directory, sorted by name.
fn files(directory: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = std::fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    files.sort();
    files
}

/// The last word of each action that the other tests must have made the gateway send.
const EMITTED_ACTIONS: [&str; 22] = [
    "RegistryStoredQuery",
    "RegistryStoredQueryResponse",
    "RegistryStoredQueryDeferredResults",
    "CrossGatewayQuery",
    "CrossGatewayQueryResponse",
    "CrossGatewayQueryDeferredResults",
    "RetrieveDocumentSet",
    "RetrieveDocumentSetResponse",
    "RetrieveDocumentSetDeferredResults",
    "CrossGatewayRetrieve",
    "CrossGatewayRetrieveResponse",
    "CrossGatewayRetrieveDeferredResults",
    "CrossGatewayQueryDeferredResultsAcknowledgement",
    "CrossGatewayRetrieveDeferredResultsAcknowledgement",
    "RestrictedUpdateDocumentSet",
    "RestrictedUpdateDocumentSetResponse",
    "ProvideAndRegisterDocumentSet-bResponse",
    "RegisterDocumentSet-bResponse",
    "RegisterOnDemandDocumentResponse",
    "UpdateDocumentSetResponse",
    "DeleteDocumentSetResponse",
    "RemoveDocumentsResponse",
];

/// The other tests have left every message that they got in `XCA_RECORD`.
#[test]
#[ignore = "needs XCA_SHARED, xmllint, and a run of the other tests with XCA_RECORD"]
fn every_kind_of_message_that_we_emit_is_valid() {
    let directory = std::env::var_os("XCA_RECORD").expect("XCA_RECORD must name the recordings");
    let recorded = files(Path::new(&directory));
    let seen: BTreeSet<_> = recorded.iter().map(|path| action_of(path)).collect();
    let mut missing = EMITTED_ACTIONS.to_vec();
    missing.retain(|action| !seen.contains(action));
    assert!(missing.is_empty(), "these were never sent: {missing:?}");
    assert_valid(&shared("corpus/message.xsd"), &recorded);

    // Our own schemas must take them too.
    let directory = tempfile::tempdir().unwrap();
    let schema = directory.path().join("ours.xsd");
    std::fs::write(&schema, envelope_with_our_schemas()).unwrap();
    assert_valid(&schema, &recorded);
}

/// The last word of a recording's action, with which its file name starts.
fn action_of(recording: &Path) -> &str {
    let name = recording.file_name().unwrap().to_str().unwrap();
    name.split(' ').next().unwrap()
}

/// The corpus's envelope schema, importing the schemas in wsdl/ in place of IHE's.
fn envelope_with_our_schemas() -> String {
    let ours = Path::new(env!("CARGO_MANIFEST_DIR")).join("wsdl/schema");
    let xds_and_query = format!(
        "{}\"/><xs:import namespace=\"urn:oasis:names:tc:ebxml-regrep:xsd:query:3.0\" schemaLocation=\"{}",
        ours.join("xds.xsd").display(),
        ours.join("query.xsd").display()
    );
    std::fs::read_to_string(shared("corpus/message.xsd"))
        .unwrap()
        .replace("xml-lang.xsd", ours.join("xml.xsd").to_str().unwrap())
        .replace(
            "ihe/schema/IHE/XDS.b_DocumentRepository.xsd",
            &xds_and_query,
        )
}

/// A handler that replies with a sample, whose RelatesTo it makes name the request.
fn replying_with(sample: &str) -> impl Fn(&Soap) -> Reply + use<> {
    let sample = sample.to_owned();
    move |request| {
        let start = sample.find("<wsa:RelatesTo>").unwrap() + "<wsa:RelatesTo>".len();
        let end = sample.find("</wsa:RelatesTo>").unwrap();
        let xml = [&sample[..start], &request.message_id(), &sample[end..]].concat();
        Reply::new(200, "application/soap+xml", xml)
    }
}

#[tokio::test]
#[ignore = "needs XCA_SHARED"]
async fn the_deferred_samples_are_understood() {
    const ID: &str = "df9b89ed-395e-40a7-8510-0b4a390434c4";
    let samples: Vec<_> = files(&shared("corpus/ihe/examples/XCA/XCADeferred"))
        .iter()
        .map(|path| std::fs::read_to_string(path).unwrap())
        .collect();
    let ehr = Mock::consumer().await;
    let partner = Mock::consumer().await;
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

    let own = |sample: &String| sample.replace("https://myorg.com/my_response_endpoint", &ehr.url);
    assert_eq!(
        send(gateway.partner_url("/iti38"), own(&samples[0]))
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
        partner.set(replying_with(&samples[first]));
        ehr.set(replying_with(&samples[first + 2]));
        let answer = send(gateway.local_url(route), request).await;
        let results = samples[first + 1].replace(
            &format!("urn:uuid:{ID}"),
            &partner.next().await.correlation_id(),
        );
        assert_eq!(
            send(
                gateway.partner_url(&format!("{results_route}/deferred-results")),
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

/// A message that was recorded in the Swiss EPR, such as `18_request`.
fn swiss_recording(name: &str) -> String {
    std::fs::read_to_string(shared(&format!("corpus/swiss-epr/ITI-{name}_raw.xml"))).unwrap()
}

/// A handler that replies to a query or a retrieve with the recorded response.
fn swiss_response(request: &Soap) -> Reply {
    let message_id = request.message_id();
    if !request.is_mtom() {
        let xml = swiss_recording("18_response")
            .replace("urn:uuid:a8313b99-aad5-4880-94d2-4b02197cb650", &message_id);
        return Reply::new(200, "application/soap+xml", xml);
    }
    let root = swiss_recording("43_response")
        .replace("urn:uuid:1EB10F67-6562-46D5-9B6B-5DC42EB2B4A6", &message_id);
    let id = text_between(&root, "cid:", "\"").unwrap();
    let body = format!("--b\r\n\r\n{root}\r\n--b\r\nContent-ID: <{id}>\r\n\r\n%PDF\r\n--b--");
    Reply::new(200, "multipart/related; boundary=b", body)
}

#[tokio::test]
#[ignore = "needs XCA_SHARED"]
async fn the_swiss_recordings_go_through() {
    let partner = Mock::start(swiss_response).await;
    let gateway = Gateway::with(&[
        &partner.partner(2),
        "also = ['1.1.4567334.1.6', '1.3.6.1.4.1.21367.2017.2.6.19']",
    ])
    .await;
    for number in ["18", "43"] {
        let request = swiss_recording(&format!("{number}_request"));
        let answer = try_post(
            &gateway.http,
            &gateway.local_url(&format!("/iti{number}")),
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
