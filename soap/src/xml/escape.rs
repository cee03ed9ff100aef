//! Escapes text and attribute values, so that a parser reads them back unchanged.

use super::syntax;

/// Where escaped text will stand.
#[derive(Clone, Copy, PartialEq)]
pub enum Context {
    Content,
    /// Between double quotes, where a parser would turn tabs and line ends into spaces.
    AttributeValue,
}

/// Appends ` name="value"` to a start tag.
pub fn push_attribute(tag: &mut String, name: &str, value: &str) {
    tag.extend([" ", name, "=\""]);
    push_escaped(tag, value, Context::AttributeValue);
    tag.push('"');
}

/// Appends escaped text. A character that XML forbids becomes U+FFFD.
pub fn push_escaped(out: &mut String, text: &str, context: Context) {
    if !syntax::any_byte(text.as_bytes(), may_need_escaping) {
        out.push_str(text);
        return;
    }
    let in_attribute = context == Context::AttributeValue;
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '\r' => out.push_str("&#13;"),
            '"' if in_attribute => out.push_str("&quot;"),
            '\n' if in_attribute => out.push_str("&#10;"),
            '\t' if in_attribute => out.push_str("&#9;"),
            c if syntax::is_char(c) => out.push(c),
            _ => out.push(char::REPLACEMENT_CHARACTER),
        }
    }
}

/// Whether a byte is markup, or not printable ASCII. It has no branches, so that it vectorises.
fn may_need_escaping(byte: u8) -> bool {
    let is_unprintable = byte.wrapping_sub(b' ') > b'~' - b' ';
    is_unprintable | (byte == b'&') | (byte == b'<') | (byte == b'>') | (byte == b'"')
}
