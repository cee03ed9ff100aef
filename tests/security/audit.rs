//! ATNA: what is recorded, and that no record is lost.

use std::collections::BTreeSet;
use std::process::Stdio;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};

use crate::support::*;

/// Takes both sides of each kind of transaction through one gateway.
async fn busy_day() -> Gateway {
    let (pki, ehr, two) = (
        Pki::new(),
        Mock::consumer().await,
        Mock::saying(says(2, &[]).more("")).await,
    );
    let mut gateway = Gateway::with(&[
        &ehr.ehr(),
        &two.partner(2),
        &pki.xua(),
        "[responding]\nanswer = 'review'",
    ])
    .await;
    let user = pki.user();
    gateway.send(&provide(&["a"], "").by(&user)).await;
    for request in both(&[(2, "b")]) {
        gateway.send(&request.deferred(&ehr.url).by(&user)).await;
        assert_eq!(
            gateway
                .send(&says(2, &["b"]).results(&two.next().await))
                .await
                .outcome(),
            "Success"
        );
        ehr.next().await;
    }
    two.set(|_| Reply::empty(503));
    assert_eq!(
        gateway
            .send(
                &retrieve(&[(1, "a"), (2, "<b\n>")])
                    .edit("<b\n>", "&lt;b&#10;>")
                    .by(&user)
            )
            .await
            .status(),
        "PartialSuccess"
    );
    gateway.send(&update(2, "b", 1).by(&user)).await;
    gateway.send(&update(1, "a", 1).by(&user)).await;
    two.drain().await;
    two.set(acknowledge);
    for request in [retrieve(&[(1, "a")]), find()] {
        gateway
            .send(&request.cross_gateway().deferred(&two.url).by(&user))
            .await;
        assert_eq!(gateway.decide("release", json!({})).await, 200);
        two.next().await;
    }
    gateway.send(&find()).await;
    eventually("all is delivered", async || {
        (gateway.list("/exchanges?state=done").await.len() >= 4).then_some(())
    })
    .await;
    gateway.signal("TERM");
    gateway.exit_code().await;
    gateway
}

#[tokio::test]
async fn each_side_of_each_transaction_is_recorded_with_its_user() {
    let gateway = busy_day().await;
    let kinds: BTreeSet<_> = gateway.audited().into_iter().collect();
    let expected = [
        "110100 110120 0",
        "110100 110121 0",
        "110106 ITI-39 0",
        "110106 ITI-43 0",
        "110106 ITI-43 8",
        "110106 ITI-92 0",
        "110106 ITI-92 8",
        "110107 ITI-39 0",
        "110107 ITI-39 8",
        "110107 ITI-41 0",
        "110107 ITI-92 0",
        "110107 ITI-92 8",
        "110110 0",
        "110112 ITI-18 0",
        "110112 ITI-38 0",
        "110114 110122 8",
    ];
    assert_eq!(Vec::from_iter(kinds), expected);
    let trail = gateway.trail();
    for record in trail
        .iter()
        .filter(|record| record.contains("IHE Transactions"))
    {
        assert!(
            record.contains("admin.test-user@sts.example") && record.contains(PATIENT),
            "{record}"
        );
    }
    // Two came in and went on to the consumer, and two went to the partner.
    assert_eq!(
        trail
            .iter()
            .filter(|record| record.contains(">Deferred Results<"))
            .count(),
        6
    );
}

