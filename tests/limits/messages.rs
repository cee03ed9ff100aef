//! The limits on one message, from a caller and from a partner alike.

use std::time::Duration;

use tokio::io::AsyncWriteExt;

use super::*;

const LIMITS: &str = "[limits]\nmessage = '24MiB'\ndocument = '1MiB'\nidle = '500ms'";
const MIB: usize = 1 << 20;

/// A small compressed body that inflates to `start`, and then to this many MiB of `filling`.
fn gzipped(content_type: &str, start: &str, filling: &str, mebibytes: usize) -> Reply {
    let body = [
        gzip(start.as_bytes()),
        gzip(filling.repeat(MIB / filling.len()).as_bytes()).repeat(mebibytes),
    ]
    .concat();
    Reply {
        headers: vec![("content-encoding", "gzip".into())],
        ..Reply::new(200, content_type, body)
    }
}

fn xml(text: String) -> Reply {
    Reply::new(200, "application/soap+xml", text)
}

/// Joins what `each` gives for every number below `count`.
fn many(count: usize, each: impl Fn(usize) -> String) -> String {
    (0..count).map(each).collect()
}

#[tokio::test]
async fn past_a_limit_comes_a_refusal_that_names_it() {
    let two = Mock::consumer().await;
    let gateway = capped(&[&two.partner(2), LIMITS]).await;
    let related = "multipart/related; boundary=b";
    let rooted = "multipart/related; boundary=b; start=root";
    let cases = [
        (
            xml(format!("<a>{}</a>", " ".repeat(25 * MIB))),
            "limits.message",
        ),
        (gzipped("text/xml", "<a>", " ", 4000), "limits.message"),
        (gzipped("text/xml", "", " ", 4000), "limits.message"),
        (xml("<a>".repeat(1_000_000)), "deeper than the limit of 100"),
        (
            xml(format!("<a{}/>", many(100_000, |n| format!(" a{n}=''")))),
            "attributes than the limit of 256",
        ),
        (
            gzipped("text/xml", "<a>", "<a/>", 20),
            "elements than the limit of 5000000",
        ),
        (
            xml(many(90, |n| {
                format!("<a xmlns:p{n}='u' xmlns:q{n}='u' xmlns:r{n}='u'>")
            })),
            "scope exceed the limit of 256",
        ),
        (
            xml(format!(
                "<a xmlns='{}'>{}</a>",
                "u".repeat(16_000),
                "<a/>".repeat(100_000)
            )),
            "inherit more namespace",
        ),
        (
            Reply::new(
                200,
                rooted,
                many(10_001, |n| format!("--b\r\nContent-ID: {n}\r\n\r\n\r\n")),
            ),
            "parts than the limit of 10000",
        ),
        (
            Reply::new(
                200,
                related,
                format!("--b\r\n{}", "X: y\r\n".repeat(10_000)),
            ),
            "headers are larger than the limit",
        ),
        (
            gzipped(rooted, "--b\r\nContent-ID: a\r\n\r\n", "x", 4000),
            "limits.document",
        ),
    ];
    for (message, limit) in cases {
        for route in [
            gateway.local_url("/iti18"),
            gateway.partner_url("/iti39/deferred-results"),
        ] {
            let refusal = gateway.post(&route, message.clone()).await;
            assert!(
                refusal.http == 400 && refusal.xml.contains(limit),
                "{limit}: {}",
                refusal.xml
            );
        }
        two.set(move |_| message.clone());
        let answer = gateway.send(&find()).await;
        assert!(
            answer.outcome() == "PartialSuccess XDSUnavailableCommunity"
                && answer.xml.contains(limit),
            "{}",
            answer.xml
        );
    }
}

#[tokio::test]
async fn what_a_message_inflates_to_is_bounded_as_a_whole() {
    let gateway = capped(&[LIMITS]).await;
    let part = format!("\r\n--b\r\n\r\n{}", "x".repeat(MIB / 2));
    let message = |root: Message| {
        gzipped(
            "multipart/related; boundary=b",
            &format!("--b\r\n\r\n{}", root.xml()),
            &part,
            4000,
        )
    };
    let refusal = gateway
        .post(&gateway.local_url("/iti41"), message(provide(&["a"], "")))
        .await;
    assert!(
        refusal.xml.contains("inflates to more than the limit"),
        "{}",
        refusal.xml
    );
}

#[tokio::test]
async fn a_length_past_the_limit_is_refused_before_the_body_comes() {
    let gateway = capped(&[LIMITS]).await;
    let mut stream = begin_post(
        &gateway.local_url("/iti18"),
        "Content-Length: 9000000000\r\nExpect: 100-continue\r\n",
    )
    .await;
    let refusal = read_until(&mut stream, "</s:Envelope>").await;
    assert!(
        refusal.starts_with("HTTP/1.1 400") && refusal.contains("limits.message"),
        "{refusal}"
    );
}

