//! The ids by which a partner knows one of our patients, and whose objects an answer holds.

pub mod csv;
mod pix;
pub mod row;
pub mod table;

use std::sync::Arc;

use deferred_store::{Exchange, Leg};
use soap::xml::Fragment;
use xds::{AskedPatient, OtherPatients, PatientId, PatientsFound, Response, Results};

use crate::audit::{Auditor, Destinations};
use crate::config::{Config, Partner, PatientIds};

/// Finds the ids by which partners know our patients: in the table, or by asking the PIX manager.
pub struct PatientDirectory {
    config: Arc<Config>,
    database: disk::Database,
    auditor: Arc<Auditor>,
    destinations: Destinations,
    pix_cache: pix::Cache,
}

impl PatientDirectory {
    pub fn new(
        config: Arc<Config>,
        database: disk::Database,
        auditor: Arc<Auditor>,
        destinations: Destinations,
    ) -> Self {
        Self {
            config,
            database,
            auditor,
            destinations,
            pix_cache: pix::Cache::default(),
        }
    }

    /// The ids by which the partner knows the exchange's patient now, or `None` if the request names no
    /// patient. An empty list means that the partner has no such patient. An error is a sentence about the partner.
    pub async fn ids_at(
        &self,
        exchange: &Exchange,
        partner: &Partner,
    ) -> Result<Option<Vec<PatientId>>, String> {
        let Some(ours) = patient_of(exchange) else {
            return Ok(None);
        };
        let ids = match (
            partner.patient_ids,
            &self.config.pix,
            &partner.patient_domain,
        ) {
            (PatientIds::Same, ..) => vec![ours],
            (PatientIds::Pix, Some(manager), Some(domain)) => {
                pix::look_up(self, manager, exchange, ours, domain)
                    .await
                    .map_err(|cause| format!("was not asked, because the PIX manager {cause}"))?
            }
            _ => {
                let found = table::get(&self.database, &ours, &partner.id)
                    .await
                    .inspect_err(|error| tracing::error!("{error}"))
                    .map_err(
                        |_| "was not asked, because the table of patient ids cannot be read",
                    )?;
                Vec::from_iter(found)
            }
        };
        Ok(Some(ids))
    }

    /// Whether a leg's partner was `asked_as` an id that is no longer the patient's.
    ///
    /// If a PIX manager cannot say, the ids that it gave stand: it may need an assertion that has expired since.
    pub async fn has_id_changed(
        &self,
        exchange: &Exchange,
        leg: &Leg,
        asked_as: &[PatientId],
    ) -> Result<bool, &'static str> {
        let partner = self.config.partner(Some(leg.community.as_str()));
        let Some(partner) = partner.filter(|_| !asked_as.is_empty()) else {
            return Ok(false);
        };
        let current = match self.ids_at(exchange, partner).await {
            Ok(current) => current.unwrap_or_default(),
            Err(_) if partner.patient_ids == PatientIds::Pix => return Ok(false),
            Err(_) => return Err("the table of patient ids cannot be read"),
        };
        Ok(!asked_as.iter().all(|id| current.contains(id)))
    }
}

/// The patient of a query by patient.
pub fn patient_of(exchange: &Exchange) -> Option<PatientId> {
    PatientId::parse_leniently(exchange.subject.patient.as_deref()?)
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

/// The patients whom these objects name.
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
    let mut asked = AskedPatient {
        ids: Vec::from_iter(patient_of(exchange)),
        ..AskedPatient::default()
    };
    for leg in exchange.legs() {
        asked.ids.extend(leg.patient_ids());
        let partner = config.partner(Some(leg.community.as_str()));
        if partner.is_some_and(|partner| partner.other_patients == OtherPatients::Warn) {
            asked.others = OtherPatients::Warn;
        }
    }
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
