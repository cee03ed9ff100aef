//! Documents: where their content is, what they are called, and how many may be asked for.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::*;

/// The document `b` as a reference, and a part with these headers and this content.
fn by_reference(message: Message, href: &str, headers: &str, part: &str) -> Reply {
    let include = format!(
        "\n<x:Include xmlns:x='http://www.w3.org/2004/08/xop/include' href='{href}'></x:Include>\n"
    );
    mtom(
        &message.edit(&STANDARD.encode(content("b")), &include),
        &format!("--b\r\n{headers}\r\n\r\n{part}\r\n"),
    )
}

/// What becomes of the document `b` in a response, in Deferred Results, and in a submission.
async fn outcome_of_document(form: impl Fn(Message) -> Reply + Clone + Send + 'static) -> String {
    let network = Network::start().await;
    let [now, later] = network
        .relay(&retrieve(&[(2, "b")]), says(2, &["b"]), form.clone())
        .await;
    assert_eq!(
        (now.outcome(), now.documents()),
        (later.outcome(), later.documents())
    );
    assert!(now.is_mtom());
    assert!(now.attributes("Include", "href").len() == now.documents().len());
    assert!(
        now.attributes("Include", "href")
            .iter()
            .all(|href| !href.contains('%'))
    );
    let submitted = network.send_in(form, provide(&["b"], "")).await;
    assert_eq!(submitted.status(), now.status());
    let answer = network.gateway.send(&retrieve(&[(1, "b")])).await;
    assert_eq!(answer.documents(), now.documents());
    now.outcome()
}

#[tokio::test]
async fn a_part_is_found_by_its_id_and_decoded() {
    let raw = content("b");
    let cases = [
        (
            "cid:d1%40example.org",
            "Content-ID: <d1@example.org>",
            raw.clone(),
        ),
        (
            "cid:http%3A%2F%2Ftempuri.org%2F1%2F63",
            "Content-ID: <http://tempuri.org/1/63>",
            raw.clone(),
        ),
        (
            "cid:http://tempuri.org/1",
            "Content-ID: <http://tempuri.org/1>",
            raw.clone(),
        ),
        (
            "cid:a%2540b",
            "Content-ID: <a%40b> (a comment)",
            raw.clone(),
        ),
        (
            "cid:d",
            "Content-ID: <cid:d>\r\nContent-Transfer-Encoding: \"8-bit\"\r\nContent-Length: 20",
            raw.clone(),
        ),
        ("CID:d%201", "content-id:d%201", raw.clone()),
        (
            "cid:d",
            "Content-ID: <d>\r\nContent-Transfer-Encoding: base64",
            STANDARD.encode(&raw),
        ),
        (
            "cid:d",
            "Content-ID: <d>\r\nContent-Transfer-Encoding: Quoted-Printable",
            raw.replace("\r\n", "=0D=\r\n=0a"),
        ),
    ];
    for (href, headers, part) in cases {
        assert_eq!(
            outcome_of_document(move |m| by_reference(m, href, headers, &part)).await,
            "Success",
            "{href} {headers}"
        );
    }
}

#[tokio::test]
async fn a_part_that_cannot_be_had_is_that_documents_error() {
    let elsewhere = Mock::consumer().await;
    let cases = [
        ("cid:absent".to_owned(), "Content-ID: <d>"),
        (elsewhere.url.clone(), "Content-ID: <d>"),
        (
            "cid:d".to_owned(),
            "Content-ID: <d>\r\nContent-Encoding: gzip",
        ),
        (
            "cid:d".to_owned(),
            "Content-ID: <d>\r\nContent-Length: 5000",
        ),
        ("cid:d".to_owned(), "Content-ID: <d>\r\nno header"),
        ("cid:root".to_owned(), "Content-ID: <d>"),
        (
            "cid:d".to_owned(),
            "Content-ID: <d>\r\n\r\nanother\r\n--b\r\nContent-ID: <d>",
        ),
        (
            "cid:d".to_owned(),
            "Content-ID: <d>\r\nContent-Transfer-Encoding: x-uuencode",
        ),
        (
            "cid:d".to_owned(),
            "Content-ID: <d>\r\nContent-Transfer-Encoding: base64",
        ),
    ];
    for (href, headers) in cases {
        let outcome =
            outcome_of_document(move |m| by_reference(m, &href, headers, &content("b"))).await;
        assert_eq!(outcome, "Failure XDSRepositoryError", "{headers}");
    }
    elsewhere.hears_nothing().await;
}

