//! Prints the commands' output, as text for people or as JSON for programs.
//!
//! Much of that output quotes other systems, so control characters are removed or escaped here before they can
//! reach a terminal.

use std::fmt::Display;
use std::io::Write;

use serde::Serialize;

use crate::admin::Page;
use crate::text::{escape_json, one_line};

/// The form in which a command prints its result.
#[derive(Clone, Copy)]
pub enum Format {
    Text,
    Json,
}

impl Format {
    /// Returns the format that a command's `--json` flag selects.
    pub fn from_json_flag(json: bool) -> Self {
        if json { Self::Json } else { Self::Text }
    }
}

/// Prints text as one line, without control characters.
pub fn print_line(text: impl Display) {
    print_verbatim(&one_line(&text.to_string()));
}

/// Prints a value as one line of JSON, with control characters escaped.
pub fn print_json(value: &impl Serialize) {
    let json = serde_json::to_string(value).unwrap_or_default();
    print_verbatim(&escape_json(&json));
}

/// Prints text that is known to be harmless, and a line end.
pub fn print_verbatim(text: &str) {
    // A reader that has closed the pipe, as `head` does, is no error.
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// Prints rows in aligned columns under their headings, or nothing if there are no rows.
pub fn print_table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) {
    let mut rows: Vec<_> = rows
        .into_iter()
        .map(|row| row.map(|cell| one_line(&cell)))
        .collect();
    if rows.is_empty() {
        return;
    }
    rows.insert(0, headings.map(one_line));

    let mut widths = [0; N];
    for row in &rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    for row in &rows {
        let padded: String = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:<width$}  "))
            .collect();
        print_line(padded.trim_end());
    }
}

/// Prints a list from the admin API, as a table or as JSON, and says so if `--limit` may have cut it short.
pub fn print_list<T: Serialize, const N: usize>(
    list: &Page<T>,
    format: Format,
    headings: [&str; N],
    row: impl Fn(&T) -> [String; N],
) {
    match format {
        Format::Json => print_json(list),
        Format::Text if list.items.is_empty() => print_line("There are none."),
        Format::Text => print_table(headings, list.items.iter().map(row)),
    }
    if list.next.is_some() {
        eprintln!("There may be more; raise --limit to see them.");
    }
}

/// Prints `name: value` on a line, aligned with the fields around it.
pub fn print_field(name: &str, value: impl Display) {
    let label = format!("{name}:");
    print_line(format_args!("{label:<12}{value}"));
}

/// Prints a field like [`print_field`], or nothing if it has no value.
pub fn print_optional_field(name: &str, value: Option<impl Display>) {
    if let Some(value) = value {
        print_field(name, value);
    }
}

/// Prints the error that ends a command. It may quote outside text, so each line loses its control characters,
/// and those after the first are indented so that none passes for other output.
pub fn print_error(error: &anyhow::Error) {
    let lines: Vec<_> = format!("{error:#}").lines().map(one_line).collect();
    eprintln!("error: {}", lines.join("\n  "));
}

/// Formats a time in UTC, like `2027-01-31 10:05:00Z`.
pub fn format_time(time: deferred_store::Timestamp) -> String {
    time.format("%Y-%m-%d %H:%M:%SZ").to_string()
}
