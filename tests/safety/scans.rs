//! A scan belongs to its work item until it is released, and is filed under its own patient.

use std::sync::Mutex;

use super::*;

const FILE: &str = "%PDF-1.4";

/// Adds a scan to the item at `path` with the command, and returns the exit code and the output.
async fn scan(gateway: &Gateway, path: &str, options: &[&str]) -> Finished {
    std::fs::write(gateway.path("chart.pdf"), FILE).unwrap();
    let command = [
        "work",
        "scan",
        &path[6..],
        "chart.pdf",
        "--title",
        "Chart",
        "--type",
        "18842-5",
    ];
    gateway
        .run(&[&command[..], &["--created", "1999-01-01"], options].concat())
        .await
}

/// Adds a scan to a query's item, and returns its uniqueId.
async fn add_scan(gateway: &Gateway, path: &str) -> String {
    let Finished { code, output } = scan(gateway, path, &["--json"]).await;
    assert_eq!(code, 0, "{output}");
    serde_json::from_str::<Value>(&output).unwrap()["unique_id"]
        .as_str()
        .unwrap()
        .to_owned()
}

async fn assert_is_hidden(gateway: &Gateway, unique_id: &str) {
    let answer = gateway.send(&find().cross_gateway()).await;
    assert!(answer.entries().is_empty());
    let answer = gateway
        .send(&retrieve(&[(1, unique_id)]).cross_gateway())
        .await;
    assert!(answer.document_bytes().is_empty());
}

#[tokio::test]
async fn a_scan_is_hidden_until_it_is_released_and_a_refusal_drops_it() {
    let (mut gateway, partner) = responding("archive", "").await;
    let path = open_item(&gateway, &partner, find()).await;
    let unique_id = add_scan(&gateway, &path).await;
    assert_is_hidden(&gateway, &unique_id).await;
    gateway
        .decide("refuse", json!({"reason": "no consent"}))
        .await;
    assert!(partner.next().await.entries().is_empty());
    gateway.wait_for_exchange("done").await;
    assert_is_hidden(&gateway, &unique_id).await;
    wait_until("its file is gone", async || {
        gateway.count_files("exchanges/files") == 0
    })
    .await;

    let path = open_item(&gateway, &partner, find()).await;
    let released = add_scan(&gateway, &path).await;
    add_scan(&gateway, &path).await;
    gateway.restart().await;
    gateway.decide("release", json!({"only": [released]})).await;
    let last = partner.next().await;
    assert_eq!(
        (last.entries(), last.status().as_str()),
        (vec![released.clone()], "PartialSuccess")
    );
    assert!(
        ["Chart", "application/pdf", "19990101", PATIENT, "2.999.1.1"]
            .iter()
            .all(|it| last.xml.contains(it))
    );
    assert_eq!(
        gateway.send(&find().cross_gateway()).await.entries(),
        [released.as_str()]
    );
    let retrieved = gateway
        .send(&retrieve(&[(1, &released)]).cross_gateway())
        .await
        .first_document();
    assert_eq!(retrieved, FILE.as_bytes());
}

#[tokio::test]
async fn staff_can_download_and_delete_a_scan() {
    let (gateway, partner) = responding("archive", "").await;
    let path = open_item(&gateway, &partner, find()).await;
    let staff = Session::open(&gateway, "staff").await;
    add_scan(&gateway, &path).await;
    let own_path = format!(
        "{path}/scans/{}",
        box_of(&staff.get(&path).await.body, "Chart")
    );
    let opened = staff.get(&own_path).await;
    assert_eq!((opened.status, opened.body.as_str()), (200, FILE));
    assert_eq!(
        gateway
            .records_with(&["Opened a scan", &object_id(PATIENT)])
            .len(),
        1
    );
    assert_eq!(
        post_form(&gateway.admin_url(&own_path), &staff.cookie, &[])
            .await
            .status(),
        403
    );
    assert_eq!(
        [
            staff.post(&own_path, &[]).await,
            staff.post(&own_path, &[]).await
        ],
        [303, 404]
    );

    let unique_id = add_scan(&gateway, &path).await;
    gateway
        .command(&format!("work delete-scan {} {unique_id}", &path[6..]), 0)
        .await;
    gateway.decide("release", json!({})).await;
    let last = partner.next().await;
    assert_eq!(last.outcome(), "Success");
    assert!(last.entries().is_empty());
    assert_is_hidden(&gateway, &unique_id).await;
}

