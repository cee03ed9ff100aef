//! ITI-92, routed by homeCommunityId.

use crate::support::*;

/// A handler that answers an update with Success.
fn accept(request: &Soap) -> Message {
    says(0, &[]).acknowledgement(request)
}

#[tokio::test]
async fn it_reaches_a_partners_registry_and_shows_in_a_query() {
    let two = Gateway::new(2).configured(&[]).await;
    let one = Gateway::with(&[&partner_at(2, &two.partner_url(""))]).await;
    two.provide(&["a"]).await;
    let restricted = update(2, "a", 1).edit("'normal'", "'restricted'");
    assert_eq!(one.send(&restricted).await.outcome(), "Success");
    let answer = one.send(&find()).await;
    assert_eq!(answer.attributes("VersionInfo", "versionName"), ["2"]);
    assert!(answer.xml.contains("restricted"));
    assert_eq!(
        one.send(&update(2, "a", 1)).await.outcome(),
        "Failure XDSMetadataVersionError"
    );
}

#[tokio::test]
async fn it_is_forwarded_unchanged_or_refused_by_its_home() {
    let two = Mock::start(accept).await;
    let backend = Mock::start(accept).await;
    let gateway = Gateway::with(&[
        &backend.backend(1),
        &two.partner(2),
        "[[partner]]\nid = '2.999.3'",
    ])
    .await;
    for (n, recipient) in [(2, &two), (1, &backend)] {
        let request = update(n, "a", 1);
        assert_eq!(gateway.send(&request).await.outcome(), "Success");
        let content = request
            .body
            .strip_prefix("<lcm:SubmitObjectsRequest>")
            .unwrap();
        assert!(recipient.next().await.xml.contains(content));
    }
    let homeless = update(1, "a", 1).edit(" home='urn:oid:2.999.1'", "");
    let mixed = update(2, "a", 1).edit(
        "<RegistryPackage",
        "<RegistryPackage home='urn:oid:2.999.1'",
    );
    assert_eq!(
        gateway.send(&homeless).await.outcome(),
        "Failure XDSMissingHomeCommunityId"
    );
    for request in [mixed, update(3, "a", 1), update(7, "a", 1)] {
        assert_eq!(
            gateway.send(&request).await.outcome(),
            "Failure XDSUnknownCommunity"
        );
    }
    let answer = post(
        &gateway.http,
        &gateway.partner_url("/iti92"),
        &update(2, "a", 1),
    )
    .await;
    assert_eq!(answer.outcome(), "Failure XDSUnknownCommunity");
    two.hears_nothing().await;
    let answer = post(&gateway.http, &gateway.partner_url("/iti92"), &homeless).await;
    assert_eq!(answer.outcome(), "Success");
}

#[tokio::test]
async fn it_is_sent_once_and_the_error_says_what_became_of_it() {
    let two = Mock::start(|_| Reply::never()).await;
    let gateway = Gateway::with(&[
        &two.partner(2),
        "timeout = '500ms'",
        &partner_at(3, &unreachable_url()),
    ])
    .await;
    for (n, fate) in [(2, "outcome is unknown"), (3, "not delivered")] {
        let answer = gateway.send(&update(n, "a", 1)).await;
        assert!(
            answer.outcome() == "Failure XDSUnavailableCommunity"
                && answer.errors()[0].context.contains(fate),
            "{:?}",
            answer.errors()
        );
    }
    a_moment().await;
    assert_eq!(two.drain().await.len(), 1);
}
