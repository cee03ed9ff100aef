//! Framing, compression, statuses and faults.

use std::io::Write;

use tokio::io::AsyncWriteExt;

use super::*;

#[tokio::test]
async fn a_request_may_be_chunked_and_expect_100() {
    let Between { gateway, two, .. } = Between::start().await;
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
    let xml = Message {
        headers: String::new(),
        ..says(2, &["b"]).response(&sample)
    }
    .xml();
    let (ok, length, chunks) = ("HTTP/1.1 200 OK\r\n", xml.len(), chunked(&xml));
    let failure = "Failure XDSUnavailableCommunity";
    for (response, outcome) in [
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
    ] {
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

fn encoded(name: &str, body: Vec<u8>) -> Reply {
    Reply {
        headers: vec![("content-encoding", name.into())],
        ..plain(body)
    }
}

#[tokio::test]
async fn a_body_may_be_compressed() {
    let between = Between::start().await;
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
            encoded(
                "deflate",
                gzip(m.xml().as_bytes())[10..]
                    .split_last_chunk::<8>()
                    .unwrap()
                    .0
                    .to_vec(),
            )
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
        between.accepts(name, form).await;
    }
    let damaged: [Form; _] = [
        |m| encoded("br", m.xml().into()),
        |m| encoded("gzip", m.xml().into()),
        |m| {
            let mut bytes = gzip(&mtom(&m, "").body);
            *bytes.iter_mut().nth_back(5).unwrap() ^= 1;
            Reply {
                content_type: mtom(&m, "").content_type,
                ..encoded("gzip", bytes)
            }
        },
        |m| {
            encoded(
                "gzip",
                gzip(m.xml().as_bytes())
                    .split_last_chunk::<4>()
                    .unwrap()
                    .0
                    .to_vec(),
            )
        },
        |m| {
            let mut bytes = gzip(m.xml().as_bytes());
            *bytes.iter_mut().nth_back(5).unwrap() ^= 1;
            encoded("gzip", bytes)
        },
    ];
    for form in damaged {
        between
            .fails(move |asked| form(says(2, &["b"]).response(asked)))
            .await;
        assert!(between.send_in(form, find()).await.fault().is_some());
    }
}

#[tokio::test]
async fn a_fault_is_read_under_any_status_packaging_and_soap_version() {
    let between = Between::start().await;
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
            let context = between
                .fails(move |_| Reply {
                    status,
                    ..reply.clone()
                })
                .await;
            assert!(context.contains("the reason"), "{context}");
        }
    }
}

#[tokio::test]
async fn what_is_not_an_answer_never_reads_as_no_documents() {
    let between = Between::start().await;
    for (status, media_type, body) in [
        (500, "text/html", "<html>Down</html>"),
        (200, "text/html", "<!DOCTYPE html><p>Down"),
        (200, "application/json", r#"{"Down": true}"#),
        (200, "application/soap+xml", ""),
        (202, "text/plain", ""),
        (204, "text/plain", ""),
        (404, "text/plain", "Down"),
    ] {
        let context = between
            .fails(move |_| Reply::new(status, media_type, body))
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
        |m| {
            Message {
                headers: String::new(),
                ..m
            }
            .relates_to("urn:uuid:another")
        },
        |m| m.header("<xds:Unknown s:mustUnderstand='true'/>"),
        |m| m.header("<a:RelatesTo RelationshipType='a:Reply'>another</a:RelatesTo>"),
        |m| {
            m.header(
                "<RelatesTo xmlns='http://schemas.xmlsoap.org/ws/2004/08/addressing'>another</RelatesTo>",
            )
        },
    ];
    between
        .fails(|asked| Reply {
            status: 503,
            ..says(2, &[]).response(asked).into()
        })
        .await;
    for edit in broken {
        between
            .fails(move |asked| edit(says(2, &[]).response(asked)).into())
            .await;
    }
}

#[tokio::test]
async fn a_web_page_does_not_accept_a_message_but_an_empty_envelope_does() {
    let page = || Reply::new(200, "text/html", "<html>Down</html>");
    let (ehr, two) = (
        Mock::start(move |_| page()).await,
        Mock::start(move |_| page()).await,
    );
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
    assert_eq!(
        post(&gateway.http, &gateway.partner("/replies"), &reply)
            .await
            .http,
        202
    );
    let (first, again) = (ehr.next().await, ehr.next().await);
    assert_eq!(
        (first.message_id(), first.entries()),
        (again.message_id(), vec!["b".into()])
    );
}

#[tokio::test]
async fn results_that_end_early_are_to_be_sent_again() {
    let between = Between::start().await;
    between
        .two
        .set(|asked| says(2, &[]).more("later").response(asked));
    between
        .gateway
        .send(&retrieve(&[(2, "b")]).deferred(&between.ehr.url))
        .await;
    let cut = |m: Message| Reply {
        body: format!(
            "--b\r\nContent-ID: root\r\n\r\n{}\r\n--b\r\n\r\nha",
            m.xml()
        )
        .into(),
        ..mtom(&m, "")
    };
    let answer = between
        .send_in(cut, says(2, &["b"]).results(&between.two.next().await))
        .await;
    assert_eq!(answer.fault().unwrap(), "Receiver");
    between.ehr.hears_nothing().await;
}

#[tokio::test]
async fn a_response_may_end_by_closing_without_close_notify() {
    let (pki, listener) = (
        Pki::new(),
        tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(),
    );
    let url = format!("https://{}", listener.local_addr().unwrap());
    let gateway = Gateway::with(&[
        NO_BACKEND,
        &pki.table(1),
        &Mock::consumer().await.ehr(),
        &partner_at(2, &url),
    ])
    .await;
    let (ehr, request) = (pki.client("ehr"), find());
    let answer = async {
        let mut stream = pki
            .server("gw2", &pki)
            .unwrap()
            .accept(listener.accept().await.unwrap().0)
            .await
            .unwrap();
        let asked = read_until(&mut stream, "</s:Envelope>").await;
        let asked = Soap::read(
            0,
            "",
            Default::default(),
            asked.split_once("\r\n\r\n").unwrap().1.as_bytes(),
        );
        let response = format!(
            "HTTP/1.1 200 OK\r\n\r\n{}",
            says(2, &["b"]).response(&asked).xml()
        );
        stream.write_all(response.as_bytes()).await.unwrap();
        stream.flush().await.unwrap();
    };
    assert_eq!(
        tokio::join!(gateway.send_as(&ehr, &request), answer)
            .0
            .entries(),
        ["b"]
    );
}
