//! Finds the ids by which a partner knows one of our patients.

use std::sync::Arc;

use deferred_store::{Exchange, Leg};
use xds::PatientId;

use super::pix::PixClient;
use super::table;
use crate::audit::{Auditor, Destinations};
use crate::config::{Config, Partner, PatientIds};

/// Finds the ids by which partners know our patients: in the table, or by asking the PIX manager.
pub struct PatientDirectory {
    config: Arc<Config>,
    database: disk::Database,
    pix: PixClient,
}

impl PatientDirectory {
    pub fn new(
        config: Arc<Config>,
        database: disk::Database,
        auditor: Arc<Auditor>,
        destinations: Destinations,
    ) -> Self {
        let pix = PixClient::new(config.home.clone(), auditor, destinations);
        Self {
            config,
            database,
            pix,
        }
    }

    /// Returns the ids by which the partner knows the exchange's patient now.
    ///
    /// `None` means that the request names no patient, and an empty list that the partner has no
    /// such patient. An error is a sentence about the partner, without its subject.
    pub async fn ids_at(
        &self,
        exchange: &Exchange,
        partner: &Partner,
    ) -> Result<Option<Vec<PatientId>>, String> {
        let Some(ours) = patient_of(exchange) else {
            return Ok(None);
        };
        if partner.patient_ids == PatientIds::Same {
            return Ok(Some(vec![ours]));
        }
        if partner.patient_ids == PatientIds::Pix
            && let Some(manager) = &self.config.pix
            && let Some(domain) = &partner.patient_domain
        {
            return match self.pix.look_up(manager, exchange, ours, domain).await {
                Ok(ids) => Ok(Some(ids)),
                Err(cause) => Err(format!("was not asked, because the PIX manager {cause}")),
            };
        }
        self.ids_in_table(&ours, partner).await.map(Some)
    }

    async fn ids_in_table(
        &self,
        ours: &PatientId,
        partner: &Partner,
    ) -> Result<Vec<PatientId>, String> {
        match table::get(&self.database, ours, &partner.id).await {
            Ok(Some(theirs)) => Ok(vec![theirs]),
            Ok(None) => Ok(Vec::new()),
            Err(error) => {
                tracing::error!("{error}");
                Err("was not asked, because the table of patient ids cannot be read".to_owned())
            }
        }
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
        if asked_as.is_empty() {
            return Ok(false);
        }
        let Some(partner) = self.config.partner(Some(leg.community.as_str())) else {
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

/// Returns the exchange's patient, if its request is a query by patient.
pub fn patient_of(exchange: &Exchange) -> Option<PatientId> {
    PatientId::parse_leniently(exchange.subject.patient.as_deref()?)
}
