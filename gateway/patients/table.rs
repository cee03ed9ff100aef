//! The durable cross-reference for partners with `patient_ids = "table"`.

use disk::{Transaction, key};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use xds::{HomeCommunityId, PatientId};

use crate::config::{Config, PatientIds};
use crate::gateway::Gateway;

/// A link as a user writes it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Row {
    pub patient_id: String,
    /// A partner's id or name.
    pub partner: String,
    /// `null` removes the link.
    #[serde(deserialize_with = "Option::deserialize")]
    pub partner_patient_id: Option<String>,
}

#[derive(PartialEq)]
pub struct Link {
    pub ours: PatientId,
    pub partner: HomeCommunityId,
    pub theirs: Option<PatientId>,
}

#[derive(Debug, thiserror::Error)]
pub enum BadRow {
    #[error("{0} is empty")]
    Empty(&'static str),
    #[error("{0:?} is no partner's id or name")]
    UnknownPartner(String),
    #[error("{0:?} is the name of more than one partner; give the id")]
    AmbiguousPartner(String),
    #[error("{0:?} does not use this table; set its `patient_ids = \"table\"` first")]
    NoTable(String),
    #[error(
        "{0} {1:?} is not in the form id^^^&OID&ISO; write it so, or give the bare id and set `patient_domain` in the configuration"
    )]
    NotAnId(&'static str, String),
    #[error(
        "{0} {1:?} is a number that a spreadsheet has reformatted; format the column as text, and enter the ids again"
    )]
    Reformatted(&'static str, String),
}

impl Row {
    pub fn resolve(&self, config: &Config) -> Result<Link, BadRow> {
        let (name, home) = (self.partner.trim(), HomeCommunityId::claimed(&self.partner));
        let named: Vec<_> = config
            .partners
            .iter()
            .filter(|p| p.id == home || p.peer.name.to_lowercase().nfc().eq(name.to_lowercase().nfc()))
            .collect();
        let partner = match named[..] {
            [partner] => partner,
            [] => return Err(BadRow::UnknownPartner(name.to_owned())),
            _ => return Err(BadRow::AmbiguousPartner(name.to_owned())),
        };
        if self.partner_patient_id.is_some() && partner.patient_ids != PatientIds::Table {
            return Err(BadRow::NoTable(name.to_owned()));
        }
        let theirs = self
            .partner_patient_id
            .as_ref()
            .map(|id| patient_id("partner_patient_id", id, partner.patient_domain.as_deref()));
        Ok(Link {
            ours: patient_id("patient_id", &self.patient_id, config.patient_domain.as_deref())?,
            partner: partner.id.clone(),
            theirs: theirs.transpose()?,
        })
    }
}

/// A CX, or a bare id in `domain`. An id is text: its leading zeros count.
pub fn patient_id(column: &'static str, text: &str, domain: Option<&str>) -> Result<PatientId, BadRow> {
    let text = text.trim();
    let parsed = match text {
        "" => return Err(BadRow::Empty(column)),
        _ if text.chars().any(char::is_control) => None,
        _ if text.contains(['^', '&']) => PatientId::parse_leniently(text),
        _ => domain.and_then(|domain| PatientId::new(text, domain)),
    };
    let id = parsed.ok_or_else(|| BadRow::NotAnId(column, text.to_owned()))?;
    let number = id.id().to_uppercase().replace(',', ".");
    match (number.contains("E+") || number.ends_with(".0")) && number.parse::<f64>().is_ok() {
        true => Err(BadRow::Reformatted(column, text.to_owned())),
        false => Ok(id),
    }
}

fn link_key(ours: &PatientId, partner: &HomeCommunityId) -> String {
    key(&["patient-link", &ours.to_string(), partner.as_str()])
}

pub async fn get(
    gateway: &Gateway,
    ours: &PatientId,
    partner: &HomeCommunityId,
) -> Result<Option<String>, disk::Error> {
    let key = link_key(ours, partner);
    gateway.store.database().read(move |transaction| transaction.get(&key)).await
}

/// All of them or none. Each takes the place of any earlier link of its patient to its partner.
pub async fn set(gateway: &Gateway, links: Vec<Link>) -> Result<(), disk::Error> {
    let write = move |transaction: &mut Transaction<'_>| {
        for link in links {
            match link.theirs {
                Some(theirs) => transaction.put(link_key(&link.ours, &link.partner), &theirs.to_string())?,
                None => transaction.remove(link_key(&link.ours, &link.partner)),
            }
        }
        Ok(())
    };
    gateway.store.database().write(write).await
}