#[tokio::test]
#[ignore = "needs XCA_SHARED and xmllint"]
async fn each_kind_of_record_is_valid() {
    let (pki, down) = (Pki::new(), Mock::start(|_| Reply::empty(503)).await);
    let ehr = Mock::listen(pki.server("ehr", &pki), acknowledge).await;
    let partner = partner_at(2, "https://127.0.0.1:1");
    let pix = format!(
        "patient_ids = 'pix'\npatient_domain = '2.999.20'\n[pix]\nurl = '{}'\ndevice = '2.999.7'",
        down.url
    );
    let guarded = Gateway::with(&[
        &pki.table(1),
        &ehr.ehr(),
        "allow = ['query']",
        &partner,
        &pix,
    ])
    .await;
    for (caller, request) in [
        ("ehr", find()),
        ("ehr", provide(&["a"], "")),
        ("stranger", find()),
    ] {
        guarded.send_as(&pki.client(caller), &request).await;
    }
    Session::open(&guarded, "admin").await;
    let kinds = guarded.audited();
    for kind in [
        "110112 ITI-45 8",
        "110113 110126 8",
        "110113 110132 8",
        "110113 110129 0",
        "110114 110122 0",
    ] {
        assert!(
            kinds.iter().any(|found| found == kind),
            "{kind} is not in {kinds:?}"
        );
    }
    let save = |(n, record)| {
        let path = guarded.path(&format!("{n}.xml"));
        std::fs::write(&path, record).unwrap();
        path
    };
    let files: Vec<_> = [busy_day().await.trail(), guarded.trail()]
        .concat()
        .into_iter()
        .enumerate()
        .map(save)
        .collect();
    crate::interoperability::corpus::assert_valid(
        &shared("corpus/dicom/audit-message-2017c.xsd"),
        &files,
    );
}

#[tokio::test]
async fn a_request_that_cannot_be_recorded_is_refused() {
    let two = Mock::saying(says(2, &["b"])).await;
    let gateway = Gateway::with(&[&two.partner(2)]).await;
    gateway.provide(&["a"]).await;
    std::fs::rename(gateway.path("data/audit"), gateway.path("away")).unwrap();
    for request in [
        find(),
        retrieve(&[(1, "a")]),
        provide(&["c"], ""),
        update(1, "a", 1),
    ] {
        assert_eq!(
            gateway.send(&request).await.fault().as_deref(),
            Some("Receiver"),
            "{}",
            request.action
        );
    }
    assert_eq!(
        plain_client()
            .get(gateway.admin("/readyz"))
            .send()
            .await
            .unwrap()
            .status(),
        503
    );
    std::fs::rename(gateway.path("away"), gateway.path("data/audit")).unwrap();
    assert_eq!(gateway.send(&find()).await.entries(), ["a", "b"]);
}

#[tokio::test]
async fn a_call_is_recorded_though_its_requester_hangs_up() {
    let two = Mock::start(|_| Reply::never()).await;
    let gateway = Gateway::with(&[&two.partner(2)]).await;
    let request = gateway.send_later(&find());
    two.next().await;
    request.abort();
    eventually("both are recorded", async || {
        (gateway.audited().len() == 4).then_some(())
    })
    .await;
    assert_eq!(
        gateway.audited()[1],
        "110112 ITI-38 0",
        "the call is recorded before it leaves"
    );
    assert_eq!(
        gateway.audited()[2..]
            .iter()
            .map(String::as_str)
            .collect::<BTreeSet<_>>(),
        ["110112 ITI-18 8", "110112 ITI-38 8"].into()
    );
}

/// Leaves records in several files while the repository is down, with a SIGKILL in between.
async fn with_backlog(pki: &Pki, url: &str) -> Gateway {
    let (ehr, audit) = (
        "[[consumer]]\nname = 'ehr'\ncert_name = 'ehr.example'",
        format!("[audit]\nsyslog = '{url}'\nrotate_at = '4KiB'"),
    );
    let mut gateway = Gateway::with(&[&pki.table(1), ehr, &audit]).await;
    for _ in 0..10 {
        assert_eq!(
            gateway.send_as(&pki.client("ehr"), &find()).await.outcome(),
            "Success"
        );
    }
    gateway.logs("records wait on disk").await;
    gateway.restart().await;
    assert!(gateway.files("audit") > 4 && gateway.trail().len() >= 12);
    gateway
}

fn record_in(message: &str) -> String {
    let (header, record) = message.split_once(" IHE+RFC-3881 - ").unwrap();
    assert!(header.starts_with("<85>1 20"), "{header}");
    record.to_owned()
}