#[tokio::test]
async fn content_may_be_inline_but_must_be_base64() {
    let whole = STANDARD.encode(content("b"));
    let (start, end) = whole.split_at(6);
    let cases = [
        (whole.clone(), "Success"),
        (format!("\n {start}&#13;\r\n<![CDATA[{end}]]>\t"), "Success"),
        (format!("{start}*{end}"), "Failure XDSRepositoryError"),
        (
            format!("{start}{}", &end[1..]),
            "Failure XDSRepositoryError",
        ),
        (
            "<note>cid:d</note>".to_owned(),
            "Failure XDSRepositoryError",
        ),
    ];
    for (text, outcome) in cases {
        let edit = {
            let whole = whole.clone();
            let text = text.clone();
            move |m: Message| m.edit(&whole, &text)
        };
        let again = edit.clone();
        assert_eq!(
            outcome_of_document(move |m| edit(m).into()).await,
            outcome,
            "{text}"
        );
        assert_eq!(
            outcome_of_document(move |m| mtom(&again(m), "")).await,
            outcome,
            "{text}"
        );
    }
}

#[tokio::test]
async fn bytes_and_the_declared_type_are_not_touched() {
    let network = Network::start().await;
    let bytes = b"\xFF\xFE%PDF\r\n\n\xE9\0\x1F\x8B";
    let form = move |m: Message| {
        m.edit(&STANDARD.encode(content("b")), &STANDARD.encode(bytes))
            .edit("text/plain", "Text/XML")
            .into()
    };
    let answers = network
        .relay(&retrieve(&[(2, "b")]), says(2, &["b"]), form)
        .await;
    for answer in answers {
        assert_eq!(
            (
                &answer.first_document()[..],
                answer.text("mimeType").unwrap()
            ),
            (&bytes[..], "Text/XML".into())
        );
    }
}

#[tokio::test]
async fn ids_are_opaque_text() {
    let network = Network::start().await;
    let ids = ["000123", "1.2.03^a", "123", "urn:uuid:0A"];
    let prefixed = |m: Message| m.edit("Id>2.999.2.1<", "Id>urn:oid:2.999.2.1<");
    let request = prefixed(retrieve(&ids.map(|id| (2, id))));
    let answers = network
        .relay(&request, says(2, &ids), move |m| prefixed(m).into())
        .await;
    for answer in answers {
        assert_eq!(
            (answer.outcome(), answer.documents()),
            ("Success".into(), ids.map(String::from).into())
        );
        assert_eq!(answer.texts("RepositoryUniqueId"), ["urn:oid:2.999.2.1"; 4]);
    }
    // Another spelling is another document, and may be another patient's.
    let answers = network
        .relay(&retrieve(&[(2, "123")]), says(2, &["000123"]), Reply::from)
        .await;
    for answer in answers {
        assert_eq!(
            (answer.status(), answer.documents()),
            ("Failure".into(), vec![])
        );
    }
    let hash = aws_lc_rs::digest::digest(
        &aws_lc_rs::digest::SHA1_FOR_LEGACY_USE_ONLY,
        content("c").as_bytes(),
    );
    let upper: String = hash
        .as_ref()
        .iter()
        .map(|byte| format!("{byte:02X}"))
        .collect();
    let language = slot("languageCode", "en");
    let submission = provide(&["c"], "").edit(&language, &(slot("hash", &upper) + &language));
    assert_eq!(network.gateway.send(&submission).await.outcome(), "Success");
}

