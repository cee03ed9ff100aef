//! Output for people and for programs.

use std::io::Write;

use crate::text::{escape_json, one_line};

/// Writes one line, which cannot steer the terminal whatever outside text is in it.
pub fn line(text: impl std::fmt::Display) {
    verbatim(&one_line(&text.to_string()));
}

/// Writes a value as one line of JSON, which cannot steer the terminal either.
pub fn json(value: &impl serde::Serialize) {
    verbatim(&escape_json(
        &serde_json::to_string(value).unwrap_or_default(),
    ));
}

/// Writes text that is known to be harmless, and a line end. A reader that has gone, as `head` does, is no error.
pub fn verbatim(text: &str) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// Nothing if there are no rows. Cells are outside text, and cannot steer the terminal.
pub fn table<const N: usize>(head: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
    let rows: Vec<_> = std::iter::once(head.map(str::to_owned))
        .chain(rows)
        .map(|row| row.map(|cell| one_line(&cell)))
        .collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    });
    for row in rows.iter().filter(|_| rows.len() > 1) {
        line(
            row.iter()
                .zip(widths)
                .map(|(cell, width)| format!("{cell:<width$}  "))
                .collect::<String>()
                .trim_end(),
        );
    }
}

/// Named values, one to a line. Those that are absent are left out.
pub fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, Option<String>)>) {
    for (name, value) in facts
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
    {
        line(format_args!("{:<12}{value}", format!("{name}:")));
    }
}

pub fn time(time: deferred_store::Timestamp) -> String {
    time.format("%Y-%m-%d %H:%M:%SZ").to_string()
}