/// The next connection to the audit repository, after its handshake.
async fn accept(listener: &TcpListener, pki: &Pki) -> tokio_rustls::server::TlsStream<TcpStream> {
    let (connection, _) = tokio::time::timeout(PATIENCE, listener.accept())
        .await
        .unwrap()
        .unwrap();
    pki.server("arr", pki)
        .unwrap()
        .accept(connection)
        .await
        .unwrap()
}

/// The records of one connection, which is read to its end and then closed.
async fn read_records(mut stream: tokio_rustls::server::TlsStream<TcpStream>) -> Vec<String> {
    let mut text = String::new();
    stream.read_to_string(&mut text).await.unwrap();
    let mut records = Vec::new();
    let mut rest = text.as_str();
    while let Some((length, after)) = rest.split_once(' ') {
        let message;
        (message, rest) = after.split_at(length.parse().unwrap());
        records.push(record_in(message));
    }
    records
}

/// Acts as the audit repository until it has as many records as the gateway's trail.
async fn receive_trail(listener: &TcpListener, pki: &Pki, gateway: &Gateway) -> Vec<String> {
    let mut records = Vec::new();
    while records.len() < gateway.trail().len() {
        records.extend(read_records(accept(listener, pki).await).await);
    }
    records
}

/// Acts as a relay whose repository has hung up after the handshake: it swallows all that comes, and
/// passes the close on after `delay`.
async fn refuse_behind_a_relay(listener: &TcpListener, pki: &Pki, delay: Duration) {
    let (connection, _) = accept(listener, pki).await.into_inner();
    let (mut reader, mut writer) = connection.into_split();
    let swallow =
        tokio::spawn(async move { tokio::io::copy(&mut reader, &mut tokio::io::sink()).await });
    tokio::time::sleep(delay).await;
    writer.shutdown().await.unwrap();
    let _ = swallow.await.unwrap();
}

/// A gateway that ships to `listener`, not yet started.
fn shipping_to(listener: &TcpListener, pki: &Pki) -> Gateway {
    let audit = format!(
        "[audit]\nsyslog = 'tls://{}'",
        listener.local_addr().unwrap()
    );
    let mut gateway = Gateway::new(1);
    gateway.configure(&[&pki.table(1), &audit]);
    gateway
}

#[tokio::test]
async fn records_wait_for_a_repository_over_tls() {
    let (pki, port) = (Pki::new(), free_port());
    let gateway = with_backlog(&pki, &format!("tls://127.0.0.1:{port}")).await;
    let listener = TcpListener::bind(("127.0.0.1", port)).await.unwrap();
    assert_eq!(
        receive_trail(&listener, &pki, &gateway).await,
        gateway.trail()
    );
}

#[tokio::test]
async fn a_repository_that_closes_first_has_received_nothing() {
    let pki = Pki::new();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut gateway = shipping_to(&listener, &pki);
    gateway.start().await;
    for delay in [Duration::ZERO, Duration::from_secs(1)] {
        refuse_behind_a_relay(&listener, &pki, delay).await;
    }
    gateway
        .logs("records wait on disk: it hung up before we did")
        .await;
    assert!(!gateway.path("data/audit/shipped").exists());
    assert_eq!(
        receive_trail(&listener, &pki, &gateway).await,
        gateway.trail()
    );

    let refusal = refuse_behind_a_relay(&listener, &pki, Duration::from_secs(1));
    let (output, ()) = tokio::join!(gateway.command("check --probe", 1), refusal);
    assert!(output.contains("it hung up before we did"), "{output}");
}

