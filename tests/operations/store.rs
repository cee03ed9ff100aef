//! A store that is in use, too new or damaged.

use crate::support::*;

/// Removes every file of the exchange store behind the gateway's back.
fn remove_stored_files(gateway: &Gateway) {
    if let Some(url) = &gateway.postgres {
        sql(url, "DELETE FROM xca_chunks");
        return;
    }
    for file in std::fs::read_dir(gateway.path("data/exchanges/files")).unwrap() {
        std::fs::remove_file(file.unwrap().path()).unwrap();
    }
}

#[tokio::test]
async fn a_second_process_and_a_newer_format_are_refused_by_name() {
    let mut gateway = Gateway::with(&[]).await;
    let output = gateway.command("serve", 1).await;
    assert!(output.contains("data is in use by another process"));
    gateway.kill();
    std::fs::write(gateway.path("data/exchanges/format"), "9").unwrap();
    let output = gateway.command("serve", 1).await;
    assert!(output.contains("has format version 9"));
}

#[tokio::test]
async fn a_missing_file_parks_its_exchange_and_stops_no_other() {
    let ehr = Mock::start(|_| Reply::empty(503)).await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let gateway =
        Gateway::with(&["ack_wait = '1ms'", NO_BACKEND, &ehr.ehr(), &two.partner(2)]).await;
    for id in ["lost", "kept"] {
        remove_stored_files(&gateway);
        gateway.send(&retrieve(&[(2, id)]).deferred(&ehr.url)).await;
        gateway
            .send(&says(2, &[id]).results(&two.next().await))
            .await;
    }
    assert!(
        gateway.wait_for_exchange("parked").await["last_error"]
            .as_str()
            .unwrap()
            .contains("damaged")
    );
    ehr.drain().await;
    ehr.set(acknowledge);
    gateway.wait_for_exchange("done").await;
    assert!(
        ehr.drain()
            .await
            .iter()
            .all(|results| results.documents() == ["kept"])
    );
    assert_eq!(gateway.list("/exchanges?state=parked").await.len(), 1);

    gateway.command("backup all.tar", 0).await;
    let mut other = Gateway::new(1);
    other.configure(&[NO_BACKEND]);
    let output = other
        .command(&format!("restore {}", gateway.path("all.tar").display()), 1)
        .await;
    assert!(output.contains("all else was restored"), "{output}");
    other.start().await;
    assert_eq!(other.list("/exchanges").await.len(), 2);
}
