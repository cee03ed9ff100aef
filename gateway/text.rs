//! Text files as people save them, and outside text as it can safely be shown.

use std::path::Path;

use anyhow::Context;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The error for a file with bytes that its encoding does not allow.
#[derive(Debug, thiserror::Error)]
#[error("line {line} is not valid {encoding}; save the file as UTF-8")]
pub struct Undecodable {
    line: usize,
    encoding: &'static str,
}

/// Reads UTF-8 or UTF-16, with or without a byte order mark. Every kind of line end becomes a line feed.
pub fn decode(bytes: &[u8]) -> Result<String, Undecodable> {
    decode_as(bytes, UTF_8)
}

/// Reads a text file as [`decode`] does. This blocks.
pub fn read(path: &Path) -> anyhow::Result<String> {
    let context = || format!("cannot read {}", path.display());
    let bytes = std::fs::read(path).with_context(context)?;
    decode(&bytes).with_context(context)
}

/// Like [`decode`], for a file that is in `unmarked` unless it shows itself to be something else.
pub fn decode_as(bytes: &[u8], unmarked: &'static Encoding) -> Result<String, Undecodable> {
    let (encoding, mark_length) = match Encoding::for_bom(bytes) {
        Some(marked) => marked,
        None => (guess_utf16(bytes).unwrap_or(unmarked), 0),
    };
    let (text, is_malformed) = encoding.decode_without_bom_handling(&bytes[mark_length..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if is_malformed {
        let first_bad_line = text
            .lines()
            .position(|line| line.contains(char::REPLACEMENT_CHARACTER));
        return Err(Undecodable {
            line: first_bad_line.unwrap_or(0) + 1,
            encoding: encoding.name(),
        });
    }
    Ok(text)
}

/// Recognises UTF-16 without a byte order mark by its first character, if that is in ASCII.
fn guess_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Puts outside text on one line, for a log or a terminal. Control characters become spaces, and direction
/// marks are dropped.
pub fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        if is_control(c) {
            line.push(' ');
        } else if !is_direction_mark(c) {
            line.push(c);
        }
    }
    line
}

/// Returns the same JSON, with an escape for each control character and direction mark that JSON allows as it is.
/// These can only stand in strings, so a program reads the same values.
pub fn escape_json(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for c in json.chars() {
        // What comes before the space is escaped already, or is white space between values.
        if c > ' ' && (is_control(c) || is_direction_mark(c)) {
            escaped.push_str(&format!("\\u{:04x}", u32::from(c)));
        } else {
            escaped.push(c);
        }
    }
    escaped
}

/// Whether this is a C0 or C1 control, or Unicode's separator of lines or of paragraphs.
fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}' | '\u{2029}')
}

/// Whether this changes the order in which the text around it is shown: Unicode's Bidi_Control property.
fn is_direction_mark(c: char) -> bool {
    matches!(c, '\u{061C}' | '\u{200E}' | '\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// The word that stands for an enum's variant in JSON. It is empty for a value that is no JSON string.
pub fn word(variant: &impl serde::Serialize) -> String {
    match serde_json::to_value(variant) {
        Ok(serde_json::Value::String(word)) => word,
        _ => String::new(),
    }
}
