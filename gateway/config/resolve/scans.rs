//! Resolves `[scans]`: the metadata of documents that staff upload.

use xds::rim::{Code, entry};

use crate::config::file;
use crate::config::finding::Problem;
use crate::config::settings::Scans;

const LOINC: &str = "2.16.840.1.113883.6.1";
/// The LOINC codes from which staff choose unless `types` is given, with their display names.
const DEFAULT_TYPES: [(&str, &str); 7] = [
    ("34109-9", "Note"),
    ("11488-4", "Consultation note"),
    ("18842-5", "Discharge summary"),
    ("11502-2", "Laboratory report"),
    ("18748-4", "Imaging report"),
    ("11504-8", "Surgical operation note"),
    ("57133-1", "Referral note"),
];

/// Parses the table's codes, and fills in its defaults.
pub fn resolve(table: file::Scans) -> Result<Scans, Problem> {
    let types = match table.types {
        Some(texts) => texts
            .iter()
            .map(|text| parse_code("scans.types", text))
            .collect::<Result<_, _>>()?,
        None => DEFAULT_TYPES
            .map(|(code, display)| Code::new(code, display, LOINC))
            .to_vec(),
    };
    let mut codes = Vec::new();
    for (attribute, text) in &table.codes {
        let scheme = scheme_of(attribute)?;
        codes.push((scheme, parse_code("scans.codes", text)?));
    }
    Ok(Scans {
        types,
        codes,
        language: table.language.unwrap_or("en".to_owned()),
    })
}

fn parse_code(key: &str, text: &str) -> Result<Code, Problem> {
    text.parse().map_err(|mistake| Problem::new(key, mistake))
}

/// The classification scheme of an attribute that `codes` may fix, such as `classCode`.
///
/// That is any coded attribute but the typeCode and the confidentialityCode.
fn scheme_of(attribute: &str) -> Result<&'static str, Problem> {
    let mut choices = Vec::new();
    for (name, scheme) in entry::CODES {
        if scheme == entry::TYPE_CODE || scheme == entry::CONFIDENTIALITY_CODE {
            continue;
        }
        if name == attribute {
            return Ok(scheme);
        }
        choices.push(name);
    }
    let text = format!("{attribute} is not one of {}", choices.join(", "));
    Err(Problem::new("scans.codes", text))
}
