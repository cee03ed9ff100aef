//! A final message is clean only if the requester has received everything.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::*;

/// A partner 3 that answers at once, with an entry or with a document of `size` bytes.
async fn three_with(size: usize) -> Mock {
    let small = STANDARD.encode(content("b"));
    let large = STANDARD.encode(vec![b'x'; size]);
    Mock::start(move |request| {
        let response = says(3, &["b"]).response(request);
        Message {
            body: response.body.replace(&small, &large),
            ..response
        }
    })
    .await
}

/// Posts a request on a connection that the test reads by itself.
async fn begin(gateway: &Gateway, request: &Message) -> TcpStream {
    let xml = request.xml();
    let headers = format!(
        "Content-Type: application/soap+xml\r\nContent-Length: {}\r\n",
        xml.len()
    );
    let mut stream = begin_post(&gateway.url_for(request), &headers).await;
    stream.write_all(xml.as_bytes()).await.unwrap();
    stream
}

fn assert_has_gap(last: &Soap, cause: &str) {
    assert!(
        !last.is_deferred() && last.status() != "Success",
        "{}",
        last.xml
    );
    assert!(
        last.errors()
            .iter()
            .any(|error| !error.is_warning && error.context.contains(cause)),
        "{}",
        last.xml
    );
}

#[tokio::test]
async fn a_response_that_is_cut_off_leaves_a_gap_however_small_it_is() {
    for size in [1000, 12_000_000] {
        let three = three_with(size).await;
        let network = Deferring::start(&[&three.partner(3)]).await;
        for request in query_and_retrieve(&[(2, "a"), (3, "b")]) {
            let mut stream = begin(&network.gateway, &request.deferred(&network.ehr.url)).await;
            stream.read_exact(&mut [0; 100]).await.unwrap();
            drop(stream);
            network
                .send(says(2, &["a"]).results(&network.two.next().await))
                .await;
            let last = network.ehr.next().await;
            assert_eq!(last.results(), ["a"]);
            assert_has_gap(&last, "may not have arrived");
        }
    }
}

#[tokio::test]
async fn a_kill_while_the_response_is_going_out_leaves_a_gap() {
    let three = three_with(12_000_000).await;
    let mut network = Deferring::start(&[&three.partner(3)]).await;
    let mut stream = begin(
        &network.gateway,
        &retrieve(&[(2, "a"), (3, "b")]).deferred(&network.ehr.url),
    )
    .await;
    stream.read_exact(&mut [0; 100]).await.unwrap();
    network.gateway.restart().await;
    network
        .send(says(2, &["a"]).results(&network.two.next().await))
        .await;
    assert_has_gap(&network.ehr.next().await, "may not have arrived");
}

#[tokio::test]
async fn a_restart_adds_no_error_to_an_exchange_that_was_answered() {
    let three = Mock::saying(says(3, &["b"])).await;
    let mut network = Deferring::start(&[&three.partner(3)]).await;
    for request in query_and_retrieve(&[(2, "a"), (3, "b")]) {
        let asked = network.defer(request).await;
        network.gateway.signal("TERM");
        network.gateway.exit_code().await;
        network.gateway.start().await;
        network.gateway.restart().await;
        network.send(says(2, &["a"]).results(&asked)).await;
        assert_eq!(network.ehr.next().await.outcome(), "Success");
    }
}

#[tokio::test]
async fn a_slow_reader_gets_the_end_of_a_response_that_closes_its_connection() {
    const SIZE: usize = 12_000_000;
    let three = three_with(SIZE).await;
    let network = Deferring::start(&[&three.partner(3)]).await;
    let mut stream = begin(
        &network.gateway,
        &retrieve(&[(2, "a"), (3, "b")]).deferred(&network.ehr.url),
    )
    .await;
    let mut response = Vec::new();
    let mut buffer = vec![0; 64 * 1024];
    while let length @ 1.. = stream.read(&mut buffer).await.unwrap() {
        response.extend(&buffer[..length]);
        tokio::time::sleep(std::time::Duration::from_millis(3)).await;
    }
    drop(stream);
    assert!(
        response.len() > SIZE && response.ends_with(b"--\r\n"),
        "only {} bytes came",
        response.len()
    );
    network
        .send(says(2, &["a"]).results(&network.two.next().await))
        .await;
    assert_eq!(network.ehr.next().await.outcome(), "Success");
}

