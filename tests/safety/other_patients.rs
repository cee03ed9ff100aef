//! Every object's patient is compared with the one who was asked for.

use super::*;

const APND: &str = "urn:ihe:iti:2007:AssociationType:APND";

/// An entry `q` of another patient, with all that points to it, and an entry `e` under another authority.
fn mixed_objects(n: u8) -> String {
    let link = association("urn:link", APND, &entry_uuid("a"), &entry_uuid("q"), "");
    let link_to_link = association("urn:link-to-link", HAS_MEMBER, "urn:set", "urn:link", "");
    let reference = format!("<ObjectRef id='{}' home='{}'/>", entry_uuid("q"), home(n));
    let elsewhere = entry_of(n, "e", "TEST-2^^^&amp;2.999.77&amp;ISO");
    [
        entry_of(n, "q", OTHER_PATIENT),
        link,
        link_to_link,
        reference,
        elsewhere,
    ]
    .concat()
}

fn assert_left_out(answer: &Soap) {
    assert_eq!(answer.outcome(), "PartialSuccess XDSResultNotSinglePatient");
    assert_eq!(answer.entries(), ["a", "e"]);
    for trace in [OTHER_PATIENT, &entry_uuid("q"), "urn:link"] {
        assert!(!answer.xml.contains(trace), "{trace} is in {}", answer.xml);
    }
}

#[tokio::test]
async fn a_partners_entry_of_another_patient_is_left_out_of_a_response_and_of_results() {
    let network = Deferring::start(&[]).await;
    let asked = network.defer(find()).await;
    network
        .send(with_objects(
            says(2, &["a"]).results(&asked),
            &mixed_objects(2),
        ))
        .await;
    assert_left_out(&network.ehr.next().await);

    network
        .two
        .set(|request| with_objects(says(2, &["a"]).response(request), &mixed_objects(2)));
    assert_left_out(&network.gateway.send(&find()).await);
    let records = network.gateway.records_with(&[&object_id(OTHER_PATIENT)]);
    assert!(
        records.len() == 2
            && records
                .iter()
                .all(|record| record.contains("were left out")),
        "{records:?}"
    );
    let elsewhere = object_id("TEST-2^^^&amp;2.999.77&amp;ISO");
    assert!(
        !network
            .gateway
            .records_with(&[&elsewhere, "ITI-18"])
            .is_empty(),
        "what is passed on is recorded"
    );
}

#[tokio::test]
async fn a_backends_entry_of_another_patient_is_left_out_for_consumers_partners_and_staff() {
    let registry =
        Mock::start(|request| with_objects(says(1, &["a"]).response(request), &mixed_objects(1)))
            .await;
    let gateway = Gateway::with(&[&registry.backend(1)]).await;
    assert_left_out(&gateway.send(&find()).await);
    assert_left_out(&gateway.send(&find().cross_gateway()).await);

    let (gateway, partner) = responding("review", &registry.backend(1)).await;
    open_item(&gateway, &partner, find()).await;
    gateway.decide("release", json!({})).await;
    assert_left_out(&partner.next().await);
}

#[tokio::test]
async fn a_folder_and_an_id_in_another_form_are_compared_too() {
    let two = Mock::saying(says(2, &[])).await;
    let gateway = Gateway::with(&[NO_BACKEND, &two.partner(2)]).await;
    let beside = format!(
        "<ExtrinsicObject id='urn:x' home='{}'/><ExternalIdentifier id='urn:y' registryObject='urn:x' \
         identificationScheme='urn:uuid:58a6f841-87b3-4a3e-92fd-a8ffeff98427' value='{OTHER_PATIENT}'/>",
        home(2)
    );
    let other_forms = [
        "TEST-2^^^LAKE&amp;2.999.9&amp;ISO^PI",
        "TEST-2^^^&amp;2.999.9",
    ]
    .map(|id| entry_of(2, "q", id));
    for objects in [
        &other_forms[..],
        &[folder("f", &[]).replace(PATIENT, OTHER_PATIENT), beside],
    ]
    .concat()
    {
        two.set(move |request| with_objects(says(2, &[]).response(request), &objects));
        let answer = gateway.send(&find()).await;
        assert_eq!(answer.outcome(), "Failure XDSResultNotSinglePatient");
        assert_eq!(
            answer.map("RegistryObjectList", |list| list.has_children()),
            [false]
        );
    }
    for (id, outcome) in [
        ("TEST-1^^^LAKE&amp;2.999.9&amp;ISO", "Success"),
        ("TEST-2", "Success XDSResultNotSinglePatient"),
    ] {
        two.set(move |request| with_objects(says(2, &[]).response(request), &entry_of(2, "a", id)));
        let answer = gateway.send(&find()).await;
        assert_eq!(
            (answer.outcome().as_str(), answer.entries().len()),
            (outcome, 1)
        );
    }
}

