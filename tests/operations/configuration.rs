//! Reading the configuration, and what `check` says of it.

use crate::support::*;

/// The three lines that each configuration under test starts with.
const MINIMAL: &str = "[community]\nid = 'urn:oid:2.999.1'\n[listen]\n";

#[tokio::test]
async fn check_gives_file_line_and_mend() {
    let gateway = Gateway::new(1);
    let cases = [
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
    ];
    for (mistake, line, mend) in cases {
        std::fs::write(gateway.path("gateway.toml"), format!("{MINIMAL}{mistake}")).unwrap();
        let Finished { code, output } = gateway.run(&["check"]).await;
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
        let Finished { code, output } = gateway.run(&["check"]).await;
        assert!(code == 0 && output.contains("Zürich"), "{output}");
    }
}

#[tokio::test]
async fn a_secret_can_come_from_a_file_or_the_environment() {
    let mut gateway = Gateway::new(1);
    gateway.configure(&["[admin]\ntoken = { env = 'XCA_TEST_UNSET' }"]);
    assert!(gateway.command("check", 1).await.contains("XCA_TEST_UNSET"));
    std::fs::write(gateway.path("token"), "a-token-of-more-than-twenty\r\n").unwrap();

    for (source, token) in [
        ("file = 'token'", "a-token-of-more-than-twenty"),
        ("env = 'XCA_TEST_SECRET'", SECRET),
    ] {
        gateway.configure(&[&format!("[admin]\ntoken = {{ {source} }}")]);
        gateway.restart().await;
        let response = plain_client()
            .get(gateway.admin_url("/api/v1/work"))
            .bearer_auth(token)
            .send()
            .await
            .unwrap();
        assert_eq!(response.status(), 200);
    }
}

#[tokio::test]
async fn a_probe_says_which_step_failed() {
    let pki = Pki::new();
    let other = Pki::new();
    let good = Mock::listen(pki.server("gw2", &pki), |request| {
        says(2, &[]).response(request)
    })
    .await;
    let untrusted = Mock::listen(other.server("gw3", &pki), acknowledge).await;
    let web = Mock::listen(pki.server("gw4", &pki), |_| {
        Reply::new(404, "text/html", "<html/>")
    })
    .await;
    let closed = partner_at(5, &format!("https://127.0.0.1:{}", free_port()));
    let mut gateway = Gateway::new(1);
    for (partner, failing_step) in [
        (good.partner(2), None),
        (untrusted.partner(3), Some("TLS")),
        (web.partner(4), Some("SOAP")),
        (closed, Some("connection")),
    ] {
        let query_only: Vec<_> = partner
            .lines()
            .filter(|line| !line.starts_with("retrieve") && !line.starts_with("update"))
            .collect();
        gateway.configure(&[&pki.table(1), &query_only.join("\n")]);
        if let Some(step) = failing_step {
            let output = gateway.command("check --probe", 1).await;
            assert!(output.contains(&format!("at the {step} step")), "{output}");
        } else {
            let output = gateway.command("check --probe", 0).await;
            assert!(!output.contains(" step"), "{output}");
        }
    }
}
