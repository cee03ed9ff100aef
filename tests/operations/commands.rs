//! `init`, `check`, `serve` and `demo`.

use crate::support::*;

const MINIMAL: &str = "[community]\nid = 'urn:oid:2.999.1'\n[listen]\n";

#[tokio::test]
async fn the_demo_checks_its_story() {
    let directory = tempfile::tempdir().unwrap();
    let (code, output) = run(directory.path(), &["demo", "--once"]).await;
    assert!(
        code == 0 && output.contains("version 2, restricted"),
        "{output}"
    );
}

#[tokio::test]
async fn what_init_writes_works_and_is_never_overwritten() {
    let mut gateway = Gateway::new(1);
    assert_eq!(
        [
            gateway.run(&["init"]).await.0,
            gateway.run(&["check"]).await.0,
            gateway.run(&["init"]).await.0
        ],
        [0, 0, 1]
    );
    let text = std::fs::read_to_string(gateway.path("gateway.toml")).unwrap();
    let on_free_ports = ["8080", "8443", "8081"]
        .iter()
        .zip(gateway.ports)
        .fold(text, |text, (default, port)| {
            text.replace(default, &port.to_string())
        });
    std::fs::write(gateway.path("gateway.toml"), on_free_ports).unwrap();
    gateway.start().await;
    gateway.provide(&["a"]).await;
    assert!(gateway.log().contains("callers cannot be told apart"));
    let (code, output) = gateway.run(&["serve"]).await;
    assert!(
        code == 1 && output.contains("in use by another process"),
        "{output}"
    );
}

#[tokio::test]
async fn check_gives_file_line_and_mend() {
    let gateway = Gateway::new(1);
    for (mistake, line, mend) in [
        (
            "[deferred]\nexpire_afer = '1d'",
            5,
            "did you mean `expire_after`",
        ),
        ("[deferred]\nack_wait = 5", 5, "\"30s\""),
        (
            "[responding]\nanswer = 'reveiw'",
            5,
            "did you mean \"review\"",
        ),
        ("local = '192.0.2.1:8080'", 4, "allow_plain_http"),
        ("[[partner]]\nname = 'x'", 4, "`id` is missing"),
        (
            "[[partner]]\nid = '2.999.2'\n[[partner]]\nid = 'urn:oid:2.999.2'",
            6,
            "listed twice",
        ),
        (
            "[[partner]]\nid = '2.999.2'\nquery = 'https://gw.example/'",
            6,
            "needs [tls]",
        ),
        (
            "[backend]\nregistry = 'http://127.0.0.1/'",
            5,
            "kind = \"xds\"",
        ),
        ("[backend]\nlocked = ['titel']", 5, "title"),
        (
            "[tls]\ncert = 'absent.pem'\nkey = 'k'\ntrust = 't'",
            5,
            "cannot read",
        ),
    ] {
        std::fs::write(gateway.path("gateway.toml"), format!("{MINIMAL}{mistake}")).unwrap();
        let (code, output) = gateway.run(&["check"]).await;
        assert!(
            code == 1
                && output.contains(&format!("gateway.toml:{line}: "))
                && output.contains(mend),
            "{output}"
        );
    }
}

#[tokio::test]
async fn a_placeholder_is_not_taken_for_a_secret() {
    let pki = Pki::new();
    let [certificate, key] = pki.files("gw1");
    let tls = format!(
        "[tls]\ncert = {certificate:?}\ntrust = {:?}\nkey",
        pki.path("ca.pem")
    );
    let store = format!("{NO_BACKEND}[store]\npostgres");
    let gateway = Gateway::new(1);
    let check = async |key: &str, value: &str, code| {
        std::fs::write(
            gateway.path("gateway.toml"),
            format!("{MINIMAL}{key} = {value}"),
        )
        .unwrap();
        gateway.command("check", code).await
    };
    for key in ["[admin]\ntoken", "[responding]\nwebhook", &store, &tls] {
        for value in [
            "'${XCA_HUSH_HUSH_VALUE_1}'",
            "' ${xca_hush_hush_value:-hush} '",
            "'$XCA_HUSH_HUSH_VALUE_1'",
            "'$xca_hush_hush_value_1'",
            "'$(XCA_HUSH_HUSH_VALUE_1)'",
            "'%XCA_HUSH_HUSH_VALUE_1%'",
            "'http://127.0.0.1/hush/${KEY}'",
            "'postgres://hush:${PASSWORD}@localhost/gateway'",
        ] {
            let output = check(key, value, 1).await;
            assert!(
                output.contains("{ env = \"NAME\" }"),
                "{key} = {value}: {output}"
            );
            assert!(!output.to_lowercase().contains("hush"), "{output}");
        }
    }

    std::fs::write(gateway.path("unfilled"), "${XCA_HUSH_HUSH_VALUE_1}\n").unwrap();
    assert!(
        check("[admin]\ntoken", "{ file = 'unfilled' }", 1)
            .await
            .contains("placeholder")
    );
    let pem = std::fs::read_to_string(key).unwrap();
    let output = check(&tls, &format!("{pem:?}"), 1).await;
    assert!(
        output.contains("not the key itself") && !output.contains("BEGIN"),
        "{output}"
    );

    std::fs::write(gateway.path("odd"), "a-real-token-with-${braces}-in-it").unwrap();
    for value in [
        "'$k7Qp2mXv9LrT4wZs8NbY1c'",
        "'%k7Qp2mXv9LrT4wZs8NbY1c%'",
        "'k7Qp2m${9LrT4wZs8NbY1c'",
        "{ file = 'odd' }",
    ] {
        check("[admin]\ntoken", value, 0).await;
    }
}

#[tokio::test]
async fn a_configuration_is_read_as_people_save_it() {
    let gateway = Gateway::new(1);
    let text = format!("\u{FEFF}{MINIMAL}[responding]\nanswer = 'Review'\n")
        .replace("[listen]", "name = 'Zürich'\n[listen]")
        .replace('\n', "\r\n");
    for bytes in [
        text.clone().into_bytes(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        std::fs::write(gateway.path("gateway.toml"), bytes).unwrap();
        let (code, output) = gateway.run(&["check"]).await;
        assert!(code == 0 && output.contains("Zürich"), "{output}");
    }
}

#[tokio::test]
async fn sigterm_finishes_the_requests_under_way() {
    let gate = Gate::default();
    let held = gate.clone();
    let two =
        Mock::start(move |request| Reply::from(says(2, &["b"]).response(request)).behind(&held))
            .await;
    let mut gateway = Gateway::with(&[&two.partner(2)]).await;
    let answer = gateway.send_later(&find());
    two.next().await;
    gateway.signal("TERM");
    gateway.logs("stopping").await;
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
        gateway.logs(logged).await;
        assert_eq!(gateway.send(&find()).await.entries(), ["b"]);
    }
}
