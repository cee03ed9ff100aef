//! The ids by which a partner knows one of our patients.

pub mod csv;
mod pix;
pub mod table;

use deferred_store::Exchange;
pub use pix::{Cache, Manager};
use xds::PatientId;

use crate::config::{Partner, PatientIds};
use crate::gateway::Gateway;

/// None means that the partner has no such patient. An error is a sentence about the partner.
pub async fn ids_at(
    gateway: &Gateway,
    exchange: &Exchange,
    partner: &Partner,
    ours: &str,
) -> Result<Vec<String>, String> {
    let parsed = || {
        PatientId::parse_leniently(ours).ok_or("was not asked: the patient id is not in the form id^^^&OID&ISO, so it cannot be cross-referenced")
    };
    let ids = match (partner.patient_ids, &gateway.config.pix, &partner.patient_domain) {
        (PatientIds::Same, ..) => return Ok(vec![ours.to_owned()]),
        (PatientIds::Pix, Some(manager), Some(domain)) => manager
            .look_up(gateway, exchange, parsed()?, domain)
            .await
            .map_err(|cause| format!("was not asked, because the PIX manager {cause}"))?,
        _ => {
            let found = table::get(gateway, &parsed()?, &partner.id)
                .await
                .inspect_err(|error| tracing::error!("{error}"));
            return Ok(found
                .map_err(|_| "was not asked, because the table of patient ids cannot be read")?
                .into_iter()
                .collect());
        }
    };
    Ok(ids.iter().map(ToString::to_string).collect())
}
