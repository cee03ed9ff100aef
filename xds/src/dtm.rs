//! Parses and formats the HL7 DTM times that XDS uses (TF-3 Table 4.2.3.1.7-2).

use std::fmt;

use chrono::{DateTime, Months, NaiveDate, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

/// A time in UTC, with a precision from a year down to a second.
///
/// It names a period: `202402` is all of February 2024.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Dtm {
    start: DateTime<Utc>,
    /// The precision, as the number of digits that are written: 4, 6, 8, 10, 12 or 14.
    digits: usize,
}

impl Dtm {
    /// Parses `YYYY[MM[DD[hh[mm[ss]]]]]`, and nothing else.
    pub fn parse(text: &str) -> Option<Self> {
        let digits = text.len();
        if !matches!(digits, 4 | 6 | 8 | 10 | 12 | 14) || !text.bytes().all(|b| b.is_ascii_digit())
        {
            return None;
        }
        let year = text[..4].parse().ok()?;
        let month = two_digits(text, 4).unwrap_or(1);
        let day = two_digits(text, 6).unwrap_or(1);
        let hour = two_digits(text, 8).unwrap_or(0);
        let minute = two_digits(text, 10).unwrap_or(0);
        let second = two_digits(text, 12).unwrap_or(0);
        let date = NaiveDate::from_ymd_opt(year, month, day)?;
        let start = date.and_hms_opt(hour, minute, second)?.and_utc();
        Some(Self { start, digits })
    }

    /// Parses a DTM, or what people and real peers write instead: ISO 8601, and HL7 with a
    /// fraction or a zone.
    pub fn parse_leniently(text: &str) -> Option<Self> {
        let text = text.trim().trim_matches('\'');
        Self::parse(text)
            .or_else(|| Self::parse_with_zone(text))
            .or_else(|| Self::parse_without_zone(text))
    }

    fn parse_with_zone(text: &str) -> Option<Self> {
        const FORMATS: [&str; 3] = ["%+", "%Y%m%d%H%M%S%.f%z", "%Y%m%d%H%M%z"];
        let instant = FORMATS
            .iter()
            .find_map(|format| DateTime::parse_from_str(text, format).ok())?;
        // Going through text drops the fraction, and refuses what a DTM cannot express.
        Self::parse(&Self::at(instant.to_utc()).to_string())
    }

    fn parse_without_zone(text: &str) -> Option<Self> {
        let without_fraction = match text.split_once('.') {
            Some((whole, _fraction)) if whole.len() >= 14 => whole,
            _ => text,
        };
        let is_iso_8601 = without_fraction.as_bytes().get(4) == Some(&b'-');
        if is_iso_8601 {
            Self::parse(&without_fraction.replace(['-', ':', 'T', ' ', 'Z'], ""))
        } else {
            Self::parse(without_fraction)
        }
    }

    /// Makes a time that is written to the second.
    pub fn at(instant: DateTime<Utc>) -> Self {
        Self {
            start: instant,
            digits: 14,
        }
    }

    /// Returns the first instant of the period.
    pub fn start(&self) -> DateTime<Utc> {
        self.start
    }

    /// Returns the first instant after the period.
    pub fn end(&self) -> DateTime<Utc> {
        let seconds = |n| self.start.checked_add_signed(TimeDelta::seconds(n));
        let end = match self.digits {
            4 => self.start.checked_add_months(Months::new(12)),
            6 => self.start.checked_add_months(Months::new(1)),
            8 => seconds(86_400),
            10 => seconds(3_600),
            12 => seconds(60),
            _ => seconds(1),
        };
        end.unwrap_or(self.start)
    }

    /// Formats the time for people, as in `2024-01-31 10:05`, as far as it is known.
    pub fn readable(&self) -> String {
        let length = match self.digits {
            4 => "YYYY".len(),
            6 => "YYYY-MM".len(),
            8 => "YYYY-MM-DD".len(),
            _ => "YYYY-MM-DD hh:mm".len(),
        };
        let full = self.start.format("%Y-%m-%d %H:%M").to_string();
        full.chars().take(length).collect()
    }
}

/// Reads the two digits at `offset`, if the text is that long.
fn two_digits(text: &str, offset: usize) -> Option<u32> {
    text.get(offset..offset + 2)?.parse().ok()
}

impl fmt::Display for Dtm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let full = self.start.format("%Y%m%d%H%M%S").to_string();
        write!(f, "{full:.digits$}", digits = self.digits)
    }
}

impl From<Dtm> for String {
    fn from(dtm: Dtm) -> Self {
        dtm.to_string()
    }
}

impl TryFrom<String> for Dtm {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse_leniently(&text).ok_or(format!(
            "{text:?} is not a time such as 20270131 or 2027-01-31T10:00:00Z"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_month_ends_after_a_day_within_it() {
        let end = |text| Dtm::parse(text).unwrap().end();
        assert!(end("202402") > end("2024022823"));
        assert_eq!(end("202402"), end("20240229"));
    }

    #[test]
    fn only_real_times_are_read() {
        for text in [
            "",
            "20241",
            "20230229",
            "202413",
            "2024013124",
            "２０２４",
            "+024",
        ] {
            assert_eq!(Dtm::parse_leniently(text), None, "{text}");
        }
    }

    #[test]
    fn other_spellings_become_utc() {
        for (text, dtm) in [
            ("2024-01-31T10:00:00.5Z", "20240131100000"),
            ("2024-01-31T10:00:00+02:00", "20240131080000"),
            ("20240131100000-0500", "20240131150000"),
            ("20240131100000.25", "20240131100000"),
            ("'20240131'", "20240131"),
            ("2024-01-31", "20240131"),
        ] {
            assert_eq!(Dtm::parse_leniently(text).unwrap().to_string(), dtm);
        }
    }
}
