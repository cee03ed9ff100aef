//! A patient's id under an assigning authority: the CX of TF-3 Table 4.2.3.1.7-2.

use std::fmt;

use crate::is_oid;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PatientId {
    /// As it stands in a CX, with HL7's escapes.
    escaped: String,
    /// The assigning authority's OID.
    pub domain: String,
}

/// HL7 V2.5, 2.7. The escape character comes first.
const ESCAPES: [(&str, &str); 5] =
    [("\\", "\\E\\"), ("^", "\\S\\"), ("&", "\\T\\"), ("|", "\\F\\"), ("~", "\\R\\")];

impl PatientId {
    pub fn new(id: &str, domain: &str) -> Option<Self> {
        let escaped = ESCAPES.iter().fold(id.to_owned(), |id, (plain, escape)| id.replace(plain, escape));
        (!id.is_empty() && is_oid(domain)).then(|| Self { escaped, domain: domain.to_owned() })
    }

    /// Exactly `id^^^&OID&ISO`.
    pub fn parse(text: &str) -> Option<Self> {
        Self::parse_leniently(text).filter(|parsed| parsed.to_string() == text)
    }

    /// Also with a namespace id or a type code, which say nothing about who is meant.
    pub fn parse_leniently(text: &str) -> Option<Self> {
        let [id, "", "", authority, ..] = text.trim().split('^').collect::<Vec<_>>()[..] else { return None };
        let [_, domain, kind] = authority.split('&').collect::<Vec<_>>()[..] else { return None };
        let valid = !id.is_empty() && !id.contains('&') && is_oid(domain) && kind.eq_ignore_ascii_case("ISO");
        valid.then(|| Self { escaped: id.to_owned(), domain: domain.to_owned() })
    }

    pub fn id(&self) -> String {
        ESCAPES.iter().rev().fold(self.escaped.clone(), |id, (plain, escape)| id.replace(escape, plain))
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
        assert_eq!(PatientId::parse_leniently("007^^^NS&2.999&ISO^PI"), PatientId::parse("007^^^&2.999&ISO"));
    }
}
