//! A link between patient ids as a user writes it, and what can be wrong with one.

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use xds::{HomeCommunityId, PatientId};

use super::table::Link;
use crate::config::{Config, Partner, PatientIds};

/// A link as a user writes it.
#[derive(Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Link)]
pub struct Row {
    pub patient_id: String,
    /// A partner's id or name.
    pub partner: String,
    /// `null` removes the link.
    #[serde(deserialize_with = "Option::deserialize")]
    #[schema(required)]
    pub partner_patient_id: Option<String>,
}

/// Why a row is refused. A `&str` field is the name of the column at fault.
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
    #[error(
        "{0} {1:?} is an error value or a placeholder, not an id; correct the cell, or leave the row out"
    )]
    Placeholder(&'static str, String),
    #[error(
        "{0} {1:?} looks like a number with thousands separators; remove them, or if they are part of the id, write it as id^^^&OID&ISO"
    )]
    Grouped(&'static str, String),
    #[error(
        "partner_patient_id {id:?} is not under this partner's patient_domain, which is {domain}"
    )]
    OtherDomain { id: String, domain: String },
}

impl Row {
    /// Checks the row against the configuration, and returns the link that it describes.
    pub fn resolve(&self, config: &Config) -> Result<Link, BadRow> {
        let partner = find_partner(config, &self.partner)?;
        if self.partner_patient_id.is_some() && partner.patient_ids != PatientIds::Table {
            return Err(BadRow::NoTable(self.partner.trim().to_owned()));
        }
        let ours = patient_id(
            "patient_id",
            &self.patient_id,
            config.patient_domain.as_deref(),
        )?;
        // Any link may be removed, however implausible.
        let Some(written) = &self.partner_patient_id else {
            return Ok(Link {
                ours,
                partner: partner.id.clone(),
                theirs: None,
            });
        };
        let theirs = patient_id(
            "partner_patient_id",
            written,
            partner.patient_domain.as_deref(),
        )?;
        check_plausible("patient_id", &self.patient_id, &ours)?;
        check_plausible("partner_patient_id", written, &theirs)?;
        if let Some(domain) = &partner.patient_domain
            && *domain != theirs.domain
        {
            return Err(BadRow::OtherDomain {
                id: written.trim().to_owned(),
                domain: domain.clone(),
            });
        }
        Ok(Link {
            ours,
            partner: partner.id.clone(),
            theirs: Some(theirs),
        })
    }
}

/// Finds the one partner that has this id or name. Names are compared in NFC, and in any case.
fn find_partner<'a>(config: &'a Config, written: &str) -> Result<&'a Partner, BadRow> {
    let name = written.trim();
    let id = HomeCommunityId::claimed(written);
    let mut matching = config
        .partners
        .iter()
        .filter(|partner| partner.id == id || is_same_name(&partner.peer.name, name));
    let Some(partner) = matching.next() else {
        return Err(BadRow::UnknownPartner(name.to_owned()));
    };
    if matching.next().is_some() {
        return Err(BadRow::AmbiguousPartner(name.to_owned()));
    }
    Ok(partner)
}

fn is_same_name(one: &str, other: &str) -> bool {
    one.to_lowercase().nfc().eq(other.to_lowercase().nfc())
}

/// Reads a CX, or a bare id in `domain`. An id is text: its leading zeros count.
pub fn patient_id(
    column: &'static str,
    text: &str,
    domain: Option<&str>,
) -> Result<PatientId, BadRow> {
    let text = text.trim();
    if text.is_empty() {
        return Err(BadRow::Empty(column));
    }
    let Some(id) = parse_id(text, domain) else {
        return Err(BadRow::NotAnId(column, text.to_owned()));
    };
    if is_reformatted_number(&id.id()) {
        return Err(BadRow::Reformatted(column, text.to_owned()));
    }
    Ok(id)
}

fn parse_id(text: &str, domain: Option<&str>) -> Option<PatientId> {
    if text.chars().any(char::is_control) {
        return None;
    }
    if text.contains(['^', '&']) {
        return PatientId::parse_leniently(text);
    }
    PatientId::new(text, domain?)
}

/// Whether this is a number as a spreadsheet rewrites one, such as 1.23E+11 or 123.0.
fn is_reformatted_number(id: &str) -> bool {
    let number = id.to_uppercase().replace(',', ".");
    (number.contains("E+") || number.ends_with(".0")) && number.parse::<f64>().is_ok()
}

/// Refuses an id that cannot be right. A link to it would make a patient look as if they had no records.
fn check_plausible(column: &'static str, written: &str, id: &PatientId) -> Result<(), BadRow> {
    let written = written.trim();
    if is_placeholder(&id.id()) {
        return Err(BadRow::Placeholder(column, written.to_owned()));
    }
    if has_thousands_separators(written) {
        return Err(BadRow::Grouped(column, written.to_owned()));
    }
    Ok(())
}

/// Whether this is what spreadsheets, databases and people put where there is no value.
fn is_placeholder(id: &str) -> bool {
    const WORDS: [&str; 18] = [
        "0",
        "#div/0!",
        "null",
        "(null)",
        "<null>",
        "\\n",
        "nil",
        "none",
        "n/a",
        "n.a.",
        "na",
        "<na>",
        "nan",
        "unknown",
        "tbd",
        "undefined",
        "true",
        "false",
    ];
    let id = id.trim().to_lowercase();
    // Error values are translated, as in #NV and #BEZUG!, but all begin with # and have no digits.
    let is_error_value =
        id.starts_with('#') && (id.ends_with('!') || !id.contains(|c: char| c.is_ascii_digit()));
    let is_error_code = ["err:", "fehler:"]
        .iter()
        .any(|prefix| id.starts_with(prefix));
    is_error_value
        || is_error_code
        || WORDS.contains(&id.as_str())
        || !id.contains(char::is_alphanumeric)
}

/// Whether this is a number like 1,234,567, in any locale.
fn has_thousands_separators(text: &str) -> bool {
    const SEPARATORS: [char; 7] = [',', '.', '\'', '\u{2019}', ' ', '\u{A0}', '\u{202F}'];
    SEPARATORS
        .iter()
        .any(|&separator| is_grouped_by(text, separator))
}

/// Whether this is one to three digits without a leading zero, and then groups of three.
fn is_grouped_by(text: &str, separator: char) -> bool {
    let Some((first, rest)) = text.split_once(separator) else {
        return false;
    };
    if !is_digits(first) || first.len() > 3 || first.starts_with('0') {
        return false;
    }
    rest.split(separator)
        .all(|group| is_digits(group) && group.len() == 3)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
