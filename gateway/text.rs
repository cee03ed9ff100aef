//! Text files as people save them, and outside text as it can safely be shown.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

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

/// Blocks.
pub fn read(path: &std::path::Path) -> anyhow::Result<String> {
    let read = || anyhow::Ok(decode(&std::fs::read(path)?)?);
    anyhow::Context::with_context(read(), || format!("cannot read {}", path.display()))
}

/// Like [`decode`], for a file that is in `unmarked` unless it shows itself to be something else.
pub fn decode_as(bytes: &[u8], unmarked: &'static Encoding) -> Result<String, Undecodable> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=127, 0, ..] => (UTF_16LE, 0),
        [0, 1..=127, ..] => (UTF_16BE, 0),
        _ => (unmarked, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if malformed {
        let line = text
            .lines()
            .position(|line| line.contains(char::REPLACEMENT_CHARACTER))
            .unwrap_or(0)
            + 1;
        return Err(Undecodable {
            line,
            encoding: encoding.name(),
        });
    }
    Ok(text)
}

/// Outside text on one line, for a log or a terminal. Control characters become spaces, and direction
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

/// The same JSON, with an escape for each control character and direction mark that JSON allows as it is.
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

/// The word that stands for a variant in JSON.
pub fn word(variant: &impl serde::Serialize) -> String {
    serde_json::to_value(variant)
        .ok()
        .and_then(|value| value.as_str().map(str::to_owned))
        .unwrap_or_default()
}
