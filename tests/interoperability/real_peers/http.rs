//! Framing, compression, statuses and faults.

use std::io::Write;

use tokio::io::AsyncWriteExt;

use super::*;

#[tokio::test]
async fn a_request_may_be_chunked_and_expect_100() {
    let Network { gateway, two, .. } = Network::start().await;
    two.set(|asked| says(2, &["b"]).response(asked));
    for request in [find(), find().cross_gateway(), retrieve(&[(2, "b")])] {
        let headers = "Transfer-Encoding: chunked\r\nExpect: 100-continue\r\n";
        let mut stream = begin_post(&gateway.url_for(&request), headers).await;
        assert!(
            read_until(&mut stream, "\r\n\r\n")
                .await
                .starts_with("HTTP/1.1 100")
        );
        stream
            .write_all(chunked(&request.xml()).as_bytes())
            .await
            .unwrap();
        assert!(
            read_until(&mut stream, "</s:Envelope>")
                .await
                .contains("ResponseStatusType:Success")
        );
    }
    let asked = two.drain().await;
    let framing = |sent: &Soap| {
        ["content-length", "transfer-encoding", "expect"]
            .map(|name| sent.headers.contains_key(name))
    };
    assert_eq!(
        asked.iter().map(framing).collect::<Vec<_>>(),
        [[true, false, false]; 2]
    );
}

#[tokio::test]
async fn a_response_may_be_framed_in_any_way_but_must_be_whole() {
    let sample = Soap::read(0, "", Default::default(), find().xml().as_bytes());
    let xml = says(2, &["b"]).response(&sample).without_headers().xml();
    let ok = "HTTP/1.1 200 OK\r\n";
    let length = xml.len();
    let chunks = chunked(&xml);
    let failure = "Failure XDSUnavailableCommunity";
    let cases = [
        (
            format!("HTTP/1.1 100 Continue\r\n\r\n{ok}Transfer-Encoding: chunked\r\n\r\n{chunks}"),
            "Success",
        ),
        (
            format!(
                "HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 200\r\ncontent-length: {length}\r\n\r\n{xml}"
            ),
            "Success",
        ),
        (format!("HTTP/1.0 200 OK\n\n{xml}"), "Success"),
        (
            format!(
                "{ok}Content-Type: multipart/related;\r\n\tboundary=b\r\n\r\n--b\r\n\r\n{xml}\r\n--b--"
            ),
            "Success",
        ),
        (
            format!("{ok}Content-Length : {length}\r\n\r\n{xml}"),
            "Success",
        ),
        (format!("{ok}\r\n{}", &xml[..length - 1]), failure),
        (
            format!("{ok}Content-Length: {}\r\n\r\n{xml}", length + 1),
            failure,
        ),
        (
            format!("{ok}Content-Length: {}\r\n\r\n{xml}", length - 1),
            failure,
        ),
        (
            format!(
                "{ok}Transfer-Encoding: chunked\r\n\r\n{}",
                chunks.split("\r\n0\r\n").next().unwrap()
            ),
            failure,
        ),
        (xml.clone(), failure),
    ];
    for (response, outcome) in cases {
        let url = server_that_writes(response.clone()).await;
        let answer = Gateway::with(&[NO_BACKEND, &partner_at(2, &url)])
            .await
            .send(&find())
            .await;
        assert_eq!(
            (answer.outcome().as_str(), answer.entries().len()),
            (outcome, usize::from(outcome != failure)),
            "{response:.90}"
        );
    }
}

fn gzip_with_bad_checksum(bytes: &[u8]) -> Vec<u8> {
    let mut member = gzip(bytes);
    *member.iter_mut().nth_back(5).unwrap() ^= 1;
    member
}

/// Plain SOAP whose Content-Encoding is `name`.
fn encoded(name: &str, body: Vec<u8>) -> Reply {
    Reply {
        headers: vec![("content-encoding", name.into())],
        ..plain(body)
    }
}

