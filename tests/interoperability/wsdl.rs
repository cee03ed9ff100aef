//! The WSDLs and schemas that the listeners serve.

use crate::support::*;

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