#[tokio::test]
async fn a_large_backlog_outlasts_a_refusal_and_shares_a_connection() {
    let pki = Pki::new();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut gateway = shipping_to(&listener, &pki);
    let backlog: String = (0..10_000)
        .map(|n| format!("<AuditMessage>{n:01000}</AuditMessage>\n"))
        .collect();
    std::fs::create_dir_all(gateway.path("data/audit")).unwrap();
    std::fs::write(gateway.path("data/audit/00000001.log"), backlog).unwrap();
    gateway.start().await;

    // This relay reads nothing, so the gateway is still writing when the close comes.
    let (mut stalled, _) = accept(&listener, &pki).await.into_inner();
    a_moment().await;
    stalled.shutdown().await.unwrap();
    gateway
        .logs("records wait on disk: it hung up before we did")
        .await;
    refuse_behind_a_relay(&listener, &pki, Duration::from_millis(500)).await;
    let received = read_records(accept(&listener, &pki).await).await;
    assert_eq!(received.len(), 10_001);
    assert!(received == gateway.trail());
}

#[tokio::test]
async fn a_stop_ships_each_record_once() {
    let pki = Pki::new();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut gateway = shipping_to(&listener, &pki);
    gateway.start().await;
    let open = accept(&listener, &pki).await;
    gateway.signal("TERM");
    let mut records = read_records(open).await;
    records.extend(read_records(accept(&listener, &pki).await).await);
    assert_eq!(gateway.exit_code().await, Some(0));
    assert_eq!(gateway.audited(), ["110100 110120 0", "110100 110121 0"]);
    assert_eq!(records, gateway.trail());
}

#[tokio::test]
async fn records_go_over_udp() {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let mut gateway = Gateway::new(1);
    // As if all earlier files had been shipped and then moved away.
    std::fs::create_dir_all(gateway.path("data/audit")).unwrap();
    std::fs::write(gateway.path("data/audit/shipped"), "57 1234").unwrap();
    gateway = gateway
        .configured(&[&format!(
            "[audit]\nsyslog = 'udp://{}'",
            socket.local_addr().unwrap()
        )])
        .await;
    gateway.send(&find()).await;
    let mut buffer = vec![0; 65_536];
    assert_eq!(gateway.audited(), ["110100 110120 0", "110112 ITI-18 0"]);
    for record in gateway.trail() {
        let length = tokio::time::timeout(PATIENCE, socket.recv(&mut buffer))
            .await
            .unwrap()
            .unwrap();
        assert_eq!(
            record_in(std::str::from_utf8(&buffer[..length]).unwrap()),
            record
        );
    }
}

#[tokio::test]
#[ignore = "needs rsyslogd with its GnuTLS driver"]
async fn rsyslog_receives_every_record_over_tls() {
    let (pki, port) = (Pki::new(), free_port());
    let gateway = with_backlog(&pki, &format!("tls://127.0.0.1:{port}")).await;
    let ([certificate, key], authority, received) =
        (pki.files("arr"), pki.path("ca.pem"), pki.path("received"));
    let configuration = format!(
        r#"global(maxMessageSize="64k" defaultNetstreamDriver="gtls" defaultNetstreamDriverCAFile={authority:?}
            defaultNetstreamDriverCertFile={certificate:?} defaultNetstreamDriverKeyFile={key:?})
        module(load="imtcp" streamDriver.mode="1" streamDriver.authMode="x509/name" permittedPeer="gw1.example")
        input(type="imtcp" address="127.0.0.1" port="{port}")
        template(name="record" type="string" string="%msg%\n")
        if $msgid == "IHE+RFC-3881" then action(type="omfile" file={received:?} template="record")"#
    );
    std::fs::write(pki.path("rsyslog.conf"), configuration).unwrap();
    let mut command = tokio::process::Command::new("rsyslogd");
    command
        .args(["-n", "-i", "NONE", "-f"])
        .arg(pki.path("rsyslog.conf"))
        .stdin(Stdio::null());
    let _rsyslog = command.kill_on_drop(true).spawn().unwrap();
    let all = async || {
        (std::fs::read_to_string(&received)
            .ok()?
            .lines()
            .eq(gateway.trail()))
        .then_some(())
    };
    eventually("rsyslog has the whole trail", all).await;
}
