//! Text files as people save them.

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
        let line = text.lines().position(|line| line.contains(char::REPLACEMENT_CHARACTER)).unwrap_or(0) + 1;
        return Err(Undecodable { line, encoding: encoding.name() });
    }
    Ok(text)
}

/// Outside text on one line and without control characters, for a log or a terminal.
pub fn one_line(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// The word that stands for a variant in JSON.
pub fn word(variant: &impl serde::Serialize) -> String {
    serde_json::to_value(variant).ok().and_then(|value| value.as_str().map(str::to_owned)).unwrap_or_default()
}
