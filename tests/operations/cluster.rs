//! Several nodes on one PostgreSQL act as one gateway.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::support::*;

/// Starts two nodes with the same tables on this database.
async fn nodes(database: &Postgres, tables: &[&str]) -> [Gateway; 2] {
    let store = store_table(&database.url());
    let has_backend = tables.concat().contains("[backend]");
    let backend = if has_backend { "" } else { NO_BACKEND };
    let tables = [tables, &[backend, &store]].concat();
    // Together, so that they race for the migrations.
    tokio::join!(Gateway::with(&tables), Gateway::with(&tables)).into()
}

#[tokio::test]
async fn the_embedded_registry_is_refused_with_postgres() {
    let mut gateway = Gateway::new(1);
    gateway.configure(&[&store_table("postgres://xca:secret@127.0.0.1:1/xca")]);
    for command in ["check", "serve"] {
        let output = gateway.command(command, 1).await;
        assert!(
            output.contains("one node only")
                && output.contains("\"xds\"")
                && !output.contains("secret"),
            "{output}"
        );
    }
}

#[tokio::test]
#[ignore = "needs XCA_POSTGRES_BIN"]
async fn a_request_its_reply_and_its_results_may_each_reach_another_node() {
    let database = Postgres::start(None).await;
    let ehr = Mock::consumer().await;
    let two = Mock::start(|_| Reply::empty(202)).await;
    let [first, mut second] =
        nodes(&database, &[&ehr.ehr(), &two.partner(2), "async = true"]).await;
    for request in query_and_retrieve(&[(2, "a"), (2, "b"), (2, "c")]) {
        let answer = first.send_later(&request.deferred(&ehr.url));
        let asked = two.next().await;
        // A node that starts abandons nothing that another is answering, however long that takes.
        second.restart().await;
        tokio::time::sleep(std::time::Duration::from_millis(1500)).await;
        let reply = says(2, &["a"]).defers("").response(&asked);
        for _ in 0..2 {
            assert_eq!(second.send(&reply).await.http, 202);
        }
        assert_eq!(answer.await.unwrap().unwrap().results(), ["a"]);
        for (node, results, id) in [
            (&second, says(2, &["b"]).defers(""), "b"),
            (&first, says(2, &["c"]), "c"),
        ] {
            assert_eq!(
                node.send(&results.results(&asked)).await.outcome(),
                "Success"
            );
            assert_eq!(ehr.next().await.results(), [id]);
        }
    }
    ehr.hears_nothing().await;
}

#[tokio::test]
#[ignore = "needs XCA_POSTGRES_BIN"]
async fn a_paused_nodes_delivery_passes_on_and_order_holds() {
    let database = Postgres::start(None).await;
    let ehr = Mock::start(|_| Reply::never()).await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let [first, mut second] = nodes(
        &database,
        &["ack_wait = '1ms'", &ehr.ehr(), &two.partner(2)],
    )
    .await;
    second.kill();
    first.send(&find().deferred(&ehr.url)).await;
    let asked = two.next().await;
    for results in [says(2, &["a"]).defers(""), says(2, &["b"])] {
        first.send(&results.results(&asked)).await;
    }
    let stuck = ehr.next().await;
    ehr.set(acknowledge);
    second.start().await;
    ehr.hears_nothing().await;
    first.signal("STOP");
    assert_eq!(ehr.next().await.message_id(), stuck.message_id());
    assert_eq!(ehr.next().await.entries(), ["b"]);
    first.signal("CONT");
    first.wait_for_exchange("done").await;
    ehr.hears_nothing().await;
}

#[tokio::test]
#[ignore = "needs XCA_POSTGRES_BIN"]
async fn work_accounts_sessions_and_patient_ids_are_shared() {
    let database = Postgres::start(None).await;
    let partner = Mock::consumer().await;
    let backend = Mock::start(|request| {
        let response = says(1, &["a"]).response(request);
        let repository = slot("repositoryUniqueId", "2.999.1.1") + "<Slot";
        Message {
            body: response.body.replacen("<Slot", &repository, 1),
            ..response
        }
    })
    .await;
    let table =
        "patient_ids = 'table'\npatient_domain = '2.999.20'\n[responding]\nanswer = 'review'";
    let [first, second] = nodes(
        &database,
        &[&backend.backend(1), &partner.partner(2), table],
    )
    .await;
    first
        .send(&find().cross_gateway().deferred(&partner.url))
        .await;
    let session = Session::open(&first, "staff").await;
    let page = plain_client()
        .get(second.admin_url("/work"))
        .header("cookie", &session.cookie)
        .send()
        .await
        .unwrap();
    assert!(page.text().await.unwrap().contains("TEST-1"));
    assert_eq!(second.decide("release", json!({})).await, 200);
    assert_eq!(partner.next().await.entries(), ["a"]);
    let answer = first.send(&retrieve(&[(1, "a")]).cross_gateway()).await;
    assert_eq!(answer.documents(), ["a"]);

    std::fs::write(
        first.path("ids.csv"),
        "patient_id,partner,partner_patient_id\nTEST-1^^^&2.999.9&ISO,Partner 2,007",
    )
    .unwrap();
    first.command("patients import ids.csv", 0).await;
    second.send(&find()).await;
    assert!(partner.next().await.xml.contains("007^^^"));
}

