//! Compares the patients whom an answer names with the one who was asked for.

use deferred_store::Exchange;
use soap::xml::Fragment;
use xds::{AskedPatient, OtherPatients, PatientId, PatientsFound, Response, Results};

use super::directory::patient_of;
use crate::config::{Config, Partner};

/// Returns whose objects a partner may return, when it was asked under `their_ids`.
pub fn asked_for(
    config: &Config,
    exchange: &Exchange,
    partner: &Partner,
    their_ids: &[PatientId],
) -> AskedPatient {
    let mut ids = their_ids.to_vec();
    let must_match_assertion = config.xua.as_ref().is_some_and(|xua| xua.match_patient);
    if let Some(ours) = patient_of(exchange) {
        if their_ids.iter().all(|theirs| theirs.domain != ours.domain) {
            ids.push(ours);
        }
    } else if must_match_assertion && let Some(user) = &exchange.subject.user {
        // A query by identifier, which under `match_patient` may concern only the assertion's patient.
        let asserted = user.patients.iter();
        ids.extend(asserted.filter_map(|id| PatientId::parse_leniently(id)));
    }
    AskedPatient {
        ids,
        others: partner.other_patients,
    }
}

/// Leaves other patients' objects out of the answer that `source` gave, and logs that it had any.
pub fn compare(response: &mut Response<'_>, asked: &AskedPatient, source: &str) -> PatientsFound {
    let found = response.compare_patients(asked, source);
    if !found.left_out.is_empty() {
        tracing::warn!("{source} returned objects of another patient, which were left out");
    }
    found
}

/// Returns the patients whom these objects name.
pub fn named_in(objects: &[Fragment]) -> PatientsFound {
    let mut found = PatientsFound::default();
    for document in objects.iter().filter_map(|object| object.parse().ok()) {
        found.kept.extend(xds::patients_named(document.root()));
    }
    found
}

/// Compares stored results with all that the exchange knows of its patient, and returns whom else
/// they name. This catches what was stored before patients were compared on arrival.
pub fn compare_stored<C>(
    config: &Config,
    exchange: &Exchange,
    results: &mut Results<C>,
) -> PatientsFound {
    let asked = asked_in_any_leg(config, exchange);
    let documents: Vec<_> = results
        .objects
        .iter()
        .filter_map(|object| object.parse().ok())
        .collect();
    let mut objects: Vec<_> = documents.iter().map(|document| document.root()).collect();
    let (mut found, errors) = asked.compare(&mut objects, "a community");
    // The warnings were added on arrival.
    results
        .errors
        .extend(errors.into_iter().filter(|error| error.is_error()));
    if !found.left_out.is_empty() {
        results.objects = objects
            .into_iter()
            .map(|object| object.fragment())
            .collect();
        found.left_out.clear();
    }
    found
}

/// Collects every id of the exchange's patient. If any leg's partner has other patients' objects
/// kept with a warning, they are kept for all.
fn asked_in_any_leg(config: &Config, exchange: &Exchange) -> AskedPatient {
    let mut asked = AskedPatient::default();
    if let Some(ours) = patient_of(exchange) {
        asked.ids.push(ours);
    }
    for leg in exchange.legs() {
        asked.ids.extend(leg.patient_ids());
        let partner = config.partner(Some(leg.community.as_str()));
        if partner.is_some_and(|partner| partner.other_patients == OtherPatients::Warn) {
            asked.others = OtherPatients::Warn;
        }
    }
    asked
}
