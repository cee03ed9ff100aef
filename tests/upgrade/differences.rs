//! The results that rightly differ from what the release recorded.
//!
//! The recorded files are never edited. Each difference is a function here that amends the expectation
//! and says why. The mock peers do not see these amendments.

use super::expected::Expected;
use super::holdings::link_patient;
use super::installation::Source;

/// Turns what the release showed and sent into what the binary under test must show and send.
pub fn apply(_source: Source, expected: &mut Expected) {
    partner_3_answers_with_the_linked_patient_id(expected);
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
