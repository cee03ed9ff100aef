//! SOAP, WS-Addressing and the WSDLs.

use crate::support::*;

#[tokio::test]
async fn each_mistake_gets_its_fault() {
    let gateway = Gateway::with(&["[limits]\nmessage = '20kB'"]).await;
    let request = find();
    let with = |from: &str, to: &str| request.xml().replace(from, to);
    for (xml, status, code) in [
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
    ] {
        let answer = try_post(
            &gateway.http,
            &gateway.local("/iti18"),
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
        &gateway.local("/iti18"),
        "text/xml",
        with(
            "www.w3.org/2003/05/soap-envelope",
            "schemas.xmlsoap.org/soap/envelope/",
        ),
    )
    .await
    .unwrap();
    assert!(
        old.http == 500
            && old.text("faultcode").unwrap().ends_with("VersionMismatch")
            && old.xml.contains("SupportedEnvelope")
    );

    let not_for_us = "<xds:Unknown s:mustUnderstand='1' s:role='urn:other'/><xds:Optional s:mustUnderstand='false'/>";
    let padded = Message {
        id: "\n bare-id\n".into(),
        action: format!("\n{}\n", request.action),
        ..request.clone()
    }
    .header(not_for_us);
    assert_eq!(
        post(&gateway.http, &gateway.local("/iti18"), &padded)
            .await
            .text("RelatesTo")
            .unwrap(),
        "bare-id"
    );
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
        assert!(request.xml.contains(assertion) && !request.xml.contains("Timestamp"));
        assert_eq!(
            request.map("X", |x| x.tag_name().namespace().unwrap().to_owned()),
            ["urn:ihe:iti:xds-b:2007"]
        );
    }
}

#[tokio::test]
async fn every_route_has_a_wsdl_whose_imports_its_listener_serves() {
    let gateway = Gateway::with(&[]).await;
    let local = "iti18 iti43 iti92 iti41 iti42 iti61 iti57 iti62 iti86 registry/iti18 registry/iti43 registry/iti92 replies".split(' ').map(|r| gateway.local(&format!("/{r}")));
    let partner = "iti38 iti39 iti92 iti38/deferred-results iti39/deferred-results replies"
        .split(' ')
        .map(|r| gateway.partner(&format!("/{r}")));
    for route in local.chain(partner) {
        let (mut urls, mut next) = (vec![url::Url::parse(&format!("{route}?wsdl")).unwrap()], 0);
        while let Some(url) = urls.get(next).cloned() {
            let text = gateway
                .http
                .get(url.clone())
                .send()
                .await
                .unwrap()
                .error_for_status()
                .unwrap()
                .text()
                .await
                .unwrap();
            assert!(
                next > 0 || text.contains(&format!("location=\"{route}\"")) && !text.contains('{')
            );
            for location in roxmltree::Document::parse(&text)
                .unwrap()
                .descendants()
                .filter_map(|node| node.attribute("schemaLocation"))
            {
                let import = url.join(location).unwrap();
                assert_eq!(import.origin(), url.origin());
                urls.extend((!urls.contains(&import)).then_some(import));
            }
            next += 1;
        }
        assert!(urls.len() >= 7, "{route}");
    }
}

#[tokio::test]
async fn the_wsdls_use_the_prescribed_names() {
    let gateway = Gateway::with(&[]).await;
    for (url, operation, action) in [
        (
            gateway.partner("/iti38"),
            "RespondingGateway_CrossGatewayQuery",
            "2007:CrossGatewayQuery",
        ),
        (
            gateway.partner("/iti39"),
            "RespondingGateway_CrossGatewayRetrieve",
            "2007:CrossGatewayRetrieve",
        ),
        (
            gateway.partner("/iti38/deferred-results"),
            "",
            "2019:CrossGatewayQueryDeferredResults",
        ),
        (
            gateway.partner("/iti39/deferred-results"),
            "",
            "2019:CrossGatewayRetrieveDeferredResults",
        ),
    ] {
        let wsdl = gateway
            .http
            .get(url + "?wsdl")
            .send()
            .await
            .unwrap()
            .text()
            .await
            .unwrap();
        let reply = if operation.is_empty() {
            "Acknowledgement"
        } else {
            "Response"
        };
        for name in [
            format!("name=\"{operation}"),
            format!("\"urn:ihe:iti:{action}\""),
            format!("\"urn:ihe:iti:{action}{reply}\""),
        ] {
            assert!(wsdl.contains(&name), "{name} is not in {wsdl}");
        }
    }
}
