//! The HL7 DTM that XDS uses: UTC, from a year down to a second (TF-3 Table 4.2.3.1.7-2).

use std::fmt;

use chrono::{DateTime, Months, NaiveDate, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Dtm {
    start: DateTime<Utc>,
    digits: usize,
}

impl Dtm {
    /// `YYYY[MM[DD[hh[mm[ss]]]]]`, and nothing else.
    pub fn parse(text: &str) -> Option<Self> {
        if !matches!(text.len(), 4 | 6 | 8 | 10 | 12 | 14)
            || !text.bytes().all(|b| b.is_ascii_digit())
        {
            return None;
        }
        let field = |at: usize, absent| {
            text.get(at..at + 2)
                .and_then(|two| two.parse().ok())
                .unwrap_or(absent)
        };
        let date = NaiveDate::from_ymd_opt(text[..4].parse().ok()?, field(4, 1), field(6, 1))?;
        let start = date
            .and_hms_opt(field(8, 0), field(10, 0), field(12, 0))?
            .and_utc();
        Some(Self {
            start,
            digits: text.len(),
        })
    }

    /// Also reads what people and real peers write: ISO 8601, and HL7 with a fraction or a zone.
    pub fn parse_leniently(text: &str) -> Option<Self> {
        let text = text.trim().trim_matches('\'');
        let zoned = ["%+", "%Y%m%d%H%M%S%.f%z", "%Y%m%d%H%M%z"];
        let instant = || {
            zoned
                .iter()
                .find_map(|format| DateTime::parse_from_str(text, format).ok())
        };
        let unzoned = || {
            let whole = text
                .split_once('.')
                .filter(|(whole, _)| whole.len() >= 14)
                .map_or(text, |(whole, _)| whole);
            let iso = whole.as_bytes().get(4) == Some(&b'-');
            Self::parse(&whole.replace(|c| iso && matches!(c, '-' | ':' | 'T' | ' ' | 'Z'), ""))
        };
        Self::parse(text)
            .or_else(|| Self::parse(&Self::at(instant()?.to_utc()).to_string()))
            .or_else(unzoned)
    }

    pub fn at(instant: DateTime<Utc>) -> Self {
        Self {
            start: instant,
            digits: 14,
        }
    }

    /// The first instant of the period that it names.
    pub fn start(&self) -> DateTime<Utc> {
        self.start
    }

    /// The first instant after the period that it names.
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

    /// For people: `2024-01-31 10:05`, as far as it is known.
    pub fn readable(&self) -> String {
        let shown = [4, 7, 10, 16, 16, 16][self.digits / 2 - 2];
        self.start
            .format("%Y-%m-%d %H:%M")
            .to_string()
            .chars()
            .take(shown)
            .collect()
    }
}

impl fmt::Display for Dtm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:.*}",
            self.digits,
            self.start.format("%Y%m%d%H%M%S").to_string()
        )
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