#[tokio::test]
async fn a_home_may_be_bare_or_spelt_in_lower_case_but_not_be_two() {
    let network = Network::start().await;
    let respelt = |m: Message| {
        m.edit("urn:oid:", "")
            .edit("HomeCommunityId", "homeCommunityId")
    };
    let answers = network
        .relay(&respelt(retrieve(&[(2, "b")])), says(2, &["b"]), move |m| {
            respelt(m).into()
        })
        .await;
    for answer in answers {
        assert_eq!(
            (answer.documents(), answer.texts("HomeCommunityId")),
            (vec!["b".into()], vec![home(2)])
        );
    }
    let response = network
        .gateway
        .send(&respelt(retrieve(&[(1, "a")])).cross_gateway())
        .await;
    assert_eq!(response.documents(), ["a"]);
    for request in [
        respelt(retrieve(&[(7, "a")])),
        get_document(Some(7), "a").edit("urn:oid:", ""),
    ] {
        for request in [request.clone(), request.cross_gateway()] {
            assert_eq!(
                network.gateway.send(&request).await.outcome(),
                "Failure XDSUnknownCommunity"
            );
        }
    }

    let twice = |m: Message| {
        m.edit(
            "<xds:Repository",
            "<xds:homeCommunityId>2.999.7</xds:homeCommunityId><xds:Repository",
        )
    };
    let response = network.gateway.send(&twice(retrieve(&[(2, "b")]))).await;
    assert_eq!(response.fault().unwrap(), "Sender");
    network
        .two
        .set(move |asked| twice(says(2, &["b"]).response(asked)));
    assert_eq!(
        network.gateway.send(&retrieve(&[(2, "b")])).await.outcome(),
        "Failure XDSUnavailableCommunity"
    );
}

#[tokio::test]
async fn a_partner_gets_no_more_documents_at_once_than_it_takes() {
    let ids: Vec<_> = (10..21).map(|n| n.to_string()).collect();
    for most in [1, 3, 9, 10] {
        let two = Mock::start(move |asked| {
            if asked.texts("DocumentUniqueId").len() > most {
                says(2, &[])
                    .error("XDSRepositoryOutOfResources", "")
                    .response(asked)
            } else {
                echo(2)(asked)
            }
        })
        .await;
        let gateway = Gateway::with(&[
            NO_BACKEND,
            &two.partner(2),
            &format!("retrieve_batch = {most}"),
        ])
        .await;
        let answer = gateway.send(&retrieve_all(2, &ids)).await;
        assert_eq!(
            (answer.outcome(), answer.documents()),
            ("Success".into(), ids.clone())
        );
    }
}

#[tokio::test]
async fn an_element_without_content_is_never_silently_an_empty_document() {
    let with = |attributes: &'static str| {
        let inline = format!(">{}</xds:Document>", STANDARD.encode(content("b")));
        move |m: Message| {
            mtom(
                &m.edit(&inline, &format!(" {attributes}/>")),
                &format!("--b\r\nContent-ID: d\r\n\r\n{}\r\n", content("b")),
            )
        }
    };
    assert_eq!(outcome_of_document(with("href='cid:d'")).await, "Success");
    assert_eq!(
        outcome_of_document(with(
            "xmlns:i='http://www.w3.org/2001/XMLSchema-instance' i:nil='true'"
        ))
        .await,
        "Failure XDSRepositoryError"
    );
    for answer in Network::start()
        .await
        .relay(&retrieve(&[(2, "b")]), says(2, &["b"]), with(""))
        .await
    {
        assert!(answer.first_document().is_empty());
        assert_eq!(answer.outcome(), "Success XDSRepositoryError");
    }
}

#[tokio::test]
async fn a_document_that_comes_twice_goes_on_once_or_not_at_all() {
    let network = Network::start().await;
    let request = retrieve(&[(2, "b")]);
    let answers = network
        .relay(&request, says(2, &["b", "b"]), Reply::from)
        .await;
    for answer in answers {
        assert_eq!(
            (answer.outcome(), answer.documents()),
            ("Success".into(), vec!["b".into()])
        );
    }
    let answers = network
        .relay(&request, says(2, &["b", "c"]), |m| {
            m.edit(">c<", ">b<").into()
        })
        .await;
    for answer in answers {
        assert_eq!(
            (answer.outcome(), answer.documents()),
            ("Failure XDSRepositoryError".into(), vec![])
        );
    }
    let answers = network
        .relay(&request, says(2, &["b"]), |m| {
            m.edit("text/plain", "").into()
        })
        .await;
    for answer in answers {
        assert_eq!(
            (answer.outcome(), answer.documents()),
            ("Success XDSRepositoryError".into(), vec!["b".into()])
        );
    }
}
