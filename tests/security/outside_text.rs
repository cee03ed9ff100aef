//! Text from outside cannot steer a terminal, in the output of a command or in the log.

use crate::support::*;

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
    let table = gateway.command(&format!("query {PLAIN_PATIENT}"), 3).await;
    assert_harmless(&table);
    assert_eq!(table.matches("onetwothree four five").count(), 2, "{table}");
    let json = gateway
        .command(&format!("query {PLAIN_PATIENT} --json"), 3)
        .await;
    assert_harmless(&json);
    assert_eq!(json_lines(&json)[0]["entries"][0]["title"], STEERING);

    two.set(|_| fault("Receiver", STEERING));
    let fault = gateway
        .command(&format!("query {PLAIN_PATIENT} --url {}", two.url), 1)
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
        gateway.wait_for_log("/onetwothree four five").await;
        gateway.configure(&[&format!("\"{STEERING}\\nsix\" = 1")]);
        gateway.signal("HUP");
        gateway.wait_for_log("was not reloaded").await;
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