#[tokio::test]
async fn a_fault_in_place_of_the_response_abandons_the_exchange_and_is_recorded_as_a_failure() {
    let gate = Gate::default();
    let mock_gate = gate.clone();
    let three = Mock::start(move |request| {
        Reply::from(says(3, &["b"]).response(request)).behind(&mock_gate)
    })
    .await;
    let network = Deferring::start(&[&three.partner(3)]).await;
    let answer = network
        .gateway
        .send_later(&find().deferred(&network.ehr.url));
    let asked = network.two.next().await;
    three.next().await;
    network.gateway.break_trail();
    gate.open();
    assert_eq!(
        answer.await.unwrap().unwrap().fault().as_deref(),
        Some("Receiver")
    );
    network.gateway.mend_trail();

    let acknowledgement = network.gateway.send(&says(2, &["a"]).results(&asked)).await;
    assert_eq!(acknowledgement.outcome(), "Failure XDSRegistryError");
    network.ehr.hears_nothing().await;
    let queries: Vec<_> = network
        .gateway
        .audited()
        .into_iter()
        .filter(|kind| kind.contains("ITI-18"))
        .collect();
    assert_eq!(queries, ["110112 ITI-18 8"]);
}

#[tokio::test]
async fn results_that_a_restore_has_lost_are_a_gap() {
    let mut network = Deferring::start(&[]).await;
    let asked = network.defer(find()).await;
    network.gateway.command("backup all.tar", 0).await;
    network.ehr.set(|_| Reply::empty(503));
    network
        .send(says(2, &["a"]).defers("").results(&asked))
        .await;
    let mut elsewhere = Gateway::new(1);
    elsewhere.configure(&[]);
    let as_stopped = format!(
        "restore --stopped {}",
        network.gateway.path("all.tar").display()
    );
    let printed = elsewhere.command(&as_stopped, 1).await;
    assert!(printed.contains("while the gateway ran"));
    let output = network.gateway.lose_and_restore("restore all.tar").await;
    network.ehr.drain().await;
    network.ehr.set(acknowledge);
    network.send(says(2, &["b"]).results(&asked)).await;
    let last = network.ehr.next().await;
    assert_has_gap(&last, "restored from a backup; ask again");
    assert!(
        last.entries() == ["b"] && output.contains("1 open exchange"),
        "{output}"
    );
}

#[tokio::test]
async fn a_restore_of_a_gateway_that_was_stopped_leaves_no_gap() {
    let mut network = Deferring::start(&[]).await;
    let asked = network.defer(find()).await;
    network.gateway.kill();
    network.gateway.command("backup all.tar", 0).await;
    network
        .gateway
        .lose_and_restore("restore --stopped all.tar")
        .await;
    network.send(says(2, &["b"]).results(&asked)).await;
    assert_eq!(network.ehr.next().await.outcome(), "Success");
}

#[tokio::test]
async fn other_results_under_a_known_message_id_are_delivered_and_a_repeat_is_not() {
    let network = Deferring::start(&[]).await;
    for request in query_and_retrieve(&[(2, "a"), (2, "b")]) {
        let asked = network.defer(request).await;
        let id = uuid();
        for said in [
            says(2, &["a"]).defers(""),
            says(2, &["a"]).defers("other bytes"),
            says(2, &["b"]).defers(""),
            says(2, &[]),
        ] {
            network
                .send(Message {
                    id: id.clone(),
                    ..said.results(&asked)
                })
                .await;
        }
        let delivered: Vec<_> = network
            .messages()
            .await
            .iter()
            .map(|message| message.results().concat())
            .collect();
        assert_eq!(delivered, ["a", "b", ""]);
    }
}

#[tokio::test]
async fn results_that_were_refused_are_a_gap_unless_they_come_again() {
    let network = Deferring::start(&[]).await;
    for comes_again in [false, true] {
        let asked = network.defer(find()).await;
        let valid = says(2, &["a"]).defers("").results(&asked);
        let invalid = valid.clone().edit(" status=", " state=");
        assert_eq!(
            network.gateway.send(&invalid).await.outcome(),
            "Failure XDSRegistryError"
        );
        if comes_again {
            network.send(valid).await;
        }
        network.send(says(2, &[]).results(&asked)).await;
        let last = network.messages().await.pop().unwrap();
        assert_eq!(
            last.outcome(),
            if comes_again {
                "Success"
            } else {
                "Failure XDSRegistryError"
            }
        );
    }
}

