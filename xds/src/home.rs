//! Parses and compares homeCommunityIds (3.38.4.1.2.1).

use std::fmt;

use serde::{Deserialize, Serialize};

const PREFIX: &str = "urn:oid:";

/// The id of a community.
///
/// A valid one is always held as `urn:oid:` and the OID, so that all spellings compare equal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct HomeCommunityId(String);

impl HomeCommunityId {
    /// Parses an OID with the prefix `urn:oid:`, or a bare OID, which some peers send.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let oid = match text.split_at_checked(PREFIX.len()) {
            Some((prefix, oid)) if prefix.eq_ignore_ascii_case(PREFIX) => oid,
            _ => text,
        };
        if !is_oid(oid) {
            return None;
        }
        Some(Self(format!("{PREFIX}{oid}")))
    }

    /// Takes the id that a message names, whether it is valid or not.
    ///
    /// Text that is no OID is kept for the error message, and equals no community's id.
    pub fn claimed(text: &str) -> Self {
        Self::parse(text).unwrap_or_else(|| Self(text.trim().to_owned()))
    }

    /// Returns the id without the prefix `urn:oid:`.
    pub fn oid(&self) -> &str {
        self.0.strip_prefix(PREFIX).unwrap_or(&self.0)
    }

    /// Returns the id as it is written in a message.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl AsRef<str> for HomeCommunityId {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for HomeCommunityId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Whether `text` is an OID: numbers joined by dots, in at most 64 characters (TF-3 Table
/// 4.2.3.1.7-2).
pub fn is_oid(text: &str) -> bool {
    let is_arc = |arc: &str| !arc.is_empty() && arc.bytes().all(|b| b.is_ascii_digit());
    text.len() <= 64 && text.contains('.') && text.split('.').all(is_arc)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_one_oid_is_equal() {
        for text in ["2.999.1", " urn:oid:2.999.1\n", "URN:OID:2.999.1"] {
            assert_eq!(HomeCommunityId::claimed(text).as_str(), "urn:oid:2.999.1");
        }
        for text in [
            "",
            "urn:oid:",
            "2..1",
            "urn:uuid:1.2",
            "2.999.x",
            "urn:oiä:1.2",
            &"1.".repeat(33),
        ] {
            assert_eq!(HomeCommunityId::parse(text), None, "{text}");
        }
    }
}
