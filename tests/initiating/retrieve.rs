//! The Initiating Gateway's retrieve: every document comes back as a document or as an error.

use crate::support::*;

/// An MTOM response with one document, whose part is `part` and whatever follows it.
fn mtom(request: &Soap, said: MockAnswer, part: &[u8]) -> Reply {
    let mut message = said.response(request);
    let start = message.body.find("<xds:Document>").unwrap() + "<xds:Document>".len();
    let end = message.body.find("</xds:Document>").unwrap();
    let include = "<Include xmlns='http://www.w3.org/2004/08/xop/include' href='cid:d'/>";
    message.body.replace_range(start..end, include);
    let head = format!(
        "--b\r\n\r\n{}\r\n--b\r\nContent-ID: <d>\r\n\r\n",
        message.xml()
    );
    Reply::new(
        200,
        "multipart/related; boundary=b",
        [head.as_bytes(), part].concat(),
    )
}

#[tokio::test]
async fn it_is_split_by_community_and_batch_and_merged() {
    let two = Mock::start(echo(2)).await;
    let three = Mock::start(echo(3)).await;
    let gateway = Gateway::with(&[&two.partner(2), "retrieve_batch = 2", &three.partner(3)]).await;
    gateway.provide(&["a"]).await;
    let answer = gateway
        .send(&retrieve(&[
            (2, "b"),
            (3, "e"),
            (1, "a"),
            (2, "c"),
            (2, "d"),
            (2, "b"),
        ]))
        .await;
    assert_eq!(answer.outcome(), "Success");
    assert_eq!(answer.documents(), ["a", "b", "c", "d", "e"]);
    let mut batches: Vec<_> = two
        .drain()
        .await
        .iter()
        .map(|request| request.texts("DocumentUniqueId").join(""))
        .collect();
    batches.sort();
    assert_eq!(batches, ["bc", "d"]);
    assert!(answer.is_mtom());
    assert!(three.next().await.is_mtom());
}

#[tokio::test]
async fn each_document_that_does_not_come_has_its_error() {
    let two =
        Mock::saying(says(2, &["1.2.34", "unasked"]).error("XDSDocumentUniqueIdError", "1.2.5"))
            .await;
    let gateway = Gateway::with(&[&two.partner(2), &partner_at(3, &unreachable_url())]).await;
    let request = retrieve(&[
        (2, "1.2.34"),
        (2, "1.2.3"),
        (2, "1.2.5"),
        (3, "down"),
        (7, "unknown"),
        (1, "absent"),
        (8, "homeless"),
    ]);
    let answer = gateway
        .send(&request.edit(
            "<xds:HomeCommunityId>urn:oid:2.999.8</xds:HomeCommunityId>",
            "",
        ))
        .await;
    assert_eq!(
        (answer.status(), answer.documents()),
        ("PartialSuccess".into(), vec!["1.2.34".into()])
    );
    for (document, code) in [
        ("1.2.3", "XDSRepositoryError"),
        ("1.2.5", "XDSDocumentUniqueIdError"),
        ("down", "XDSUnavailableCommunity"),
        ("unknown", "XDSUnknownCommunity"),
        ("absent", "XDSDocumentUniqueIdError"),
        ("homeless", "XDSMissingHomeCommunityId"),
    ] {
        let codes: Vec<_> = answer
            .errors()
            .into_iter()
            .filter(|error| error.location.ends_with(document))
            .map(|error| error.code)
            .collect();
        assert_eq!(codes, [code], "{document}");
    }
    two.set(|request| says(2, &[]).response(request));
    let empty = gateway.send(&retrieve(&[(2, "b")])).await;
    assert!(empty.is_mtom());
    assert_eq!(empty.outcome(), "Failure XDSRepositoryError");
}

#[tokio::test]
async fn on_demand_ids_pass_through_and_a_missing_home_is_restored() {
    let new = "<xds:NewDocumentUniqueId>new</xds:NewDocumentUniqueId><xds:NewRepositoryUniqueId>2.999.2.2</xds:NewRepositoryUniqueId><xds:mimeType>";
    let two = Mock::start(|request| {
        echo(2)(request).edit("<xds:mimeType>", new).edit(
            "<xds:HomeCommunityId>urn:oid:2.999.2</xds:HomeCommunityId>",
            "",
        )
    })
    .await;
    let answer = Gateway::with(&[&two.partner(2)])
        .await
        .send(&retrieve(&[(2, "b")]).edit("HomeCommunityId", "homeCommunityId"))
        .await;
    let ids = [
        "HomeCommunityId",
        "NewRepositoryUniqueId",
        "NewDocumentUniqueId",
    ]
    .map(|name| answer.text(name).unwrap());
    assert_eq!(ids, ["urn:oid:2.999.2", "2.999.2.2", "new"]);
}

#[tokio::test]
async fn a_large_document_streams_through_and_a_break_is_visible() {
    let large: Vec<u8> = (0..3_000_000_u32).map(|n| (n % 251) as u8).collect();
    let whole = [&large[..], b"\r\n--b--"].concat();
    let part = large.clone();
    let two = Mock::start(move |request| mtom(request, says(2, &["b"]), &whole)).await;
    let three = Mock::start(echo(3)).await;
    let gateway = Gateway::with(&[&two.partner(2), &three.partner(3)]).await;
    let alone = retrieve(&[(2, "b")]);
    let beside = retrieve(&[(2, "b"), (3, "c")]);
    for (request, spooled) in [(&alone, false), (&beside, true)] {
        let answer = gateway.send(request).await;
        assert!(answer.first_document() == large);
        assert_eq!(answer.headers.contains_key("content-length"), spooled);
    }

    two.set(move |request| Reply {
        cut: true,
        ..mtom(request, says(2, &["b"]), &part)
    });
    assert!(gateway.send_later(&alone).await.unwrap().is_err());
    let answer = gateway.send(&beside).await;
    assert_eq!(
        (answer.outcome(), answer.documents()),
        ("PartialSuccess XDSRepositoryError".into(), vec!["c".into()])
    );
    wait_until("the spool is empty", async || {
        gateway.count_files("spool") == 0
    })
    .await;
}

#[tokio::test]
async fn a_small_response_with_a_bad_document_gives_an_error() {
    let two = Mock::start(|request| mtom(request, says(2, &["b"]), b"half")).await;
    let gateway = Gateway::with(&[&two.partner(2)]).await;
    assert_eq!(
        gateway.send(&retrieve(&[(2, "b")])).await.outcome(),
        "Failure XDSRepositoryError"
    );
    two.set(|request| echo(2)(request).edit("<xds:Document>", "<xds:Document>!"));
    assert_eq!(
        gateway.send(&retrieve(&[(2, "b")])).await.outcome(),
        "Failure XDSRepositoryError"
    );
}

#[tokio::test]
async fn a_document_that_breaks_off_beside_a_deferral_is_an_error() {
    let ehr = Mock::consumer().await;
    let two = Mock::consumer().await;
    two.set(|request| Reply {
        cut: true,
        ..mtom(request, says(2, &["b"]).defers(""), &[0; 2_000_000])
    });
    let gateway = Gateway::with(&[&ehr.ehr(), &two.partner(2)]).await;
    let answer = gateway
        .send(&retrieve(&[(2, "b"), (2, "c")]).deferred(&ehr.url))
        .await;
    assert_eq!(answer.outcome(), "PartialSuccess XDSRepositoryError");
    assert!(answer.is_deferred());
}
