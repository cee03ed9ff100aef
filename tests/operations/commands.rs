//! `init`, `demo` and `serve`, with the signals that stop and reload it.

use crate::support::*;

#[tokio::test]
async fn the_demo_checks_its_story() {
    let directory = tempfile::tempdir().unwrap();
    let Finished { code, output } = run(directory.path(), &["demo", "--once"]).await;
    assert!(
        code == 0 && output.contains("version 2, restricted"),
        "{output}"
    );
}

#[tokio::test]
async fn what_init_writes_works_and_is_never_overwritten() {
    let mut gateway = Gateway::new(1);
    gateway.command("init", 0).await;
    gateway.command("check", 0).await;
    gateway.command("init", 1).await;
    let text = std::fs::read_to_string(gateway.path("gateway.toml")).unwrap();
    let on_free_ports = text
        .replace("8080", &gateway.ports.local.to_string())
        .replace("8443", &gateway.ports.partner.to_string())
        .replace("8081", &gateway.ports.admin.to_string());
    std::fs::write(gateway.path("gateway.toml"), on_free_ports).unwrap();
    gateway.start().await;
    gateway.provide(&["a"]).await;
    assert!(gateway.log().contains("callers cannot be told apart"));
    let Finished { code, output } = gateway.run(&["serve"]).await;
    assert!(
        code == 1 && output.contains("in use by another process"),
        "{output}"
    );
}

#[tokio::test]
async fn sigterm_finishes_the_requests_under_way() {
    let gate = Gate::default();
    let mock_gate = gate.clone();
    let two = Mock::start(move |request| {
        Reply::from(says(2, &["b"]).response(request)).behind(&mock_gate)
    })
    .await;
    let mut gateway = Gateway::with(&[&two.partner(2)]).await;
    let answer = gateway.send_later(&find());
    two.next().await;
    gateway.signal("TERM");
    gateway.wait_for_log("stopping").await;
    gate.open();
    assert_eq!(answer.await.unwrap().unwrap().entries(), ["b"]);
    assert_eq!(gateway.exit_code().await, Some(0));
}

#[tokio::test]
async fn sighup_reloads_and_keeps_the_old_configuration_if_the_new_is_bad() {
    let two = Mock::saying(says(2, &["b"])).await;
    let mut gateway = Gateway::with(&[]).await;
    for (tables, logged) in [
        (two.partner(2), "was reloaded"),
        ("nonsense".to_owned(), "was not reloaded"),
    ] {
        gateway.configure(&[&tables]);
        gateway.signal("HUP");
        gateway.wait_for_log(logged).await;
        assert_eq!(gateway.send(&find()).await.entries(), ["b"]);
    }
}
