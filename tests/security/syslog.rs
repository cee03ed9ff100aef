//! ATNA: every audit record reaches the audit repository by syslog.

use std::process::Stdio;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};

use crate::support::*;

/// Leaves records in several files while the repository is down, with a SIGKILL in between.
async fn with_backlog(pki: &Pki, url: &str) -> Gateway {
    let ehr = "[[consumer]]\nname = 'ehr'\ncert_name = 'ehr.example'";
    let audit = format!("[audit]\nsyslog = '{url}'\nrotate_at = '4KiB'");
    let mut gateway = Gateway::with(&[&pki.table(1), ehr, &audit]).await;
    for _ in 0..10 {
        assert_eq!(
            gateway.send_as(&pki.client("ehr"), &find()).await.outcome(),
            "Success"
        );
    }
    gateway.wait_for_log("records wait on disk").await;
    gateway.restart().await;
    assert!(gateway.count_files("audit") > 4);
    assert!(gateway.trail().len() >= 12);
    gateway
}

/// The audit record in a syslog message, whose header must be right.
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
        let (message, later_messages) = after.split_at(length.parse().unwrap());
        records.push(record_in(message));
        rest = later_messages;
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
    let pki = Pki::new();
    let port = free_port();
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
        .wait_for_log("records wait on disk: it hung up before we did")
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
        .wait_for_log("records wait on disk: it hung up before we did")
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
    let pki = Pki::new();
    let port = free_port();
    let gateway = with_backlog(&pki, &format!("tls://127.0.0.1:{port}")).await;
    let [certificate, key] = pki.files("arr");
    let authority = pki.path("ca.pem");
    let received = pki.path("received");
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
    wait_until("rsyslog has the whole trail", async || {
        std::fs::read_to_string(&received).is_ok_and(|text| text.lines().eq(gateway.trail()))
    })
    .await;
}