#[tokio::test]
async fn a_body_may_be_compressed() {
    let network = Network::start().await;
    let forms: [(_, Form); _] = [
        ("gzip", |m| encoded("gzip", gzip(m.xml().as_bytes()))),
        ("two members", |m| {
            encoded(
                "X-GZIP",
                m.xml().as_bytes().chunks(400).flat_map(gzip).collect(),
            )
        }),
        ("a list", |m| {
            encoded("gzip, identity", gzip(m.xml().as_bytes()))
        }),
        ("a charset", |m| encoded("UTF-8", m.xml().into())),
        ("deflate without its header", |m| {
            // A gzip member is a deflate stream network a header of 10 bytes and a trailer of 8.
            let member = gzip(m.xml().as_bytes());
            encoded("deflate", member[10..member.len() - 8].to_vec())
        }),
        ("identity", |m| encoded("identity", m.xml().into())),
        ("MTOM", |m| Reply {
            content_type: mtom(&m, "").content_type,
            ..encoded("gzip", gzip(&mtom(&m, "").body))
        }),
        ("deflate", |m| {
            let mut encoder =
                flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
            encoder.write_all(m.xml().as_bytes()).unwrap();
            encoded("deflate", encoder.finish().unwrap())
        }),
    ];
    for (name, form) in forms {
        network.assert_accepts(name, form).await;
    }
    let damaged: [Form; _] = [
        |m| encoded("br", m.xml().into()),
        |m| encoded("gzip", m.xml().into()),
        |m| {
            let bytes = gzip_with_bad_checksum(&mtom(&m, "").body);
            Reply {
                content_type: mtom(&m, "").content_type,
                ..encoded("gzip", bytes)
            }
        },
        |m| {
            let mut bytes = gzip(m.xml().as_bytes());
            bytes.truncate(bytes.len() - 4);
            encoded("gzip", bytes)
        },
        |m| encoded("gzip", gzip_with_bad_checksum(m.xml().as_bytes())),
    ];
    for form in damaged {
        network
            .error_for(move |asked| form(says(2, &["b"]).response(asked)))
            .await;
        assert!(network.send_in(form, find()).await.fault().is_some());
    }
}

#[tokio::test]
async fn a_fault_is_read_under_any_status_packaging_and_soap_version() {
    let network = Network::start().await;
    let old = "<Envelope xmlns='http://schemas.xmlsoap.org/soap/envelope/'><Body><Fault>\
               <faultcode xmlns=''>Server</faultcode><faultstring xmlns=''>the reason</faultstring></Fault></Body></Envelope>";
    let new = fault("Sender", "the reason");
    for status in [200, 400, 500] {
        for reply in [
            new.clone().into(),
            mtom(&new, ""),
            Reply::new(200, "text/xml", old),
            Message::new(
                "",
                &old[old.find("<Fault").unwrap()..old.find("</Body").unwrap()],
            )
            .edit(
                "<Fault",
                "<Fault xmlns='http://schemas.xmlsoap.org/soap/envelope/'",
            )
            .into(),
        ] {
            let context = network
                .error_for(move |_| reply.clone().with_status(status))
                .await;
            assert!(context.contains("the reason"), "{context}");
        }
    }
}