#[tokio::test]
async fn a_requested_documents_patient_comes_from_staff_and_not_from_another_document() {
    let (gateway, partner) = responding("archive", "").await;
    gateway.provide(&["a"]).await;
    let path = open_item(&gateway, &partner, retrieve(&[(1, "a"), (1, "2.999.1.7")])).await;
    let Finished { code, output } = scan(&gateway, &path, &["--unique-id", "2.999.1.7"]).await;
    assert!(
        code == 1 && output.contains("give the patient id"),
        "{output}"
    );
    assert!(
        Session::open(&gateway, "staff")
            .await
            .get(&path)
            .await
            .body
            .contains(r#"name="patient""#)
    );
    assert_eq!(
        scan(
            &gateway,
            &path,
            &["--unique-id", "2.999.1.7", "--patient", Q]
        )
        .await
        .code,
        0
    );

    gateway.decide("release", json!({})).await;
    let last = partner.next().await;
    assert_eq!(
        (last.outcome(), last.document_bytes()),
        ("Success".into(), vec![("2.999.1.7".into(), FILE.into())])
    );
    assert_eq!(gateway.send(&find().cross_gateway()).await.entries(), ["a"]);
    let answer = gateway
        .send(&find().edit("TEST-1", "TEST-2").cross_gateway())
        .await;
    assert_eq!(answer.entries(), ["2.999.1.7"]);
}

#[tokio::test]
async fn a_requested_documents_own_entry_says_whose_it_is() {
    let (gateway, partner) = responding("archive", "").await;
    gateway.provide(&["a"]).await;
    let on_paper = submission(&(registered_entry(1, "x") + &member(&entry_uuid("x"), "")));
    let register =
        Message::new("2007:RegisterDocumentSet-b", on_paper).edit(PATIENT, OTHER_PATIENT);
    assert_eq!(gateway.send(&register).await.outcome(), "Success");
    let path = open_item(&gateway, &partner, retrieve(&[(1, "a"), (1, "x")])).await;
    assert_eq!(
        scan(&gateway, &path, &["--unique-id", "x", "--patient", P])
            .await
            .code,
        1
    );
    assert_eq!(scan(&gateway, &path, &["--unique-id", "x"]).await.code, 0);
    gateway.decide("release", json!({})).await;
    assert_eq!(
        partner.next().await.document_bytes(),
        [("x".to_owned(), FILE.into())]
    );
    assert!(
        !gateway
            .records_with(&[
                "Deferred Results",
                &object_id("x"),
                &object_id(OTHER_PATIENT)
            ])
            .is_empty()
    );
}

#[tokio::test]
async fn an_xds_backend_gets_a_scan_at_its_release_and_only_once() {
    let registered = Mutex::new(String::new());
    let backend = Mock::start(move |request| {
        let mut registered = registered.lock().unwrap();
        if !request.action().contains("Provide") {
            return with_objects(says(1, &[]).response(request), &registered);
        }
        *registered = request
            .map("ExtrinsicObject", |entry| {
                request.xml[entry.range()].to_owned()
            })
            .concat();
        // It registers the scan, and its answer is lost.
        fault("Receiver", "time-out")
    })
    .await;
    let table = format!("{}submit = '{}/iti41'", backend.backend(1), backend.url);
    let (gateway, partner) = responding("archive", &table).await;
    let submissions = async || {
        backend
            .drain()
            .await
            .into_iter()
            .filter(|it| it.action().contains("Provide"))
            .count()
    };
    let path = open_item(&gateway, &partner, find()).await;
    let unique_id = add_scan(&gateway, &path).await;
    assert_eq!(submissions().await, 0);
    assert_eq!(
        [
            gateway.decide("release", json!({})).await,
            gateway.decide("release", json!({})).await
        ],
        [502, 200]
    );
    assert_eq!(submissions().await, 1);
    let last = partner.next().await;
    assert!(
        ["Chart", "application/pdf", "19990101", PATIENT]
            .iter()
            .all(|text| last.xml.contains(text))
    );
    assert_eq!(
        (last.outcome(), last.entries()),
        ("Success".into(), vec![unique_id])
    );
}
