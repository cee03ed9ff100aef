//! The commands that act as a Document Consumer and a Document Source.

use crate::support::*;

const WHO: &str = "TEST-1^^^&2.999.9&ISO";

fn json_lines(output: &str) -> Vec<Value> {
    output
        .lines()
        .filter(|line| line.starts_with('{'))
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[tokio::test]
async fn a_document_is_submitted_found_changed_and_retrieved_with_a_certificate_and_an_assertion() {
    let pki = Pki::new();
    let ehr = "[[consumer]]\nname = 'ehr'\ncert_name = 'ehr.example'\nallow = ['query', 'retrieve', 'update', 'submit']";
    let gateway = Gateway::with(&[&pki.table(1), &pki.xua(), ehr]).await;
    std::fs::write(gateway.path("user.xml"), pki.user()).unwrap();
    std::fs::write(gateway.path("note.txt"), "a note").unwrap();
    let [certificate, key] = pki.files("ehr").map(|path| path.display().to_string());
    let run = async |line: &str, code| {
        gateway
            .command(
                &format!("{line} --cert {certificate} --key {key} --assertion user.xml"),
                code,
            )
            .await
    };
    run(
        &format!("submit note.txt --patient {WHO} --title Findings"),
        0,
    )
    .await;
    let found = json_lines(&run(&format!("query {WHO} --json"), 0).await);
    let id = found[0]["entries"][0]["unique_id"]
        .as_str()
        .unwrap_or_else(|| panic!("{found:?}"));
    run(&format!("update {id} --confidentiality R"), 0).await;
    let table = run(&format!("query {WHO}"), 0).await;
    assert!(
        table.contains("Findings") && table.contains("restricted") && !table.contains("normal"),
        "{table}"
    );
    run(&format!("retrieve {id} -o out"), 0).await;
    let saved = std::fs::read_dir(gateway.path("out"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    assert_eq!(std::fs::read_to_string(saved).unwrap(), "a note");
    let refusal = gateway
        .command(&format!("query {WHO} --cert {certificate} --key {key}"), 1)
        .await;
    assert!(refusal.contains("assertion"), "{refusal}");
}

#[tokio::test]
async fn the_exit_code_tells_success_from_partial_and_failed() {
    let (two, three) = (
        Mock::saying(says(2, &["b"])).await,
        Mock::saying(says(3, &[])).await,
    );
    let gateway = Gateway::with(&[NO_BACKEND, &two.partner(2), &three.partner(3)]).await;
    let query = format!("query {WHO}");
    gateway.command(&query, 0).await;
    gateway
        .command(
            &format!("{query} --url {}/iti38 --cross-gateway", two.url),
            0,
        )
        .await;
    three.set(|_| Reply::empty(503));
    let partial = gateway.command(&query, 3).await;
    assert!(
        partial.contains("Title of b") && partial.contains("Partner 3"),
        "{partial}"
    );
    two.set(|_| Reply::empty(503));
    gateway.command(&query, 1).await;
}

#[tokio::test]
async fn deferred_results_are_awaited_and_acknowledged_to_the_last() {
    let (two, listen) = (
        Mock::saying(says(2, &[]).more("On paper")).await,
        format!("127.0.0.1:{}", free_port()),
    );
    let ehr = format!("[[consumer]]\nname = 'ehr'\ncallbacks = ['http://{listen}']");
    let gateway = Gateway::with(&[NO_BACKEND, &ehr, &two.partner(2)]).await;
    let retrieve = format!(
        "retrieve b c --home {} --repository 2.999.2.1 -o out",
        home(2)
    );
    for line in [format!("query {WHO}"), retrieve] {
        let partner = async {
            let request = two.next().await;
            for batch in [says(2, &["b"]).more(""), says(2, &["c"])] {
                a_moment().await;
                assert_eq!(
                    gateway.send(&batch.results(&request)).await.outcome(),
                    "Success"
                );
            }
        };
        let line = format!("{line} --deferred --listen {listen} --json");
        let (output, ()) = tokio::join!(gateway.command(&line, 0), partner);
        assert!(
            output.contains("On paper") && output.contains("\"b\"") && output.contains("\"c\""),
            "{output}"
        );
    }
    let mut saved: Vec<_> = std::fs::read_dir(gateway.path("out"))
        .unwrap()
        .map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap())
        .collect();
    saved.sort();
    assert_eq!(saved, ["b", "c"].map(content));
    eventually("both are done", async || {
        (gateway.list("/exchanges?state=done").await.len() == 2).then_some(())
    })
    .await;
}

#[tokio::test]
async fn nothing_was_found_only_if_every_message_was_empty() {
    let two = Mock::consumer().await;
    let listen = format!("127.0.0.1:{}", free_port());
    let ehr = format!("[[consumer]]\nname = 'ehr'\ncallbacks = ['http://{listen}']");
    let gateway = Gateway::with(&[NO_BACKEND, &ehr, &two.partner(2)]).await;
    let line = format!("query {WHO} --deferred --listen {listen}");
    let failed = says(2, &[]).error("XDSRegistryError", &home(2));
    for (first, code, verdicts) in [
        (says(2, &["b"]), 0, 0),
        (failed, 3, 0),
        (says(2, &[]), 0, 1),
    ] {
        two.set(move |request| first.clone().more("").response(request));
        let partner = async {
            let request = two.next().await;
            a_moment().await;
            assert_eq!(
                gateway
                    .send(&says(2, &[]).results(&request))
                    .await
                    .outcome(),
                "Success"
            );
        };
        let (output, ()) = tokio::join!(gateway.command(&line, code), partner);
        assert_eq!(
            output.matches("Nothing was found.").count(),
            verdicts,
            "{output}"
        );
    }

    two.set(|request| {
        let warning =
            "severity='urn:oasis:names:tc:ebxml-regrep:ErrorSeverityType:Warning' errorCode=";
        says(2, &[])
            .error("XDSRegistryError", &home(2))
            .status("Success")
            .response(request)
            .edit("errorCode=", warning)
    });
    let output = gateway.command(&format!("query {WHO}"), 0).await;
    assert!(
        output.contains("warning: ") && !output.contains("Nothing was found."),
        "{output}"
    );
}

/// Text with a direction override, an isolate, a C1 control and a line separator.
const STEERING: &str = "one\u{202E}two\u{2066}three\u{9B}four\u{2028}five";

/// Fails if a terminal would act on anything in `output` but its line ends.
fn assert_harmless(output: &str) {
    assert!(
        output
            .chars()
            .all(|c| c == '\n' || (' '..='~').contains(&c)),
        "{output:?}"
    );
}

#[tokio::test]
async fn outside_text_cannot_steer_the_terminal() {
    let two = Mock::start(|request| {
        let answer = says(2, &["b"])
            .error("XDSRegistryError", &home(2))
            .status("PartialSuccess");
        answer
            .response(request)
            .edit("Title of b", STEERING)
            .edit("it went wrong", STEERING)
    })
    .await;
    let gateway = Gateway::with(&[NO_BACKEND, &two.partner(2)]).await;
    let table = gateway.command(&format!("query {WHO}"), 3).await;
    assert_harmless(&table);
    assert_eq!(table.matches("onetwothree four five").count(), 2, "{table}");
    let json = gateway.command(&format!("query {WHO} --json"), 3).await;
    assert_harmless(&json);
    assert_eq!(json_lines(&json)[0]["entries"][0]["title"], STEERING);

    two.set(|_| fault("Receiver", STEERING));
    let fault = gateway
        .command(&format!("query {WHO} --url {}", two.url), 1)
        .await;
    assert_harmless(&fault);
    assert!(fault.contains("onetwothree four five"), "{fault}");
    let error = gateway
        .command(&format!("check --config {STEERING}\u{1B}[2J\nsix"), 1)
        .await;
    assert_harmless(&error);
    assert!(
        error.starts_with("error: onetwothree four five [2J\n  six"),
        "{error}"
    );
}

#[tokio::test]
async fn outside_text_cannot_steer_the_log() {
    for format in ["text", "json"] {
        let mut gateway = Gateway::with(&[&format!("[log]\nformat = '{format}'")]).await;
        gateway
            .send(&find().reply_to(&format!("http://127.0.0.1/{STEERING}")))
            .await;
        gateway.logs("/onetwothree four five").await;
        gateway.configure(&[&format!("\"{STEERING}\\nsix\" = 1")]);
        gateway.signal("HUP");
        gateway.logs("was not reloaded").await;
        let log = gateway.log();
        assert_harmless(&log);
        let last = log.lines().last().unwrap();
        assert!(
            last.contains("was not reloaded") && last.contains("onetwothree") == (format == "text"),
            "{log}"
        );
        if format == "json" {
            let message = json_lines(last)[0]["message"].as_str().unwrap().to_owned();
            assert!(message.contains(&format!("{STEERING}\nsix")), "{message}");
        }
    }
}

#[tokio::test]
async fn work_and_exchanges_mirror_the_console() {
    let partner = Mock::consumer().await;
    let gateway = Gateway::with(&[&partner.partner(2), "[responding]\nanswer = 'review'"]).await;
    gateway.provide(&["a", "b"]).await;
    gateway
        .send(&find().cross_gateway().deferred(&partner.url))
        .await;
    let id = gateway.work().await["id"].as_str().unwrap().to_owned();
    assert!(gateway.command("work", 0).await.contains(&id));
    assert!(
        gateway
            .command(&format!("work show {id}"), 0)
            .await
            .contains("Title of b")
    );
    gateway
        .command(&format!("work release {id} --more --only a"), 0)
        .await;
    assert_eq!(partner.next().await.entries(), ["a"]);
    assert!(
        gateway
            .command("exchanges --state waiting", 0)
            .await
            .contains(&id)
    );
    gateway.command(&format!("exchanges cancel {id}"), 0).await;
    let last = partner.next().await;
    assert_eq!(
        (last.status().as_str(), last.is_deferred()),
        ("PartialSuccess", false)
    );
    gateway.command(&format!("work release {id}"), 1).await;
    assert!(
        gateway
            .command("completions bash", 0)
            .await
            .contains("--cross-gateway")
    );
}

#[tokio::test]
async fn a_probe_says_which_step_failed() {
    let (pki, other) = (Pki::new(), Pki::new());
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
    for (partner, step) in [
        (good.partner(2), ""),
        (untrusted.partner(3), "TLS"),
        (web.partner(4), "SOAP"),
        (closed, "connection"),
    ] {
        let query_only: Vec<_> = partner
            .lines()
            .filter(|line| !line.starts_with("retrieve") && !line.starts_with("update"))
            .collect();
        gateway.configure(&[&pki.table(1), &query_only.join("\n")]);
        let output = gateway
            .command("check --probe", i32::from(!step.is_empty()))
            .await;
        assert_eq!(
            output.contains(&format!("at the {step} step")),
            !step.is_empty(),
            "{output}"
        );
    }
}

#[tokio::test]
async fn only_a_parked_exchange_can_be_discarded() {
    let (ehr, two) = (
        Mock::start(|_| fault("Sender", "gone")).await,
        Mock::saying(says(2, &[]).more("")).await,
    );
    let gateway = Gateway::with(&[&ehr.ehr(), &two.partner(2)]).await;
    gateway
        .send(&retrieve(&[(2, "b"), (2, "c")]).deferred(&ehr.url))
        .await;
    let discard = format!(
        "exchanges discard {}",
        gateway.exchange("waiting").await["id"].as_str().unwrap()
    );
    gateway.command(&discard, 1).await;
    let results = says(2, &["b"]).more("").results(&two.next().await);
    gateway.send(&results).await;
    gateway.exchange("parked").await;
    gateway.command(&discard, 0).await;
    gateway.exchange("done").await;
    assert_eq!(
        (
            gateway.files("exchanges/files"),
            gateway.send(&results).await.status().as_str()
        ),
        (0, "Failure")
    );
}

#[tokio::test]
async fn a_new_password_keeps_the_role() {
    let mut gateway = Gateway::new(1);
    gateway.configure(&[]);
    assert!(
        gateway
            .command("backup empty.tar", 1)
            .await
            .contains("no data")
    );
    gateway
        .command("operator add night-desk --role admin", 0)
        .await;
    gateway.command("operator add night-desk", 1).await;
    assert!(
        gateway
            .command("operator add night-desk --replace", 0)
            .await
            .contains("role admin")
    );
}