#[tokio::test]
async fn a_partner_that_returns_linked_ids_can_be_warned_of_instead() {
    let two =
        Mock::start(|request| with_objects(says(2, &["a"]).response(request), &mixed_objects(2)))
            .await;
    let gateway = Gateway::with(&[&two.partner(2), "other_patients = 'warn'"]).await;
    let answer = gateway.send(&find()).await;
    assert_eq!(answer.outcome(), "Success XDSResultNotSinglePatient");
    assert_eq!(answer.entries(), ["a", "e", "q"]);
    assert_eq!(
        gateway
            .records_with(&[&object_id(OTHER_PATIENT), "ITI-18"])
            .len(),
        1
    );
}

#[tokio::test]
async fn a_partner_with_its_own_ids_is_compared_under_both_authorities() {
    let objects = [("a", "H-1"), ("q", "H-2")]
        .map(|(id, patient)| entry_of(2, id, &format!("{patient}^^^&amp;2.999.20&amp;ISO")));
    let objects = objects.concat() + &entry_of(2, "r", OTHER_PATIENT);
    let two =
        Mock::start(move |request| with_objects(says(2, &[]).response(request), &objects)).await;
    let gateway = Gateway::with(&[&two.partner(2), TABLE]).await;
    gateway.link(Some("H-1")).await;
    let answer = gateway.send(&find()).await;
    assert_eq!(answer.outcome(), "PartialSuccess XDSResultNotSinglePatient");
    assert_eq!(answer.entries(), ["a"]);
}

#[tokio::test]
async fn a_query_by_identifier_is_recorded_under_the_patients_that_it_returns() {
    let gateway = Gateway::with(&[]).await;
    gateway.provide(&["a"]).await;
    let answer = gateway
        .send(&get_document(Some(1), "a").cross_gateway())
        .await;
    assert_eq!(answer.entries(), ["a"]);
    assert_eq!(
        gateway.records_with(&["ITI-38", &object_id(PATIENT)]).len(),
        1
    );
}

#[tokio::test]
async fn a_patient_id_is_read_in_one_way_everywhere() {
    let two = Mock::saying(says(2, &["b"])).await;
    let gateway = Gateway::with(&[&two.partner(2)]).await;
    gateway.provide(&["a"]).await;
    let registry = gateway.local_url("/registry/iti18");
    for form in [
        "TEST-1^^^LAKE&amp;2.999.9&amp;ISO",
        "TEST-1^^^&amp;2.999.9&amp;iso^PI",
    ] {
        let request = find().edit(PATIENT, form);
        assert_eq!(gateway.send(&request).await.entries(), ["a", "b"]);
        assert_eq!(
            two.next().await.slot("$XDSDocumentEntryPatientId").unwrap(),
            [format!("'{P}'")]
        );
        assert_eq!(
            post(&gateway.http, &registry, &request).await.entries(),
            ["a"]
        );
        assert_eq!(
            gateway.send(&request.cross_gateway()).await.entries(),
            ["a"]
        );
    }
    let elsewhere = gateway
        .send(&find().edit("2.999.9", "2.999.77").cross_gateway())
        .await;
    assert_eq!(elsewhere.outcome(), "Success");
    assert!(elsewhere.entries().is_empty());
    for doubtful in ["TEST-1", "TEST-1^^^LAKE", "TEST-1^^^&amp;2.999.9&amp;DNS"] {
        let request = find().edit(PATIENT, doubtful);
        assert_eq!(
            gateway.send(&request).await.outcome(),
            "Failure XDSRegistryError"
        );
        assert_eq!(
            post(&gateway.http, &registry, &request).await.outcome(),
            "Failure XDSRegistryError"
        );
        assert_eq!(
            gateway.send(&request.cross_gateway()).await.outcome(),
            "Failure XDSRegistryError"
        );
    }
    two.hears_nothing().await;
}
