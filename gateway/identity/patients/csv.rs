//! Reads the cross-reference from CSV, as spreadsheets save it.

use std::collections::HashMap;

use csv::{ReaderBuilder, StringRecord};
use xds::{HomeCommunityId, PatientId};

use super::row::{BadRow, Row};
use super::table::Link;
use crate::config::Config;
use crate::text;

/// The names of the columns that a header must have.
const COLUMNS: [&str; 3] = ["patient_id", "partner", "partner_patient_id"];

/// The separators that are tried, in order.
const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// How far down a header is looked for, below a title or a `sep=` line.
const HEADER_WITHIN: usize = 20;

/// How many bad lines a refusal lists.
const MOST_REPORTED: usize = 20;

/// How a ZIP archive begins, such as an .xlsx or .ods workbook.
const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";

/// How an OLE compound file begins, such as an .xls workbook.
const OLE_SIGNATURE: &[u8] = b"\xD0\xCF\x11\xE0";

/// What can be wrong with a line of the file.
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
    /// The number of each bad line, and what is wrong with it.
    pub problems: Vec<(u64, String)>,
}

/// Returns the message that refuses a file, naming its bad lines.
pub fn refusal(mut problems: Vec<(u64, String)>) -> String {
    problems.sort();
    let count = problems.len();
    let mut message = format!("nothing was imported, because of {count} bad line(s):");
    for (line, problem) in problems.iter().take(MOST_REPORTED) {
        message.push_str(&format!("\nline {line}: {problem}"));
    }
    message
}

/// Reads the links in a file. It fails only if the file is no table of links at all.
pub fn read(bytes: &[u8], config: &Config) -> Result<Import, String> {
    if bytes.starts_with(ZIP_SIGNATURE) || bytes.starts_with(OLE_SIGNATURE) {
        return Err("this is a workbook; save it as CSV".to_owned());
    }
    let source = text::decode(bytes)
        .or_else(|_| text::decode_as(bytes, encoding_rs::WINDOWS_1252))
        .map_err(|error| error.to_string())?;
    for separator in SEPARATORS {
        let mut records = records(&source, separator);
        if let Some(layout) = Layout::find(&mut records, separator) {
            return Ok(read_links(records, &layout, config));
        }
    }
    let columns = COLUMNS.join(", ");
    Err(format!("no line names each of the columns {columns} once"))
}

/// Reads the records below the header.
fn read_links(records: impl Iterator<Item = Record>, layout: &Layout, config: &Config) -> Import {
    let mut importer = Importer::default();
    for Record { line, cells } in records {
        let is_repeated_header = Columns::of_header(&cells).is_some();
        if is_repeated_header {
            continue;
        }
        let added = layout
            .link(&cells, config)
            .and_then(|link| importer.add(link, line));
        if let Err(problem) = added {
            importer.import.problems.push((line, problem.to_string()));
        }
    }
    importer.import
}

/// Collects a file's links, one for each patient and partner.
#[derive(Default)]
struct Importer {
    import: Import,
    /// The index in `import.links` of the link for each patient and partner.
    indexes: HashMap<(PatientId, HomeCommunityId), usize>,
}

impl Importer {
    /// Adds a link, unless it repeats or contradicts an earlier one.
    fn add(&mut self, link: Link, line: u64) -> Result<(), BadLine> {
        let key = (link.ours.clone(), link.partner.clone());
        if let Some(&earlier) = self.indexes.get(&key) {
            if self.import.links[earlier] != link {
                return Err(BadLine::Conflict(self.import.lines[earlier]));
            }
            return Ok(());
        }
        self.indexes.insert(key, self.import.links.len());
        self.import.links.push(link);
        self.import.lines.push(line);
        Ok(())
    }
}

/// How a file is laid out, as its header shows.
struct Layout {
    separator: u8,
    columns: Columns,
    /// How many cells the header has.
    width: usize,
}

