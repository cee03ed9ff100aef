//! A partner is asked with an id that it knows, or not at all.

use crate::support::*;

/// The keys of a partner whose patient ids come from the imported table.
const TABLE: &str = "patient_ids = 'table'\npatient_domain = '2.999.20'";

/// Runs `patients import` on a file with these bytes.
async fn import(gateway: &Gateway, bytes: impl AsRef<[u8]>) -> Finished {
    std::fs::write(gateway.path("links.csv"), bytes).unwrap();
    gateway.run(&["patients", "import", "links.csv"]).await
}

/// Sends a query, and returns the patient id with which it reached the partner.
async fn asked_as(gateway: &Gateway, partner: &Mock) -> String {
    assert_eq!(gateway.send(&find()).await.entries(), ["b"]);
    let request = partner.next().await;
    assert!(!request.xml.contains("TEST-1"));
    request.slot("$XDSDocumentEntryPatientId").unwrap().concat()
}

#[tokio::test]
async fn the_table_is_read_as_spreadsheets_save_it_and_is_durable() {
    let two = Mock::saying(says(2, &["b"])).await;
    let mut gateway = Gateway::with(&[&two.partner(2).replace("Partner 2", "Zürich"), TABLE]).await;
    assert_eq!(gateway.send(&find()).await.outcome(), "Success");
    two.hears_nothing().await;

    let text = |n: usize| {
        format!(
            "Patient ID;PARTNER;Partner_Patient_Id\r\n;;\r\n\r\n{PLAIN_PATIENT};Zürich;00{n}\r\n"
        )
    };
    let files: [Vec<u8>; 4] = [
        text(0).replace(';', ",").replace('\r', "").into(),
        format!("\u{FEFF}{}", text(1).replace('ü', "u\u{308}")).into(),
        format!("\u{FEFF}{}", text(2).replace(';', "\t"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        text(3).chars().map(|c| c as u8).collect(),
    ];
    for (n, file) in files.iter().enumerate() {
        let Finished { code, output } = import(&gateway, file).await;
        assert_eq!(code, 0, "{output}");
        assert_eq!(
            asked_as(&gateway, &two).await,
            format!("'00{n}^^^&2.999.20&ISO'")
        );
    }
    gateway.restart().await;
    assert_eq!(asked_as(&gateway, &two).await, "'003^^^&2.999.20&ISO'");
}

#[tokio::test]
async fn an_import_applies_all_rows_or_none() {
    let two = Mock::saying(says(2, &["b"])).await;
    let mut gateway = Gateway::with(&[
        &two.partner(2),
        TABLE,
        "[[partner]]\nid = '2.999.3'\nname = 'Partner 3'",
    ])
    .await;
    let good = format!("patient_id,partner,partner_patient_id\n{PLAIN_PATIENT},Partner 2,007\n");
    let bad = format!(
        "{good}\n{PLAIN_PATIENT},Nowhere,1\n{PLAIN_PATIENT},Partner 2,008\nX{PLAIN_PATIENT},Partner 2,1.2E+11\n"
    );
    let Finished { code, output } = import(&gateway, bad).await;
    assert!(
        code == 1
            && ["line 4", "line 5", "line 6"]
                .iter()
                .all(|line| output.contains(line)),
        "{output}"
    );
    let swallowed = format!(
        "patient_id,partner,partner_patient_id,note\n{PLAIN_PATIENT},Partner 2,1,\"open\nX{PLAIN_PATIENT},Partner 2,2,\n"
    );
    for (file, cause) in [
        (swallowed, "quote"),
        (good.replace("Partner 2", "Partner 3"), "patient_ids"),
    ] {
        let Finished { code, output } = import(&gateway, file).await;
        assert!(
            code == 1 && output.contains("line 2") && output.contains(cause),
            "{output}"
        );
    }
    gateway.send(&find()).await;
    two.hears_nothing().await;

    gateway.kill();
    assert_eq!(
        import(&gateway, good).await.code,
        0,
        "it works with the gateway stopped too"
    );
    gateway.start().await;
    assert_eq!(asked_as(&gateway, &two).await, "'007^^^&2.999.20&ISO'");
}

/// The keys of a partner whose patient ids come from `manager`, and the `[pix]` table.
fn pix(manager: &Mock, domain: &str) -> String {
    format!(
        "patient_ids = 'pix'\npatient_domain = '{domain}'\n[pix]\nurl = '{}'\ndevice = '2.999.7'",
        manager.url
    )
}

/// A PIX manager that knows every patient by these ids.
fn knows(ids: &'static [&str]) -> impl Fn(&Soap) -> Message {
    move |request| {
        let found = if ids.is_empty() { "NF" } else { "OK" };
        let ids: String = ids
            .iter()
            .map(|id| format!("<id root='2.999.20' extension='{id}'/>"))
            .collect();
        let body = format!(
            "<PRPA_IN201310UV02 xmlns='urn:hl7-org:v3'><acknowledgement><typeCode code='AA'/></acknowledgement>\
             <controlActProcess><subject><registrationEvent><subject1><patient><id root='2.999.21' extension='other'/>{ids}\
             </patient></subject1></registrationEvent></subject><queryAck><queryResponseCode code='{found}'/></queryAck>\
             </controlActProcess></PRPA_IN201310UV02>"
        );
        Message {
            action: "urn:hl7-org:v3:PRPA_IN201310UV02".into(),
            ..Message::new("", body)
        }
        .relates_to(&request.message_id())
    }
}

#[tokio::test]
async fn a_pix_manager_that_is_down_is_the_partners_error_and_its_answers_are_cached() {
    let two = Mock::saying(says(2, &["b"])).await;
    let manager = Mock::start(|_| Reply::empty(503)).await;
    let gateway = Gateway::with(&[&two.partner(2), &pix(&manager, "2.999.20")]).await;
    let answer = gateway.send(&find()).await;
    assert_eq!(
        (
            answer.codes().concat().as_str(),
            &answer.errors()[0].location
        ),
        ("XDSUnavailableCommunity", &home(2))
    );
    assert!(answer.status() != "Success");
    assert!(answer.errors()[0].context.contains("PIX"));

    manager.set(knows(&[]));
    let response = gateway.send(&find().edit("TEST-1", "TEST-2")).await;
    assert_eq!(response.outcome(), "Success");
    two.hears_nothing().await;

    manager.drain().await;
    manager.set(knows(&["007"]));
    for _ in 0..2 {
        assert_eq!(asked_as(&gateway, &two).await, "'007^^^&2.999.20&ISO'");
    }
    let [call] = &manager.drain().await[..] else {
        panic!("the manager should be asked once")
    };
    assert_eq!(call.attributes("value", "root"), ["2.999.20", "2.999.9"]);
    assert_eq!(call.attributes("value", "extension"), ["TEST-1"]);
}

#[tokio::test]
async fn several_ids_are_each_asked_for_as_a_regular_request() {
    let two = Mock::saying(says(2, &["b"])).await;
    let manager = Mock::start(knows(&["008", "009"])).await;
    let ehr = Mock::consumer().await;
    let gateway = Gateway::with(&[&ehr.ehr(), &two.partner(2), &pix(&manager, "2.999.20")]).await;
    gateway.send(&find().deferred(&ehr.url)).await;
    let asked = two.drain().await;
    assert_eq!(asked.len(), 2);
    assert!(
        asked
            .iter()
            .all(|request| request.text("DeferredResponseEndpoint").is_none())
    );
    assert!(
        ["008^", "009^"]
            .iter()
            .all(|id| asked.iter().any(|request| request.xml.contains(id)))
    );
}

#[tokio::test]
#[ignore = "needs XCA_SHARED"]
async fn the_swiss_pix_recording_is_understood() {
    let recording =
        std::fs::read_to_string(shared("corpus/swiss-epr/ITI-45_response_raw.xml")).unwrap();
    let related = Soap::read(200, "", Default::default(), recording.as_bytes())
        .text("RelatesTo")
        .unwrap();
    let reply = move |request: &Soap| {
        Reply::new(
            200,
            "application/soap+xml",
            recording.replace(&related, &request.message_id()),
        )
    };
    let two = Mock::saying(says(2, &["b"])).await;
    let manager = Mock::start(reply).await;
    let gateway = Gateway::with(&[
        &two.partner(2),
        &pix(&manager, "2.16.756.5.30.1.127.3.10.3"),
    ])
    .await;
    assert_eq!(
        asked_as(&gateway, &two).await,
        "'761337610435209810^^^&2.16.756.5.30.1.127.3.10.3&ISO'"
    );
}
