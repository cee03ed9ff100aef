//! The WSDLs and schemas that the listeners serve.

use std::collections::HashSet;

use url::Url;

use crate::support::*;

const LOCAL_ROUTES: [&str; 13] = [
    "/iti18",
    "/iti43",
    "/iti92",
    "/iti41",
    "/iti42",
    "/iti61",
    "/iti57",
    "/iti62",
    "/iti86",
    "/registry/iti18",
    "/registry/iti43",
    "/registry/iti92",
    "/replies",
];
const PARTNER_ROUTES: [&str; 6] = [
    "/iti38",
    "/iti39",
    "/iti92",
    "/iti38/deferred-results",
    "/iti39/deferred-results",
    "/replies",
];

/// GETs a document, which must be there.
async fn download(url: &str) -> String {
    let response = plain_client().get(url).send().await.unwrap();
    response.error_for_status().unwrap().text().await.unwrap()
}

/// Downloads a WSDL and all that it imports, which must have the same origin. Returns the number of documents.
async fn follow_imports(wsdl: &str) -> usize {
    let wsdl = Url::parse(wsdl).unwrap();
    let mut seen = HashSet::from([wsdl.clone()]);
    let mut pending = vec![wsdl];
    while let Some(url) = pending.pop() {
        let text = download(url.as_str()).await;
        let document = roxmltree::Document::parse(&text).unwrap();
        let locations = document
            .descendants()
            .filter_map(|node| node.attribute("schemaLocation"));
        for location in locations {
            let import = url.join(location).unwrap();
            assert_eq!(import.origin(), url.origin());
            if seen.insert(import.clone()) {
                pending.push(import);
            }
        }
    }
    seen.len()
}

#[tokio::test]
async fn every_route_has_a_wsdl_whose_imports_its_listener_serves() {
    let gateway = Gateway::with(&[]).await;
    let local = LOCAL_ROUTES.map(|route| gateway.local_url(route));
    let partner = PARTNER_ROUTES.map(|route| gateway.partner_url(route));
    for route in local.iter().chain(&partner) {
        let url = format!("{route}?wsdl");
        let wsdl = download(&url).await;
        assert!(wsdl.contains(&format!("location=\"{route}\"")));
        assert!(!wsdl.contains('{'));
        assert!(follow_imports(&url).await >= 7, "{route}");
    }
}

#[tokio::test]
async fn the_wsdls_use_the_prescribed_names() {
    let gateway = Gateway::with(&[]).await;
    let cases = [
        (
            gateway.partner_url("/iti38"),
            "RespondingGateway_CrossGatewayQuery",
            "2007:CrossGatewayQuery",
        ),
        (
            gateway.partner_url("/iti39"),
            "RespondingGateway_CrossGatewayRetrieve",
            "2007:CrossGatewayRetrieve",
        ),
        (
            gateway.partner_url("/iti38/deferred-results"),
            "",
            "2019:CrossGatewayQueryDeferredResults",
        ),
        (
            gateway.partner_url("/iti39/deferred-results"),
            "",
            "2019:CrossGatewayRetrieveDeferredResults",
        ),
    ];
    for (url, operation, action) in cases {
        let wsdl = download(&format!("{url}?wsdl")).await;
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
