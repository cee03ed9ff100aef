//! The admin API, and the commands that use it.

use crate::support::*;

#[tokio::test]
async fn every_operation_of_the_openapi_description_is_served() {
    let gateway = Gateway::with(&[]).await;
    let description = gateway.get("/openapi.json").await;
    let paths = description["paths"].as_object().unwrap();
    assert!(paths.len() > 10);
    for (path, operations) in paths {
        let path = path
            .replace("{id}", &uuid()[9..])
            .replace("{name}", "nobody");
        for method in operations
            .as_object()
            .unwrap()
            .keys()
            .filter(|key| *key != "parameters")
        {
            let request = plain_client().request(
                method.to_uppercase().parse().unwrap(),
                gateway.admin_url(&format!("/api/v1{path}")),
            );
            let response = request.bearer_auth(gateway.token()).send().await.unwrap();
            let status = response.status();
            let text = response.text().await.unwrap();
            assert!(
                status != 405 && !status.is_server_error() && !text.contains("route"),
                "{method} {path}: {text}"
            );
        }
    }
}

#[tokio::test]
async fn a_list_is_paged_without_gaps_or_repeats() {
    let ehr = Mock::consumer().await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let gateway = Gateway::with(&[NO_BACKEND, &ehr.ehr(), &two.partner(2)]).await;
    for _ in 0..3 {
        gateway.send(&find().deferred(&ehr.url)).await;
    }
    let all = gateway.list("/exchanges").await;
    let first = gateway.get("/exchanges?limit=2").await;
    let second = gateway
        .get(&format!(
            "/exchanges?limit=2&cursor={}",
            first["next"].as_str().unwrap()
        ))
        .await;
    assert_eq!(
        (&first["items"], &second["items"]),
        (&json!(all[..2]), &json!([all[2]]))
    );
    assert!(second["next"].is_null());
}

#[tokio::test]
async fn work_and_exchanges_mirror_the_console() {
    let partner = Mock::consumer().await;
    let gateway = Gateway::with(&[&partner.partner(2), "[responding]\nanswer = 'review'"]).await;
    gateway.provide(&["a", "b"]).await;
    gateway
        .send(&find().cross_gateway().deferred(&partner.url))
        .await;
    let id = gateway.wait_for_work_item().await["id"]
        .as_str()
        .unwrap()
        .to_owned();
    assert!(gateway.command("work", 0).await.contains(&id));
    let output = gateway.command(&format!("work show {id}"), 0).await;
    assert!(output.contains("Title of b"));
    gateway
        .command(&format!("work release {id} --more --only a"), 0)
        .await;
    assert_eq!(partner.next().await.entries(), ["a"]);
    let output = gateway.command("exchanges --state waiting", 0).await;
    assert!(output.contains(&id));
    gateway.command(&format!("exchanges cancel {id}"), 0).await;
    let last = partner.next().await;
    assert_eq!(
        (last.status().as_str(), last.is_deferred()),
        ("PartialSuccess", false)
    );
    gateway.command(&format!("work release {id}"), 1).await;
    let output = gateway.command("completions bash", 0).await;
    assert!(output.contains("--cross-gateway"));
}

#[tokio::test]
async fn only_a_parked_exchange_can_be_discarded() {
    let ehr = Mock::start(|_| fault("Sender", "gone")).await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let gateway = Gateway::with(&[&ehr.ehr(), &two.partner(2)]).await;
    gateway
        .send(&retrieve(&[(2, "b"), (2, "c")]).deferred(&ehr.url))
        .await;
    let discard = format!(
        "exchanges discard {}",
        gateway.wait_for_exchange("waiting").await["id"]
            .as_str()
            .unwrap()
    );
    gateway.command(&discard, 1).await;
    let results = says(2, &["b"]).defers("").results(&two.next().await);
    gateway.send(&results).await;
    gateway.wait_for_exchange("parked").await;
    gateway.command(&discard, 0).await;
    gateway.wait_for_exchange("done").await;
    assert_eq!(
        (
            gateway.count_files("exchanges/files"),
            gateway.send(&results).await.status().as_str()
        ),
        (0, "Failure")
    );
}

#[tokio::test]
async fn a_new_password_keeps_the_role() {
    let mut gateway = Gateway::new(1);
    gateway.configure(&[]);
    let output = gateway.command("backup empty.tar", 1).await;
    assert!(output.contains("no data"));
    gateway
        .command("operator add night-desk --role admin", 0)
        .await;
    gateway.command("operator add night-desk", 1).await;
    let output = gateway
        .command("operator add night-desk --replace", 0)
        .await;
    assert!(output.contains("role admin"));
}
