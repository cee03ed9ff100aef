//! A link between patient ids is plausible when it is made, and still right when its results are delivered.

use super::*;

const HEADER: &str = "patient_id,partner,partner_patient_id";

/// Imports rows of our bare id and the partner's id, and returns the exit code and the output.
async fn import(gateway: &Gateway, rows: &[(&str, &str)], options: &[&str]) -> Finished {
    let line =
        |(ours, theirs): &(&str, &str)| format!("\n{ours}^^^&2.999.9&ISO,Partner 2,{theirs}");
    std::fs::write(
        gateway.path("links.csv"),
        HEADER.to_owned() + &String::from_iter(rows.iter().map(line)),
    )
    .unwrap();
    gateway
        .run(&[&["patients", "import", "links.csv"], options].concat())
        .await
}

fn results_for(asked: &Soap, said: MockAnswer, unique_id: &str, their_id: &str) -> Message {
    with_objects(
        said.results(asked),
        &entry_of(2, unique_id, &format!("{their_id}^^^&amp;2.999.20&amp;ISO")),
    )
}

fn assert_says_to_ask_again(messages: &[Soap]) {
    assert!(
        messages.iter().all(|message| message.entries().is_empty()),
        "{messages:?}"
    );
    let last = messages.last().unwrap();
    assert_eq!(last.outcome(), "Failure XDSRegistryError");
    assert!(
        last.errors()[0]
            .context
            .contains("no longer this patient's")
    );
    assert!(last.xml.contains("ask again"));
}

#[tokio::test]
async fn results_for_a_link_that_was_corrected_or_removed_are_left_out() {
    let network = Deferring::start(&[TABLE]).await;
    for corrected in [Some("RIGHT"), None] {
        network.gateway.link(Some("WRONG")).await;
        let asked = network.defer(find()).await;
        network.gateway.link(corrected).await;
        network
            .send(results_for(&asked, says(2, &[]).defers(""), "q", "WRONG"))
            .await;
        network.send(says(2, &[]).results(&asked)).await;
        assert_says_to_ask_again(&network.messages().await);
    }
}

#[tokio::test]
async fn results_that_wait_for_the_consumer_are_left_out_when_their_link_is_corrected() {
    let network = Deferring::start(&[TABLE]).await;
    network.gateway.link(Some("WRONG")).await;
    let asked = network.defer(find()).await;
    network.ehr.set(|results| {
        says(0, &[])
            .error("XDSRegistryBusy", "")
            .acknowledgement(results)
    });
    network
        .gateway
        .send(&results_for(&asked, says(2, &[]), "q", "WRONG"))
        .await;
    let parked = network.gateway.wait_for_exchange("parked").await;

    network.gateway.link(Some("RIGHT")).await;
    network.ehr.drain().await;
    network.ehr.set(acknowledge);
    network
        .gateway
        .post_json(
            &format!("/exchanges/{}/retry", parked["id"].as_str().unwrap()),
            json!({}),
        )
        .await;
    assert_says_to_ask_again(&network.messages().await);
}

#[tokio::test]
async fn a_link_that_is_corrected_while_the_response_is_pending_is_caught() {
    let network = Deferring::start(&[TABLE]).await;
    let gate = Gate::default();
    let mock_gate = gate.clone();
    network.two.set(move |request| {
        let entry = entry_of(2, "q", "WRONG^^^&amp;2.999.20&amp;ISO");
        Reply::from(with_objects(says(2, &[]).response(request), &entry)).behind(&mock_gate)
    });
    network.gateway.link(Some("WRONG")).await;
    let answer = network.gateway.send_later(&find());
    network.two.next().await;
    network.gateway.link(Some("RIGHT")).await;
    gate.open();
    assert_says_to_ask_again(&[answer.await.unwrap().unwrap()]);
}

#[tokio::test]
async fn a_link_that_is_set_again_unchanged_loses_nothing() {
    let network = Deferring::start(&[TABLE]).await;
    network.gateway.link(Some("RIGHT")).await;
    let asked = network.defer(find()).await;
    network.gateway.link(Some("RIGHT")).await;
    network
        .send(results_for(&asked, says(2, &[]), "a", "RIGHT"))
        .await;
    let last = network.ehr.next().await;
    assert_eq!(last.outcome(), "Success");
    assert_eq!(last.entries(), ["a"]);
}

