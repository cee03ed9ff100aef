//! What staff say about a scan, and the DocumentEntry that is made from it.

use serde::Deserialize;
use xds::rim::{Code, NewEntry, RegistryObject, entry};
use xds::{Dtm, PatientId};

use crate::actors::responding::work::scan_refusal::Refusal;
use crate::config::Config;
use crate::identity::patients::row;

/// What staff say about a scan. Its other codes come from `[scans]`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scan {
    pub title: String,
    /// When the original was written.
    pub created: Dtm,
    /// The code of one of `[scans] types`.
    #[serde(rename = "type")]
    pub kind: String,
    /// N, R or V.
    pub confidentiality: Option<String>,
    pub author: Option<String>,
    pub mime_type: String,
    /// For a retrieve: which of the requested documents it is.
    pub unique_id: Option<String>,
    /// Needed unless the query, or the requested document's own entry, names the patient.
    pub patient: Option<String>,
}

/// Returns the patient who is `known` from the query or the document's own entry, or else whom staff
/// have `given`. If there are both, they must agree.
pub fn patient_of(
    config: &Config,
    known: Option<&str>,
    given: Option<&str>,
) -> Result<PatientId, Refusal> {
    let known = known.and_then(PatientId::parse_leniently);
    let domain = config
        .patient_domain
        .as_deref()
        .or(known.as_ref().map(|known| known.domain.as_str()));
    let given = given
        .map(|given| row::patient_id("the patient id", given, domain))
        .transpose()?;
    match (known, given) {
        (Some(known), Some(given)) if known != given => Err(Refusal::OtherPatient),
        (Some(patient), _) | (None, Some(patient)) => Ok(patient),
        (None, None) => Err(Refusal::NoPatient),
    }
}

/// Builds a scan's DocumentEntry. Its type is also its class, unless `[scans]` gives a class.
pub fn build_entry(
    config: &Config,
    scan: Scan,
    patient: &PatientId,
) -> Result<RegistryObject, Refusal> {
    let settings = &config.scans;
    let kind = settings
        .types
        .iter()
        .find(|kind| kind.code == scan.kind)
        .ok_or(Refusal::UnknownType)?;
    let confidentiality = Code::confidentiality(scan.confidentiality.as_deref().unwrap_or("N"))
        .ok_or(Refusal::UnknownConfidentiality)?;
    let mut codes = settings.codes.clone();
    if codes.iter().all(|(scheme, _)| *scheme != entry::CLASS_CODE) {
        codes.push((entry::CLASS_CODE, kind.clone()));
    }
    codes.push((entry::TYPE_CODE, kind.clone()));
    codes.push((entry::CONFIDENTIALITY_CODE, confidentiality));
    let new = NewEntry {
        patient_id: patient.to_string(),
        unique_id: scan.unique_id,
        title: scan.title,
        mime_type: scan.mime_type,
        created: scan.created,
        language: settings.language.clone(),
        author: scan.author,
        codes,
    };
    Ok(new.build())
}
