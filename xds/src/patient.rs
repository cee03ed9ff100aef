//! Parses, compares and formats patient ids, which are HL7 CX values (TF-3 Table 4.2.3.1.7-2).

use std::fmt;
use std::hash::{Hash, Hasher};

use unicode_normalization::UnicodeNormalization;

use crate::{HomeCommunityId, is_oid};

/// A patient's id under an assigning authority.
///
/// It keeps its spelling, but compares in Unicode NFC (Appendix F).
#[derive(Clone, Debug)]
pub struct PatientId {
    /// The id as it stands in a CX, with HL7's escape sequences.
    escaped: String,
    /// The assigning authority's OID.
    pub domain: String,
}

/// The delimiters and their escape sequences (HL7 V2.5, 2.7). The escape character comes first, so
/// that the other sequences are not escaped again.
const ESCAPES: [(&str, &str); 5] = [
    ("\\", "\\E\\"),
    ("^", "\\S\\"),
    ("&", "\\T\\"),
    ("|", "\\F\\"),
    ("~", "\\R\\"),
];

impl PatientId {
    /// Makes a patient id from an unescaped id and the OID of its assigning authority.
    ///
    /// Returns `None` if the id is empty or `domain` is no OID.
    pub fn new(id: &str, domain: &str) -> Option<Self> {
        if id.is_empty() || !is_oid(domain) {
            return None;
        }
        let mut escaped = id.to_owned();
        for (delimiter, sequence) in ESCAPES {
            escaped = escaped.replace(delimiter, sequence);
        }
        Some(Self {
            escaped,
            domain: domain.to_owned(),
        })
    }

    /// Parses exactly the form `id^^^&OID&ISO`.
    pub fn parse(text: &str) -> Option<Self> {
        Self::parse_leniently(text).filter(|parsed| parsed.to_string() == text)
    }

    /// Parses any CX that names an id and an authority beyond doubt.
    ///
    /// A check digit, a namespace id or a type code says nothing about who is meant, and an OID is
    /// one even if `ISO` is left out.
    pub fn parse_leniently(text: &str) -> Option<Self> {
        let components: Vec<_> = text.trim().split('^').collect();
        let [id, _check_digit, _check_scheme, authority, rest @ ..] = &components[..] else {
            return None;
        };
        let universal_id = match authority.split('&').collect::<Vec<_>>()[..] {
            [_namespace, oid] | [_namespace, oid, ""] => oid,
            [_namespace, oid, kind] if kind.trim().eq_ignore_ascii_case("ISO") => oid,
            _ => return None,
        };
        let is_list = rest.iter().any(|component| component.contains('~'));
        if id.is_empty() || id.contains('&') || is_list {
            return None;
        }
        let domain = HomeCommunityId::parse(universal_id)?.oid().to_owned();
        Some(Self {
            escaped: (*id).to_owned(),
            domain,
        })
    }

    /// Returns the one spelling that all equal ids share, for keys and audit records.
    pub fn normalized(&self) -> String {
        self.to_string().nfc().collect()
    }

    /// Returns the [normal spelling](Self::normalized) of a patient id, and any other text as it
    /// is.
    pub fn normalize(text: &str) -> String {
        match Self::parse_leniently(text) {
            Some(id) => id.normalized(),
            None => text.to_owned(),
        }
    }

    /// Returns the id without its assigning authority, and unescaped.
    pub fn id(&self) -> String {
        let mut id = self.escaped.clone();
        for (delimiter, sequence) in ESCAPES.iter().rev() {
            id = id.replace(sequence, delimiter);
        }
        id
    }
}

impl PartialEq for PatientId {
    fn eq(&self, other: &Self) -> bool {
        self.domain == other.domain && self.escaped.nfc().eq(other.escaped.nfc())
    }
}

impl Eq for PatientId {}

impl Hash for PatientId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.normalized().hash(state);
    }
}

impl fmt::Display for PatientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}^^^&{}&ISO", self.escaped, self.domain)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_cannot_reach_into_the_authority() {
        let id = PatientId::new("1^^^&2.999&ISO", "2.999.9").unwrap();
        assert_eq!(
            PatientId::parse(&id.to_string()).map(|read| (read.id(), read.domain)),
            Some((id.id(), "2.999.9".into()))
        );
        assert_eq!(id.id(), "1^^^&2.999&ISO");
    }

    #[test]
    fn only_the_lenient_reading_takes_other_components() {
        assert_eq!(PatientId::parse("007^^^NS&2.999&ISO^PI"), None);
        assert_eq!(
            PatientId::parse_leniently("007^^^NS&2.999&ISO^PI"),
            PatientId::parse("007^^^&2.999&ISO")
        );
    }

    #[test]
    fn an_id_is_read_only_if_it_and_its_authority_are_beyond_doubt() {
        let expected = PatientId::new("Müller", "2.999").unwrap();
        for text in [
            "Mu\u{308}ller^^^&2.999&ISO",
            "Müller^4^M10^&2.999",
            " Müller^^^NS&urn:oid:2.999&iso ",
        ] {
            assert_eq!(
                PatientId::parse_leniently(text).as_ref(),
                Some(&expected),
                "{text}"
            );
        }
        for text in [
            "7",
            "7^^^NS",
            "^^^&2.999&ISO",
            "7^^^&2.999&DNS",
            "7^^^&2.999&ISO^PI~8^^^&2.999&ISO",
        ] {
            assert_eq!(PatientId::parse_leniently(text), None, "{text}");
        }
    }
}
