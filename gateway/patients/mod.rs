//! The ids by which a partner knows one of our patients, and whose objects an answer holds.

pub mod csv;
mod pix;
pub mod row;
pub mod table;

use deferred_store::Exchange;
pub use pix::{Cache, Manager};
use soap::xml::Fragment;
use xds::{AskedPatient, PatientId, PatientsFound, Response};

use crate::config::{Config, Partner, PatientIds};
use crate::gateway::Gateway;

/// The patient of a query by patient.
pub fn patient_of(exchange: &Exchange) -> Option<PatientId> {
    PatientId::parse_leniently(exchange.subject.patient.as_deref()?)
}

/// The ids by which the partner knows the exchange's patient now, or `None` if the request names no
/// patient. An empty list means that the partner has no such patient. An error is a sentence about the partner.
pub async fn ids_at(
    gateway: &Gateway,
    exchange: &Exchange,
    partner: &Partner,
) -> Result<Option<Vec<PatientId>>, String> {
    let Some(ours) = patient_of(exchange) else { return Ok(None) };
    let ids = match (partner.patient_ids, &gateway.config.pix, &partner.patient_domain) {
        (PatientIds::Same, ..) => vec![ours],
        (PatientIds::Pix, Some(manager), Some(domain)) => manager
            .look_up(gateway, exchange, ours, domain)
            .await
            .map_err(|cause| format!("was not asked, because the PIX manager {cause}"))?,
        _ => {
            let found = table::get(gateway, &ours, &partner.id)
                .await
                .inspect_err(|error| tracing::error!("{error}"))
                .map_err(|_| "was not asked, because the table of patient ids cannot be read")?;
            Vec::from_iter(found)
        }
    };
    Ok(Some(ids))
}

/// Whose objects a partner may return, when it was asked under `their_ids`.
pub fn asked_for(
    config: &Config,
    exchange: &Exchange,
    partner: &Partner,
    their_ids: &[PatientId],
) -> AskedPatient {
    let mut ids = their_ids.to_vec();
    match patient_of(exchange) {
        Some(ours) if ids.iter().all(|theirs| theirs.domain != ours.domain) => ids.push(ours),
        Some(_) => {}
        // A query by identifier, which under `match_patient` may concern only the assertion's patient.
        None if config.xua.as_ref().is_some_and(|xua| xua.match_patient) => {
            let named = exchange.subject.user.iter().flat_map(|user| &user.patients);
            ids.extend(named.filter_map(|id| PatientId::parse_leniently(id)));
        }
        None => {}
    }
    AskedPatient { ids, others: partner.other_patients }
}

/// Leaves other patients' objects out of the answer that `source` gave, and logs that it had any.
pub fn compare(response: &mut Response<'_>, asked: &AskedPatient, source: &str) -> PatientsFound {
    let found = response.compare_patients(asked, source);
    if !found.left_out.is_empty() {
        tracing::warn!("{source} returned objects of another patient, which were left out");
    }
    found
}

/// The patients whom these objects name, besides those with the `known` ids.
pub fn named_in(objects: &[Fragment], known: &[PatientId]) -> PatientsFound {
    let mut found = PatientsFound::default();
    for document in objects.iter().filter_map(|object| object.parse().ok()) {
        found.kept.extend(xds::patients_named(document.root()));
    }
    for id in known {
        found.kept.remove(&id.normalized());
    }
    found
}

/// The legs whose partners were asked under an id that is no longer the patient's.
///
/// If a PIX manager cannot say, the ids that it gave stand: it may need an assertion that has expired since.
pub async fn legs_with_changed_ids(gateway: &Gateway, exchange: &Exchange) -> Result<Vec<usize>, String> {
    let mut changed = Vec::new();
    for (index, leg) in exchange.legs().iter().enumerate() {
        let asked_as = leg.patient_ids();
        let partner = gateway.config.partner(Some(leg.community.as_str()));
        let Some(partner) = partner.filter(|_| !asked_as.is_empty()) else { continue };
        let current = match ids_at(gateway, exchange, partner).await {
            Ok(current) => current.unwrap_or_default(),
            Err(_) if partner.patient_ids == PatientIds::Pix => continue,
            Err(_) => return Err("the table of patient ids cannot be read".to_owned()),
        };
        if !asked_as.iter().all(|id| current.contains(id)) {
            changed.push(index);
        }
    }
    Ok(changed)
}