#[tokio::test]
async fn results_that_got_a_fault_are_a_gap() {
    let network = Deferring::start(&[]).await;
    let spoilers: [fn(Message) -> Message; 3] = [
        |results| results.header("<x:Unknown xmlns:x='urn:example' s:mustUnderstand='1'/>"),
        |results| results.header("<a:To>urn:one</a:To><a:To>urn:other</a:To>"),
        |results| Message {
            action: results.action.replace("2019", "2007"),
            ..results
        },
    ];
    for spoil in spoilers {
        let asked = network.defer(find()).await;
        let refusal = network
            .gateway
            .send(&spoil(says(2, &["a"]).defers("").results(&asked)))
            .await;
        assert!(refusal.fault().is_some());
        network.send(says(2, &[]).results(&asked)).await;
        assert_has_gap(&network.ehr.next().await, "was refused");
    }
}

#[tokio::test]
async fn a_partner_that_is_removed_while_an_asynchronous_request_is_cut_off_is_a_gap() {
    let three = Mock::start(|_| Reply::never()).await;
    let mut network = Deferring::start(&[&three.partner(3)]).await;
    network.two.set(|request| says(2, &["a"]).response(request));
    network
        .gateway
        .send(&find().reply_to(&network.ehr.url))
        .await;
    three.next().await;
    network.configure(&[]);
    network.gateway.restart().await;
    assert_has_gap(&network.ehr.next().await, "was removed");
}

#[tokio::test]
async fn an_error_in_an_earlier_message_is_a_warning_in_the_final_one() {
    let three = Mock::start(|_| Reply::empty(503)).await;
    let network = Deferring::start(&[&three.partner(3)]).await;
    let asked = network.defer(find()).await;
    network.send(says(2, &["a"]).results(&asked)).await;
    let last = network.ehr.next().await;
    assert_eq!(last.outcome(), "Success XDSRegistryError");
    assert!(last.errors()[0].context.contains("an earlier message"));
}

#[tokio::test]
async fn a_page_of_the_results_says_that_there_are_more() {
    let two = Mock::saying(says(2, &[])).await;
    let gateway = Gateway::with(&[&two.partner(2)]).await;
    let request = find().edit(
        "<query:AdhocQueryRequest",
        "<query:AdhocQueryRequest maxResults='1'",
    );
    for (count, warning) in [
        (" totalResultCount='10'", "1 of its 10"),
        ("", "may be more"),
        (" totalResultCount='1'", ""),
    ] {
        two.set(move |request| {
            says(2, &["a"])
                .response(request)
                .edit(" status=", &format!("{count} status="))
        });
        let answer = gateway.send(&request).await;
        let said = String::from_iter(answer.errors().into_iter().map(|error| error.context));
        assert!(
            answer.status() == "Success"
                && said.contains(warning)
                && said.is_empty() == warning.is_empty(),
            "{said}"
        );
    }
}

#[tokio::test]
async fn the_legs_of_a_partner_that_is_removed_are_closed_with_an_error() {
    let three = Mock::saying(says(3, &[]).defers("")).await;
    for is_reload in [true, false] {
        let mut network = Deferring::start(&[&three.partner(3)]).await;
        let asked = network.defer(find()).await;
        network.configure(&[]);
        if is_reload {
            network.gateway.signal("HUP");
        } else {
            network.gateway.restart().await;
        }
        let closed = network.ehr.next().await;
        assert_eq!(
            (closed.outcome().as_str(), closed.is_deferred()),
            ("Failure XDSUnavailableCommunity", true)
        );
        assert_eq!(closed.errors()[0].location, home(3));
        network
            .gateway
            .wait_for_log("urn:oid:2.999.3 is no longer a partner: 1 exchange")
            .await;
        network.send(says(2, &["a"]).results(&asked)).await;
        assert_has_gap(&network.ehr.next().await, "was removed");
    }
}
