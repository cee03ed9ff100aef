//! The community that a request to change data names must be this one.

use crate::support::*;

/// The request once for each way in which it can name `target` as its community.
fn addressed_to(target: &str, request: impl Fn() -> Message) -> Vec<Message> {
    let block = |attributes: &str| {
        format!(
            "<homeCommunityBlock xmlns='urn:ihe:iti:xdr:2014'{attributes}><homeCommunityId>{target}</homeCommunityId></homeCommunityBlock>"
        )
    };
    let is_removal = request().body.contains("<ObjectRefList>");
    let list = if is_removal {
        "<ObjectRefList>"
    } else {
        "<RegistryObjectList>"
    };
    let object = if is_removal {
        "<ObjectRef "
    } else {
        "<RegistryPackage "
    };
    let mut all = vec![
        request().header(&block("")),
        request().header(&block(" s:mustUnderstand='true'")),
    ];
    if request().body.contains(list) {
        let slots = format!(
            "<rs:RequestSlotList>{}</rs:RequestSlotList>",
            slot("homeCommunityId", target)
        );
        all.push(request().edit(list, &format!("{slots}{list}")));
        all.push(request().edit(object, &format!("{object}home='{target}' ")));
    }
    all
}

#[tokio::test]
async fn a_change_that_is_meant_for_another_community_is_refused() {
    let gateway = Gateway::with(&[]).await;
    gateway.provide(&["a"]).await;
    let before = gateway
        .query_registry(&find())
        .await
        .attributes("ExtrinsicObject", "id");
    let registration = register(&(registered_entry(1, "b") + &member(&entry_uuid("b"), "")));
    let restricted = update(1, "a", 1).edit(" home='urn:oid:2.999.1'", "");

    let cases = [
        ("/iti41", provide(&["b"], "")),
        (
            "/iti61",
            Message::new("2010:RegisterOnDemandDocumentEntry", &registration.body),
        ),
        ("/iti42", registration),
        (
            "/iti57",
            Message::new("2010:UpdateDocumentSet", &restricted.body),
        ),
        ("/registry/iti92", restricted),
        ("/iti62", remove_objects(&[entry_uuid("a")])),
        ("/iti86", remove_documents(&[(1, "a")])),
    ];
    for (route, request) in cases {
        for request in addressed_to(&home(2), || request.clone()) {
            let answer = post(&gateway.http, &gateway.local_url(route), &request).await;
            assert_eq!(
                answer.outcome(),
                "Failure XDSUnknownCommunity",
                "{}",
                request.xml()
            );
        }
    }
    let ours_in_the_body = addressed_to(&home(1), || provide(&["b"], ""))
        .pop()
        .unwrap();
    let ambiguous = addressed_to(&home(2), || ours_in_the_body.clone()).remove(0);
    assert_eq!(
        gateway.send(&ambiguous).await.outcome(),
        "Failure XDSUnknownCommunity"
    );
    assert_eq!(
        gateway.send(&remove_documents(&[(2, "a")])).await.outcome(),
        "Failure XDSUnknownCommunity"
    );
    let response = gateway.query_registry(&find()).await;
    assert_eq!(response.attributes("ExtrinsicObject", "id"), before);
    assert_eq!(gateway.count_files("registry/files"), 1);

    gateway.provide(&["b"]).await;
    let mixed = remove_documents(&[(2, "a"), (1, "b")]);
    assert_eq!(
        gateway.send(&mixed).await.outcome(),
        "PartialSuccess XDSUnknownCommunity"
    );
    let response = gateway.send(&retrieve(&[(1, "a"), (1, "b")])).await;
    assert_eq!(response.documents(), ["a"]);
}

#[tokio::test]
async fn a_submission_may_name_this_community_or_leave_the_name_empty() {
    let gateway = Gateway::with(&[]).await;
    let elsewhere = format!("<ObjectRef id='{}' home='{}'/>", uuid(), home(2));
    for target in [&home(1), " 2.999.1 ", ""] {
        let request = || provide(&[&uuid()[9..17]], &elsewhere);
        for request in addressed_to(target, request) {
            assert_eq!(
                gateway.send(&request).await.outcome(),
                "Success",
                "{}",
                request.xml()
            );
        }
    }
}