#[tokio::test]
async fn an_import_refuses_ids_that_cannot_be_right_by_their_line() {
    let gateway = Deferring::start(&[TABLE]).await.gateway;
    let placeholders = [
        "#N/A",
        "#NV",
        "#REF!",
        "#DIV/0!",
        "NULL",
        "n/a",
        "-",
        "0",
        "\"1,234,567\"",
        "1.234.567",
    ];
    for bad in placeholders
        .into_iter()
        .chain(["H-9^^^&2.999.2.9&ISO", "#N/A^^^&2.999.20&ISO"])
    {
        let Finished { code, output } = import(&gateway, &[("1", "H-1"), ("2", bad)], &[]).await;
        assert!(
            code == 1 && output.contains("line 3") && !output.contains("line 2"),
            "{bad}: {output}"
        );
    }
    assert_eq!(import(&gateway, &[("#N/A", "H-1")], &[]).await.code, 1);
    let real = [
        ("1", "756.1234.5678.97"),
        ("2", "#12345"),
        ("3", "1.234^^^&2.999.20&ISO"),
        ("4", "007"),
    ];
    let Finished { code, output } = import(&gateway, &real, &[]).await;
    assert_eq!(code, 0, "{output}");
}

#[tokio::test]
async fn two_patients_share_an_id_at_a_partner_only_if_the_operator_says_so() {
    let gateway = Deferring::start(&[TABLE]).await.gateway;
    let filled_down = [("1", "H-42"), ("2", "H-42")];
    let Finished { code, output } = import(&gateway, &filled_down, &[]).await;
    assert!(
        code == 1 && output.contains("line 3: line 2 gives") && output.contains("--allow-shared"),
        "{output}"
    );

    assert_eq!(
        import(&gateway, &[("1", "H-42"), ("2", "H-43")], &[])
            .await
            .code,
        0
    );
    let Finished { code, output } = import(&gateway, &[("3", "H-42")], &[]).await;
    assert!(
        code == 1 && output.contains("line 2") && output.contains("1^^^&2.999.9&ISO"),
        "{output}"
    );
    let link =
        json!({"links": [{"patient_id": Q, "partner": home(2), "partner_patient_id": "H-43"}]});
    assert_eq!(gateway.post_json("/patients/links", link).await, 400);

    assert_eq!(
        import(&gateway, &[("1", "H-43"), ("2", "H-42")], &[])
            .await
            .code,
        0,
        "a swap shares nothing"
    );
    assert_eq!(import(&gateway, &[("1", "H-44")], &[]).await.code, 0);
    assert_eq!(
        import(&gateway, &[("3", "H-43")], &[]).await.code,
        0,
        "that id has come free"
    );
    assert_eq!(
        import(&gateway, &filled_down, &["--allow-shared"])
            .await
            .code,
        0
    );
}

#[tokio::test]
async fn a_link_is_found_in_either_spelling_of_an_accent() {
    let network = Deferring::start(&[TABLE]).await;
    assert_eq!(
        import(&network.gateway, &[("Mu\u{308}ller", "H-1")], &[])
            .await
            .code,
        0
    );
    for spelling in ["Müller", "Mu\u{308}ller"] {
        let asked = network.defer(find().edit("TEST-1", spelling)).await;
        assert!(asked.xml.contains("H-1^^^"));
    }
}

#[tokio::test]
async fn a_request_for_which_nobody_was_asked_says_why() {
    let three = Mock::start(|_| Reply::empty(503)).await;
    let mut network = Deferring::start(&[TABLE]).await;
    let assert_warns = |answer: Soap| {
        assert_eq!(answer.outcome(), "Success XDSRegistryError");
        let warning = answer.errors().remove(0);
        assert!(warning.is_warning);
        assert!(warning.context.contains("was not asked"));
        assert!(warning.location == home(2));
    };
    assert_warns(network.gateway.send(&find()).await);
    let output = network.gateway.command(&format!("query {P}"), 0).await;
    assert!(!output.contains("Nothing was found"));

    network.configure(&[TABLE, &three.partner(3)]);
    network.gateway.restart().await;
    let named = find().edit("<AdhocQuery ", &format!("<AdhocQuery home='{}' ", home(2)));
    assert_warns(network.gateway.send(&named).await);
    let answer = network.gateway.send(&find()).await;
    assert_eq!(
        answer.outcome(),
        "Failure XDSUnavailableCommunity",
        "a partner that is skipped has not succeeded"
    );
    three.set(|request| says(3, &[]).response(request));
    assert_eq!(network.gateway.send(&find()).await.outcome(), "Success");
    assert_warns(
        network
            .gateway
            .send(&find_with(&[(
                "$targetCommunityIdList",
                "('2.999.2','2.999.3')",
            )]))
            .await,
    );
    network.two.hears_nothing().await;
}
