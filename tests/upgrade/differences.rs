//! The results that rightly differ from what the release recorded.
//!
//! The recorded files are never edited. Each difference is a function here that amends the expectation
//! and says why. The mock peers do not see these amendments.

use super::expected::Expected;
use super::holdings::link_patient;
use super::installation::Source;
use crate::support::json;

/// Turns what the release showed and sent into what the binary under test must show and send.
pub fn apply(source: Source, expected: &mut Expected) {
    partner_3_answers_with_the_linked_patient_id(expected);
    no_attempt_is_further_off_than_retry_max(expected);
    if matches!(source, Source::Backup | Source::BackupIntoPostgres) {
        a_restore_leaves_a_gap_in_each_open_partner_leg(expected);
    }
}

/// The release would have waited decades for this attempt, so an operator had to retry it.
fn no_attempt_is_further_off_than_retry_max(expected: &mut Expected) {
    expected
        .exchanges
        .get_mut("query-backing-off")
        .unwrap()
        .finish
        .clear();
}

/// Results that were acknowledged after the backup are not in it, and the final message says so.
fn a_restore_leaves_a_gap_in_each_open_partner_leg(expected: &mut Expected) {
    for exchange in expected.exchanges.values_mut() {
        let code = if exchange.shown["kind"] == "query" {
            "XDSRegistryError"
        } else {
            "XDSRepositoryError"
        };
        for leg in exchange.shown["legs"].as_array().into_iter().flatten() {
            if leg["party"] != "partner" || leg["state"] != "deferred" {
                continue;
            }
            let last = exchange.delivers.last_mut().unwrap();
            last["errors"]
                .as_array_mut()
                .unwrap()
                .push(json!({"errorCode": code, "location": leg["community"]}));
            if last["status"] == "Success" {
                last["status"] = json!("PartialSuccess");
            }
        }
    }
}

/// The recorded entries of partner 3 have our id of the patient. Its mock answers with the id that it was
/// asked for, as a real partner does, and the gateway passes that on.
fn partner_3_answers_with_the_linked_patient_id(expected: &mut Expected) {
    for exchange in expected.exchanges.values_mut() {
        for message in &mut exchange.delivers {
            for object in message["objects"].as_array_mut().unwrap() {
                link_patient(object);
            }
        }
    }
}
