//! Reads the cross-reference from CSV, as spreadsheets save it.

use std::collections::HashMap;

use csv::{ReaderBuilder, StringRecord};

use super::row::{BadRow, Row};
use super::table::Link;
use crate::config::Config;
use crate::text;

const COLUMNS: [&str; 3] = ["patient_id", "partner", "partner_patient_id"];
/// How far down a header is looked for, below a title or a `sep=` line.
const HEADER_WITHIN: usize = 20;
const MOST_REPORTED: usize = 20;

#[derive(Debug, thiserror::Error)]
enum BadLine {
    #[error(transparent)]
    Row(#[from] BadRow),
    #[error("it has more cells than the header; put a value that holds the separator in quotes")]
    TooWide,
    #[error("a quote that it opens runs into the following lines; close it")]
    OpenQuote,

    #[error("it gives this patient another id at this partner than line {0} does")]
    Conflict(u64),
}

/// What a file holds.
#[derive(Default)]
pub struct Import {
    pub links: Vec<Link>,
    /// The line of each link.
    pub lines: Vec<u64>,
    /// What is wrong with the other lines.
    pub problems: Vec<(u64, String)>,
}

/// The message that refuses a file, naming its bad lines.
pub fn refusal(mut problems: Vec<(u64, String)>) -> String {
    problems.sort();
    let listed = problems
        .iter()
        .take(MOST_REPORTED)
        .map(|(line, problem)| format!("\nline {line}: {problem}"));
    format!(
        "nothing was imported, because of {} bad line(s):{}",
        problems.len(),
        String::from_iter(listed)
    )
}

/// Fails only if the file is no table of links at all.
pub fn read(bytes: &[u8], config: &Config) -> Result<Import, String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        return Err("this is a workbook; save it as CSV".to_owned());
    }
    let source = text::decode(bytes)
        .or_else(|_| text::decode_as(bytes, encoding_rs::WINDOWS_1252))
        .map_err(|error| error.to_string())?;
    let found = [b',', b';', b'\t', b'|'].into_iter().find_map(|separator| {
        let mut rows = rows(&source, separator);
        let header = rows
            .by_ref()
            .take(HEADER_WITHIN)
            .find_map(|(_, row)| Some((columns(&row)?, row.len())))?;
        Some((header, separator, rows))
    });
    let ((columns, width), separator, rows) = found.ok_or_else(|| {
        format!(
            "no line names each of the columns {} once",
            COLUMNS.join(", ")
        )
    })?;
    let mut import = Import::default();
    let mut first_seen = HashMap::new();
    for (line, row) in rows.filter(|(_, row)| self::columns(row).is_none()) {
        let [patient_id, partner, theirs] =
            columns.map(|at| cell(row.get(at).unwrap_or_default()).to_owned());
        let mut take = || {
            // A cell may span lines, but not lines that look like rows.
            let is_row =
                |line: &str| line.matches(char::from(separator)).count() >= COLUMNS.len() - 1;
            if row.iter().any(|cell| cell.lines().skip(1).any(is_row)) {
                return Err(BadLine::OpenQuote);
            }
            if row.iter().skip(width).any(|extra| !extra.trim().is_empty()) {
                return Err(BadLine::TooWide);
            }
            let link = Row {
                patient_id: patient_id.clone(),
                partner: partner.clone(),
                partner_patient_id: Some(theirs.clone()),
            }
            .resolve(config)?;
            let place = *first_seen
                .entry((link.ours.clone(), link.partner.clone()))
                .or_insert(import.links.len());
            match import.links.get(place) {
                None => {
                    import.links.push(link);
                    import.lines.push(line);
                }
                Some(earlier) if *earlier != link => {
                    return Err(BadLine::Conflict(import.lines[place]));
                }
                Some(_) => {}
            }
            Ok(())
        };
        if let Err(problem) = take() {
            import.problems.push((line, problem.to_string()));
        }
    }
    Ok(import)
}

/// The rows that hold something, each with the line on which it begins.
fn rows(source: &str, separator: u8) -> impl Iterator<Item = (u64, StringRecord)> {
    let reader = ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(source.as_bytes());
    reader
        .into_records()
        .flatten()
        .filter(|row| row.iter().any(|cell| !cell.trim().is_empty()))
        .map(|row| {
            // A row's position is before the empty lines above it.
            let (line, byte) = row
                .position()
                .map_or((0, 0), |at| (at.line(), at.byte() as usize));
            (
                line + source
                    .bytes()
                    .skip(byte)
                    .take_while(|&b| b == b'\n')
                    .count() as u64,
                row,
            )
        })
}

/// Where each column is, if this row is the header.
fn columns(row: &StringRecord) -> Option<[usize; 3]> {
    let letters = |text: &str| {
        text.chars()
            .filter(char::is_ascii_alphabetic)
            .collect::<String>()
            .to_ascii_lowercase()
    };
    let only = |name| match row
        .iter()
        .enumerate()
        .filter(|(_, cell)| letters(cell) == letters(name))
        .collect::<Vec<_>>()[..]
    {
        [(at, _)] => Some(at),
        _ => None,
    };
    Some([only(COLUMNS[0])?, only(COLUMNS[1])?, only(COLUMNS[2])?])
}

/// Without what spreadsheets put around a value to keep it text: `="007"`, or `'007`.
fn cell(text: &str) -> &str {
    let text =
        text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200B}' | '\u{FEFF}'));
    let quoted = text
        .strip_prefix('=')
        .unwrap_or(text)
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    quoted.or(text.strip_prefix('\'')).unwrap_or(text)
}
