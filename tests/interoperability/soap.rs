//! SOAP and WS-Addressing: faults, and headers that are passed on.

use crate::support::*;

#[tokio::test]
async fn each_mistake_gets_its_fault() {
    let gateway = Gateway::with(&["[limits]\nmessage = '20kB'"]).await;
    let request = find();
    let with = |from: &str, to: &str| request.xml().replace(from, to);
    let cases = [
        (String::new(), 400, "Sender"),
        (with("</s:Envelope>", ""), 400, "Sender"),
        (
            format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{}", request.xml()),
            400,
            "Sender",
        ),
        (
            with("<s:Header>", &format!("<s:Header>{}", " ".repeat(30_000))),
            400,
            "Sender",
        ),
        (with("AdhocQueryRequest", "Other"), 400, "Sender"),
        (
            with("2003/05/soap-envelope", "other"),
            500,
            "VersionMismatch",
        ),
        (
            with(
                "<s:Header>",
                "<s:Header><xds:Unknown s:mustUnderstand='true'/>",
            ),
            500,
            "MustUnderstand",
        ),
        (
            with("a:Action", "a:To"),
            400,
            "MessageAddressingHeaderRequired",
        ),
        (
            with("a:MessageID", "a:To"),
            400,
            "MessageAddressingHeaderRequired",
        ),
        (
            with("<s:Header>", "<s:Header><a:Action>b</a:Action>"),
            400,
            "InvalidCardinality",
        ),
        (
            with("RegistryStoredQuery", "RetrieveDocumentSet"),
            400,
            "ActionNotSupported",
        ),
    ];
    for (xml, status, code) in cases {
        let answer = try_post(
            &gateway.http,
            &gateway.local_url("/iti18"),
            "application/soap+xml",
            xml,
        )
        .await
        .unwrap();
        assert_eq!(
            (answer.http, answer.fault().as_deref()),
            (status, Some(code)),
            "{}",
            answer.xml
        );
    }
    let old = try_post(
        &gateway.http,
        &gateway.local_url("/iti18"),
        "text/xml",
        with(
            "www.w3.org/2003/05/soap-envelope",
            "schemas.xmlsoap.org/soap/envelope/",
        ),
    )
    .await
    .unwrap();
    assert_eq!(old.http, 500);
    assert!(old.text("faultcode").unwrap().ends_with("VersionMismatch"));
    assert!(old.xml.contains("SupportedEnvelope"));

    let not_for_us = "<xds:Unknown s:mustUnderstand='1' s:role='urn:other'/><xds:Optional s:mustUnderstand='false'/>";
    let padded = Message {
        id: "\n bare-id\n".into(),
        action: format!("\n{}\n", request.action),
        ..request.clone()
    }
    .header(not_for_us);
    let response = post(&gateway.http, &gateway.local_url("/iti18"), &padded).await;
    assert_eq!(response.text("RelatesTo").unwrap(), "bare-id");
}

#[tokio::test]
async fn the_assertion_goes_on_byte_for_byte_with_its_namespaces() {
    let two = Mock::saying(says(2, &[])).await;
    let gateway = Gateway::with(&[&two.backend(1), &two.partner(2)]).await;
    let assertion = "<saml:Assertion  ID = 'a'>\r\n<saml:Issuer>&#x41;</saml:Issuer><!-- c --><xds:X a:y='z'></xds:X></saml:Assertion >";
    let wss = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";
    let security = format!(
        "<Security xmlns='{wss}' xmlns:saml='urn:oasis:names:tc:SAML:2.0:assertion' s:mustUnderstand='1'><Timestamp/>{assertion}</Security>"
    );
    for request in [
        find(),
        retrieve(&[(2, "a")]),
        update(2, "a", 1),
        find().cross_gateway(),
    ] {
        gateway.send(&request.header(&security)).await;
    }
    let forwarded = two.drain().await;
    assert_eq!(forwarded.len(), 5);
    for request in forwarded {
        assert!(request.xml.contains(assertion));
        assert!(!request.xml.contains("Timestamp"));
        assert_eq!(
            request.map("X", |x| x.tag_name().namespace().unwrap().to_owned()),
            ["urn:ihe:iti:xds-b:2007"]
        );
    }
}
