//! Backing up an installation, and restoring it.

use crate::support::*;

#[tokio::test]
async fn an_open_exchange_is_finished_from_a_backup() {
    restore_and_finish("").await;
    restore_and_finish(NO_BACKEND).await;
}

/// Backs up a gateway with this `[backend]` table in the middle of an exchange, and finishes it from the backup.
async fn restore_and_finish(backend: &str) {
    let ehr = Mock::start(|_| Reply::empty(503)).await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let mut gateway =
        Gateway::with(&["ack_wait = '50ms'", backend, &ehr.ehr(), &two.partner(2)]).await;
    let own: &[&str] = if backend.is_empty() { &["a"] } else { &[] };
    for id in own {
        gateway.provide(&[id]).await;
    }
    gateway
        .send(&retrieve(&[(2, "b"), (2, "c")]).deferred(&ehr.url))
        .await;
    let request = two.next().await;
    let acknowledgement = gateway
        .send(&says(2, &["b"]).defers("").results(&request))
        .await;
    assert_eq!(acknowledgement.outcome(), "Success");
    gateway.command("backup all.tar", 0).await;
    let trail = gateway.trail();
    gateway.kill();
    gateway.command("restore all.tar", 1).await;
    std::fs::remove_dir_all(gateway.path("data")).unwrap();
    if let Some(url) = &gateway.postgres {
        sql(
            url,
            "DROP TABLE xca_format, xca_records, xca_chunks, xca_leases",
        );
    }

    let whole = std::fs::read(gateway.path("all.tar")).unwrap();
    std::fs::write(gateway.path("cut.tar"), &whole[..whole.len() / 1024 * 512]).unwrap();
    gateway.command("restore cut.tar", 1).await;
    gateway.command("restore all.tar", 0).await;
    ehr.drain().await;
    ehr.set(acknowledge);
    gateway.start().await;
    assert_eq!(ehr.next().await.documents(), ["b"]);
    gateway.send(&says(2, &["c"]).results(&request)).await;
    let last = ehr.next().await;
    assert_eq!(
        (last.documents().concat().as_str(), last.is_deferred()),
        ("c", false)
    );
    assert_eq!(gateway.send(&retrieve(&[(1, "a")])).await.documents(), own);
    assert_eq!(gateway.trail()[..3], trail[..3]);
}
