//! Holds and parses the values of coded attributes.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A coded value, such as a classCode or a user's role.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Code {
    /// The code itself.
    pub code: String,
    /// The coding scheme that defines the code, usually as an OID.
    pub scheme: String,
    /// The name that people read.
    pub display: String,
}

impl Code {
    /// Makes a code from its parts, in HL7's order.
    pub fn new(code: &str, display: &str, scheme: &str) -> Self {
        Self {
            code: code.to_owned(),
            scheme: scheme.to_owned(),
            display: display.to_owned(),
        }
    }

    /// Returns the HL7 confidentiality code with this letter: N, R or V, in either case.
    pub fn confidentiality(letter: &str) -> Option<Self> {
        let known = [
            ("N", "normal"),
            ("R", "restricted"),
            ("V", "very restricted"),
        ];
        let (code, display) = known
            .into_iter()
            .find(|(code, _)| code.eq_ignore_ascii_case(letter))?;
        Some(Self::new(code, display, "2.16.840.1.113883.5.25"))
    }

    /// Returns HL7's null flavour `UNK`, for a required code that nobody gave.
    pub fn unknown() -> Self {
        Self::new("UNK", "unknown", "2.16.840.1.113883.5.1008")
    }
}

impl FromStr for Code {
    type Err = String;

    /// Parses `code^display^scheme`, as HL7 writes it. An empty display name becomes the code.
    fn from_str(text: &str) -> Result<Self, String> {
        let components: Vec<_> = text.split('^').map(str::trim).collect();
        match components[..] {
            [code, display, scheme] if !code.is_empty() && !scheme.is_empty() => {
                let display = if display.is_empty() { code } else { display };
                Ok(Self::new(code, display, scheme))
            }
            _ => Err(format!(
                "{text:?} is not a code; write code^display^scheme, such as N^normal^2.16.840.1.113883.5.25"
            )),
        }
    }
}