#[tokio::test]
async fn what_is_not_an_answer_never_reads_as_no_documents() {
    let network = Network::start().await;
    for (status, media_type, body) in [
        (500, "text/html", "<html>Down</html>"),
        (200, "text/html", "<!DOCTYPE html><p>Down"),
        (200, "application/json", r#"{"Down": true}"#),
        (200, "application/soap+xml", ""),
        (202, "text/plain", ""),
        (204, "text/plain", ""),
        (404, "text/plain", "Down"),
    ] {
        let context = network
            .error_for(move |_| Reply::new(status, media_type, body))
            .await;
        assert!(
            context.contains(&status.to_string())
                && context.contains(media_type)
                && !context.contains("Down"),
            "{context}"
        );
    }
    let broken: [fn(Message) -> Message; _] = [
        |m| Message {
            body: String::new(),
            ..m
        },
        |m| Message {
            body: m.body.repeat(2),
            ..m
        },
        |m| Message {
            body: find().body,
            ..m
        },
        |m| m.edit(" status=", " state="),
        |m| m.edit(":Success", ":Unavailable"),
        |m| m.without_headers().relates_to("urn:uuid:another"),
        |m| m.header("<xds:Unknown s:mustUnderstand='true'/>"),
        |m| m.header("<a:RelatesTo RelationshipType='a:Reply'>another</a:RelatesTo>"),
        |m| {
            m.header(
                "<RelatesTo xmlns='http://schemas.xmlsoap.org/ws/2004/08/addressing'>another</RelatesTo>",
            )
        },
    ];
    network
        .error_for(|asked| Reply {
            status: 503,
            ..says(2, &[]).response(asked).into()
        })
        .await;
    for edit in broken {
        network
            .error_for(move |asked| edit(says(2, &[]).response(asked)).into())
            .await;
    }
}

#[tokio::test]
async fn a_web_page_does_not_accept_a_message_but_an_empty_envelope_does() {
    let page = || Reply::new(200, "text/html", "<html>Down</html>");
    let ehr = Mock::start(move |_| page()).await;
    let two = Mock::start(move |_| page()).await;
    let gateway = Gateway::with(&[NO_BACKEND, &ehr.ehr(), &two.partner(2), "async = true"]).await;
    assert!(
        gateway.send(&find()).await.errors()[0]
            .context
            .contains("200 OK (text/html)")
    );
    two.next().await;

    two.set(|_| Reply {
        status: 202,
        ..Message::new("", "").into()
    });
    gateway.send(&find().reply_to(&ehr.url)).await;
    let reply = says(2, &["b"]).response(&two.next().await);
    let answer = post(&gateway.http, &gateway.partner_url("/replies"), &reply).await;
    assert_eq!(answer.http, 202);
    let first = ehr.next().await;
    let again = ehr.next().await;
    assert_eq!(
        (first.message_id(), first.entries()),
        (again.message_id(), vec!["b".into()])
    );
}

#[tokio::test]
async fn results_that_end_early_are_to_be_sent_again() {
    let network = Network::start().await;
    network
        .two
        .set(|asked| says(2, &[]).defers("later").response(asked));
    network
        .gateway
        .send(&retrieve(&[(2, "b")]).deferred(&network.ehr.url))
        .await;
    let cut = |m: Message| Reply {
        body: format!(
            "--b\r\nContent-ID: root\r\n\r\n{}\r\n--b\r\n\r\nha",
            m.xml()
        )
        .into(),
        ..mtom(&m, "")
    };
    let answer = network
        .send_in(cut, says(2, &["b"]).results(&network.two.next().await))
        .await;
    assert_eq!(answer.fault().unwrap(), "Receiver");
    network.ehr.hears_nothing().await;
}

#[tokio::test]
async fn a_response_may_end_by_closing_without_close_notify() {
    let pki = Pki::new();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    let gateway = Gateway::with(&[
        NO_BACKEND,
        &pki.table(1),
        &Mock::consumer().await.ehr(),
        &partner_at(2, &url),
    ])
    .await;
    let ehr = pki.client("ehr");
    let request = find();
    let partner = async {
        let (connection, _) = listener.accept().await.unwrap();
        let mut stream = pki
            .server("gw2", &pki)
            .unwrap()
            .accept(connection)
            .await
            .unwrap();
        let asked = read_until(&mut stream, "</s:Envelope>").await;
        let (_, body) = asked.split_once("\r\n\r\n").unwrap();
        let asked = Soap::read(0, "", Default::default(), body.as_bytes());
        let response = format!(
            "HTTP/1.1 200 OK\r\n\r\n{}",
            says(2, &["b"]).response(&asked).xml()
        );
        stream.write_all(response.as_bytes()).await.unwrap();
        stream.flush().await.unwrap();
    };
    let (answer, ()) = tokio::join!(gateway.send_as(&ehr, &request), partner);
    assert_eq!(answer.entries(), ["b"]);
}