#[tokio::test]
#[ignore = "needs XCA_POSTGRES_BIN"]
async fn an_installation_moves_from_sled_and_rides_out_a_database_that_is_down() {
    let mut database = Postgres::start(None).await;
    let ehr = Mock::start(|_| Reply::empty(503)).await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let store = store_table(&database.url());
    let tables = ["ack_wait = '1ms'", NO_BACKEND, &ehr.ehr(), &two.partner(2)].join("\n");
    let mut gateway = Gateway::with(&[&tables, "[store]"]).await;
    gateway
        .send(&retrieve(&[(2, "large"), (2, "c")]).deferred(&ehr.url))
        .await;
    let asked = two.next().await;
    let large = (0..1_000_000_u32)
        .flat_map(u32::to_be_bytes)
        .collect::<Vec<_>>();
    let results = says(2, &["large"])
        .defers("")
        .results(&asked)
        .edit(&STANDARD.encode(content("large")), &STANDARD.encode(&large));
    gateway.send(&results).await;
    gateway.command("backup all.tar", 0).await;
    gateway.kill();
    gateway.configure(&[&tables, &store]);
    let output = gateway.command("serve", 1).await;
    assert!(output.contains("would be left behind"));
    for code in [0, 1] {
        std::fs::remove_dir_all(gateway.path("data")).unwrap();
        let output = gateway.command("restore all.tar", code).await;
        assert_eq!(output.contains("database is not empty"), code == 1);
    }
    gateway.start().await;

    database.stop();
    let last = says(2, &["c"]).results(&asked);
    assert_eq!(gateway.send(&last).await.fault().unwrap(), "Receiver");
    assert_eq!(gateway.readiness().await, 503);
    database.restart().await;
    wait_until("the results are taken", async || {
        gateway.send(&last).await.fault().is_none()
    })
    .await;
    ehr.drain().await;
    ehr.set(acknowledge);
    let first = ehr.next().await;
    assert!(first.document_bytes() == [("large".to_owned(), large)]);
    assert_eq!(ehr.next_after(&[&first]).await.documents(), ["c"]);

    let mut other = Gateway::new(3);
    other.configure(&[NO_BACKEND, &store]);
    let output = other.command("serve", 1).await;
    assert!(output.contains("belongs to the community urn:oid:2.999.1"));
    sql(
        &database.url(),
        "UPDATE xca_format SET version = 9 WHERE part = 'tables'",
    );
    let output = other.command("serve", 1).await;
    assert!(output.contains("PostgreSQL (tables) has format version 9"));
}

#[tokio::test]
#[ignore = "needs XCA_POSTGRES_BIN"]
async fn the_database_is_reached_over_tls_and_verified() {
    let pki = Pki::new();
    let database = Postgres::start(Some(&pki)).await;
    let mut gateway = Gateway::new(1);
    let store = store_table(&format!("{}?sslmode=require", database.url()));

    let other = Pki::new();
    gateway.configure(&[&other.table(1), NO_BACKEND, &store]);
    assert!(gateway.command("serve", 1).await.contains("UnknownIssuer"));
    gateway.configure(&[&pki.table(1), NO_BACKEND, &store]);
    gateway.start().await;
    assert!(gateway.metrics().await.contains("xca_ready 1"));
}

#[tokio::test]
#[ignore = "needs XCA_POSTGRES_BIN"]
async fn an_id_that_is_too_long_for_a_key_is_refused_by_its_limit() {
    let database = Postgres::start(None).await;
    let two = Mock::consumer().await;
    let table = "patient_ids = 'table'\npatient_domain = '2.999.20'";
    let gateway = Gateway::with(&[
        NO_BACKEND,
        &two.partner(2),
        table,
        &store_table(&database.url()),
    ])
    .await;
    let id: String = (0..100).map(|_| uuid()).collect();
    let links = format!("patient_id,partner,partner_patient_id\n{id}^^^&2.999.9&ISO,2.999.2,1\n");
    std::fs::write(gateway.path("links.csv"), links).unwrap();
    let output = gateway.command("patients import links.csv", 1).await;
    assert!((output + &gateway.log()).contains("limit of 2690 bytes"));
}