#[tokio::test]
async fn documents_are_limited_in_size_and_number() {
    let enlarge = |m: Message| m.edit(">dGhl", &format!(">{}dGhl", "AAAA".repeat(MIB / 2)));
    let two = Mock::start(move |asked| enlarge(says(2, &["b"]).response(asked))).await;
    let gateway = capped(&[&two.partner(2), LIMITS]).await;
    let response = gateway.send(&enlarge(provide(&["a"], ""))).await;
    assert!(response.xml.contains("limits.document"));
    let answer = gateway.send(&retrieve(&[(2, "b")])).await;
    assert_eq!(answer.status(), "Failure");
    assert!(answer.xml.contains("limits.document"));

    let ids: Vec<_> = (0..5001).map(|n| n.to_string()).collect();
    let request = retrieve_all(1, &ids);
    for request in [request.clone(), request.cross_gateway()] {
        let response = gateway.send(&request).await;
        assert!(
            response
                .xml
                .contains("more documents than the limit of 5000")
        );
    }
    wait_until("the spool is empty", async || {
        gateway.count_files("spool") == 0
    })
    .await;
}

#[tokio::test]
async fn a_fault_does_not_grow_with_the_request() {
    let request = find().header(&"<xds:X s:mustUnderstand='1'/>".repeat(2000));
    assert_eq!(
        capped(&[])
            .await
            .send(&request)
            .await
            .texts("NotUnderstood")
            .len(),
        8
    );
}

#[tokio::test]
async fn http_headers_are_limited() {
    for headers in [
        format!("X: {}\r\n", "y".repeat(MIB)),
        "X: y\r\n".repeat(1000),
    ] {
        let url = server_that_writes(format!("HTTP/1.1 200 OK\r\n{headers}\r\n")).await;
        let gateway = capped(&[&partner_at(2, &url)]).await;
        let mut stream = begin_post(&gateway.local_url("/iti18"), &headers).await;
        stream.write_all(&vec![b' '; 16 * MIB]).await.unwrap();
        let refusal = read_until(&mut stream, "\r\n\r\n").await;
        assert!(
            refusal.starts_with("HTTP/1.1 431 Request Header Fields Too Large"),
            "{refusal}"
        );
        assert!(
            gateway.send(&find()).await.errors()[0]
                .context
                .contains("head is too large")
        );
    }
}

#[tokio::test]
async fn a_sender_that_trickles_is_cut_off() {
    async fn trickle(stream: &mut (impl AsyncWriteExt + Unpin)) -> std::io::Result<()> {
        for _ in 0..600 {
            stream.write_all(b" ").await?;
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        Ok(())
    }
    let url = raw_server(async |mut stream| {
        stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n<a>").await?;
        trickle(&mut stream).await
    });
    let gateway = capped(&[&partner_at(2, &url.await), "timeout = '500ms'", LIMITS]).await;
    for request in query_and_retrieve(&[(2, "b")]) {
        let context = gateway.send(&request).await.errors().remove(0).context;
        assert!(context.contains("500ms"), "{context}");
    }
    let (mut reader, mut writer) =
        begin_post(&gateway.local_url("/iti18"), "Content-Length: 9000\r\n")
            .await
            .into_split();
    tokio::spawn(async move { trickle(&mut writer).await });
    assert!(
        read_until(&mut reader, "</s:Envelope>")
            .await
            .contains("the limit of 16 KiB in 500ms")
    );
}

#[tokio::test]
async fn large_messages_are_limited_together() {
    let gateway = capped(&["[limits]\nmessage = '4MiB'"]).await;
    let large = find().header(&" ".repeat(3 * MIB));
    let mut unfinished = Vec::new();
    for _ in 0..17 {
        let mut stream =
            begin_post(&gateway.local_url("/iti18"), "Content-Length: 4000000\r\n").await;
        stream
            .write_all(format!("<a>{}", " ".repeat(3 * MIB)).as_bytes())
            .await
            .unwrap();
        unfinished.push(stream);
    }
    let answers = unfinished
        .iter_mut()
        .map(|stream| Box::pin(read_until(stream, "</s:Envelope>")));
    let (refusal, ..) = futures_util::future::select_all(answers).await;
    assert!(
        refusal.starts_with("HTTP/1.1 503")
            && refusal.contains("large messages are at their limit"),
        "{refusal}"
    );
    assert_eq!(gateway.send(&find()).await.outcome(), "Success");
    unfinished.clear();
    wait_until("there is room again", async || {
        gateway.send(&large).await.http == 200
    })
    .await;
}
