//! The commands that act as a Document Consumer and a Document Source.

use crate::support::*;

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
        &format!("submit note.txt --patient {PLAIN_PATIENT} --title Findings"),
        0,
    )
    .await;
    let found = json_lines(&run(&format!("query {PLAIN_PATIENT} --json"), 0).await);
    let id = found[0]["entries"][0]["unique_id"]
        .as_str()
        .unwrap_or_else(|| panic!("{found:?}"));
    run(&format!("update {id} --confidentiality R"), 0).await;
    let table = run(&format!("query {PLAIN_PATIENT}"), 0).await;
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
        .command(
            &format!("query {PLAIN_PATIENT} --cert {certificate} --key {key}"),
            1,
        )
        .await;
    assert!(refusal.contains("assertion"), "{refusal}");
}

#[tokio::test]
async fn the_exit_code_tells_success_from_partial_and_failed() {
    let two = Mock::saying(says(2, &["b"])).await;
    let three = Mock::saying(says(3, &[])).await;
    let gateway = Gateway::with(&[NO_BACKEND, &two.partner(2), &three.partner(3)]).await;
    let query = format!("query {PLAIN_PATIENT}");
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
    let two = Mock::saying(says(2, &[]).defers("On paper")).await;
    let listen = format!("127.0.0.1:{}", free_port());
    let ehr = format!("[[consumer]]\nname = 'ehr'\ncallbacks = ['http://{listen}']");
    let gateway = Gateway::with(&[NO_BACKEND, &ehr, &two.partner(2)]).await;
    let retrieve = format!(
        "retrieve b c --home {} --repository 2.999.2.1 -o out",
        home(2)
    );
    for line in [format!("query {PLAIN_PATIENT}"), retrieve] {
        let partner = async {
            let request = two.next().await;
            for batch in [says(2, &["b"]).defers(""), says(2, &["c"])] {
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
    wait_until("both are done", async || {
        gateway.list("/exchanges?state=done").await.len() == 2
    })
    .await;
}

#[tokio::test]
async fn nothing_was_found_only_if_every_message_was_empty() {
    let two = Mock::consumer().await;
    let listen = format!("127.0.0.1:{}", free_port());
    let ehr = format!("[[consumer]]\nname = 'ehr'\ncallbacks = ['http://{listen}']");
    let gateway = Gateway::with(&[NO_BACKEND, &ehr, &two.partner(2)]).await;
    let line = format!("query {PLAIN_PATIENT} --deferred --listen {listen}");
    let failed = says(2, &[]).error("XDSRegistryError", &home(2));
    for (first, code, verdicts) in [
        (says(2, &["b"]), 0, 0),
        (failed, 3, 0),
        (says(2, &[]), 0, 1),
    ] {
        two.set(move |request| first.clone().defers("").response(request));
        let partner = async {
            let request = two.next().await;
            a_moment().await;
            let acknowledgement = gateway.send(&says(2, &[]).results(&request)).await;
            assert_eq!(acknowledgement.outcome(), "Success");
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
    let output = gateway.command(&format!("query {PLAIN_PATIENT}"), 0).await;
    assert!(
        output.contains("warning: ") && !output.contains("Nothing was found."),
        "{output}"
    );
}

#[tokio::test]
async fn an_update_without_an_answer_is_not_said_to_have_changed_nothing() {
    let two = Gateway::new(2).configured(&[]).await;
    std::fs::write(two.path("note.txt"), "a note").unwrap();
    two.command(
        &format!("submit note.txt --patient {PLAIN_PATIENT} --title Findings"),
        0,
    )
    .await;
    let found = json_lines(
        &two.command(&format!("query {PLAIN_PATIENT} --json"), 0)
            .await,
    );
    let id = found[0]["entries"][0]["unique_id"].as_str().unwrap();

    let silent = Mock::start(|_| Reply::never()).await;
    let partner = format!(
        "[[partner]]\nid = '{}'\nquery = '{}'\nupdate = '{}'\ntimeout = '3s'",
        home(2),
        two.partner_url("/iti38"),
        silent.url
    );
    let one = Gateway::with(&[&partner]).await;
    let output = one
        .command(
            &format!("update {id} --home {} --confidentiality R", home(2)),
            1,
        )
        .await;
    assert!(output.contains("The outcome is unknown"), "{output}");
    assert!(!output.contains("Nothing was changed"), "{output}");
}