impl Layout {
    /// Consumes records up to and including the header.
    fn find(records: &mut impl Iterator<Item = Record>, separator: u8) -> Option<Self> {
        for record in records.take(HEADER_WITHIN) {
            if let Some(columns) = Columns::of_header(&record.cells) {
                return Some(Self {
                    separator,
                    columns,
                    width: record.cells.len(),
                });
            }
        }
        None
    }

    /// Reads the link in one record.
    fn link(&self, cells: &StringRecord, config: &Config) -> Result<Link, BadLine> {
        if cells.iter().any(|cell| self.has_swallowed_rows(cell)) {
            return Err(BadLine::OpenQuote);
        }
        let mut extra_cells = cells.iter().skip(self.width);
        if extra_cells.any(|cell| !cell.trim().is_empty()) {
            return Err(BadLine::TooWide);
        }
        let value_at = |index| cell_value(cells.get(index).unwrap_or_default()).to_owned();
        let row = Row {
            patient_id: value_at(self.columns.patient_id),
            partner: value_at(self.columns.partner),
            partner_patient_id: Some(value_at(self.columns.partner_patient_id)),
        };
        Ok(row.resolve(config)?)
    }

    /// Whether a cell spans further lines that look like rows. It may span other lines.
    fn has_swallowed_rows(&self, cell: &str) -> bool {
        let separator = char::from(self.separator);
        let looks_like_row = |line: &str| line.matches(separator).count() >= COLUMNS.len() - 1;
        cell.lines().skip(1).any(looks_like_row)
    }
}

/// The index of each column.
struct Columns {
    patient_id: usize,
    partner: usize,
    partner_patient_id: usize,
}

impl Columns {
    /// Returns where each column is, if these cells are a header.
    fn of_header(cells: &StringRecord) -> Option<Self> {
        let [patient_id, partner, partner_patient_id] = COLUMNS;
        Some(Self {
            patient_id: find_column(cells, patient_id)?,
            partner: find_column(cells, partner)?,
            partner_patient_id: find_column(cells, partner_patient_id)?,
        })
    }
}

/// Returns the index of the only cell that has the letters of this name, in any case.
fn find_column(cells: &StringRecord, name: &str) -> Option<usize> {
    let wanted = lowercase_letters(name);
    let mut found = None;
    for (index, cell) in cells.iter().enumerate() {
        if lowercase_letters(cell) == wanted {
            if found.is_some() {
                return None;
            }
            found = Some(index);
        }
    }
    found
}

fn lowercase_letters(text: &str) -> String {
    text.chars()
        .filter(char::is_ascii_alphabetic)
        .map(|letter| letter.to_ascii_lowercase())
        .collect()
}

/// The cells of one CSV record.
struct Record {
    /// The line on which it begins.
    line: u64,
    cells: StringRecord,
}

/// Returns the records that hold something.
fn records(source: &str, separator: u8) -> impl Iterator<Item = Record> {
    let reader = ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(source.as_bytes());
    reader
        .into_records()
        .flatten()
        .filter(|cells| cells.iter().any(|cell| !cell.trim().is_empty()))
        .map(|cells| Record {
            line: first_line(source, &cells),
            cells,
        })
}

/// Returns the line on which a record begins. Its position is before the empty lines above it.
fn first_line(source: &str, cells: &StringRecord) -> u64 {
    let Some(position) = cells.position() else {
        return 0;
    };
    let rest = source.bytes().skip(position.byte() as usize);
    let empty_lines = rest.take_while(|&byte| byte == b'\n').count();
    position.line() + empty_lines as u64
}

/// Strips what spreadsheets put around a value to keep it text: `="007"`, or `'007`.
fn cell_value(cell: &str) -> &str {
    let text = cell.trim_matches(is_invisible);
    let formula = text.strip_prefix('=').unwrap_or(text);
    if let Some(rest) = formula.strip_prefix('"')
        && let Some(quoted) = rest.strip_suffix('"')
    {
        return quoted;
    }
    text.strip_prefix('\'').unwrap_or(text)
}

/// Whether this is white space, a zero-width space or a byte order mark.
fn is_invisible(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{200B}' | '\u{FEFF}')
}
