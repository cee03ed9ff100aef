//! The small productions of XML 1.0: characters, names, references and attributes.

use std::borrow::Cow;

use quick_xml::Reader;
use quick_xml::events::Event;

use crate::xml_rules::Rule;

/// Removes XML's four white space characters from both ends.
pub fn trim(text: &str) -> &str {
    text.trim_matches([' ', '\t', '\r', '\n'])
}

/// Whether `test` holds for any byte.
///
/// Unlike `Iterator::any` this never stops early, so the compiler can vectorise it. For that, `test`
/// must have no branches either: it should use `|` and `&`, not `||` and `&&`.
#[inline(always)]
pub fn any_byte(bytes: &[u8], test: impl Fn(u8) -> bool) -> bool {
    bytes.iter().fold(false, |found, &byte| found | test(byte))
}

/// Compares two short names. `==` calls memcmp, which is slow on them, and on some processors far
/// slower on "".
#[inline(always)]
pub fn same_name(one: &str, other: &str) -> bool {
    one.len() == other.len() && one.bytes().eq(other.bytes())
}

/// Whether XML allows a character in a document (XML 1.0, 2.2).
pub fn is_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

/// Returns the offset of the first character that XML forbids.
pub fn find_forbidden_char(text: &str) -> Option<usize> {
    const BLOCK_BYTES: usize = 256;
    for (number, block) in text.as_bytes().chunks(BLOCK_BYTES).enumerate() {
        if !any_byte(block, may_begin_forbidden_char) {
            continue;
        }
        let block_start = number * BLOCK_BYTES;
        for offset in block_start..block_start + block.len() {
            // `get` yields nothing in the middle of a character.
            if let Some(rest) = text.get(offset..)
                && rest.starts_with(|c| !is_char(c))
            {
                return Some(offset);
            }
        }
    }
    None
}

/// Whether a byte is a forbidden control character, or 0xEF, with which U+FFFE and U+FFFF begin.
#[inline(always)]
fn may_begin_forbidden_char(byte: u8) -> bool {
    let is_control = (byte < 0x20) & (byte != b'\n') & (byte != b'\t') & (byte != b'\r');
    is_control | (byte == 0xEF)
}

/// Whether a name may begin with this character. The colon is left out, as in an NCName.
const fn is_name_start(c: char) -> bool {
    matches!(c, 'A'..='Z' | '_' | 'a'..='z' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}'
        | '\u{F8}'..='\u{2FF}' | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}'
        | '\u{2070}'..='\u{218F}' | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}'
        | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}' | '\u{10000}'..='\u{EFFFF}')
}

/// Whether a name may contain this character after its first.
const fn is_name_char(c: char) -> bool {
    is_name_start(c)
        || matches!(c, '-' | '.' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

/// Whether a text is an NCName, which is a name without a colon (Namespaces in XML, 3).
pub fn is_ncname(name: &str) -> bool {
    !name.is_empty() && leading_ncname_length(name) == name.len()
}

/// For each byte, whether it is an ASCII character that a name may contain.
static IS_ASCII_NAME_CHAR: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0;
    while byte < 128 {
        table[byte] = is_name_char(byte as u8 as char);
        byte += 1;
    }
    table
};

/// Returns the length of the NCName that `text` begins with, which is 0 if there is none.
#[inline(always)]
fn leading_ncname_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let ascii_length = text
        .bytes()
        .take_while(|&byte| IS_ASCII_NAME_CHAR[usize::from(byte)])
        .count();
    // Nearly every name is all ASCII, and needs no decoding.
    if matches!(bytes, [b'A'..=b'Z' | b'_' | b'a'..=b'z', ..])
        && bytes.get(ascii_length).is_none_or(u8::is_ascii)
    {
        return ascii_length;
    }
    if !text.starts_with(is_name_start) {
        return 0;
    }
    text.find(|c| !is_name_char(c)).unwrap_or(text.len())
}

/// A qualified name as it is written: `prefix:local`, or only `local`.
#[derive(Clone, Copy)]
pub struct QName<'a> {
    /// The prefix, which is empty if there is none.
    pub prefix: &'a str,
    pub local: &'a str,
}

impl<'a> QName<'a> {
    /// Returns the name's length in bytes, including any colon.
    #[inline(always)]
    pub fn len(self) -> usize {
        let colon = usize::from(!self.prefix.is_empty());
        self.prefix.len() + colon + self.local.len()
    }

    /// Whether both names are written alike.
    #[inline(always)]
    pub fn is_same(self, other: Self) -> bool {
        same_name(self.local, other.local) && same_name(self.prefix, other.prefix)
    }

    /// Returns the prefix that an attribute of this name declares, if it is a namespace declaration.
    /// The prefix of the default namespace is empty.
    #[inline(always)]
    pub fn declared_prefix(self) -> Option<&'a str> {
        if self.prefix.is_empty() && self.local == "xmlns" {
            Some("")
        } else if self.prefix == "xmlns" {
            Some(self.local)
        } else {
            None
        }
    }
}

/// Returns the QName that `text` begins with.
#[inline(always)]
pub fn leading_qname(text: &str) -> Result<QName<'_>, Rule> {
    let (first, rest) = text.split_at(leading_ncname_length(text));
    let name = match rest.strip_prefix(':') {
        Some(after_colon) => QName {
            prefix: first,
            local: &after_colon[..leading_ncname_length(after_colon)],
        },
        None => QName {
            prefix: "",
            local: first,
        },
    };
    if first.is_empty() || name.local.is_empty() {
        return Err(Rule::Name);
    }
    Ok(name)
}

/// Returns the character that `&name;` stands for. Without a DTD there are only five entities.
pub fn resolve_reference(name: &str) -> Result<char, Rule> {
    match name {
        "amp" => Ok('&'),
        "lt" => Ok('<'),
        "gt" => Ok('>'),
        "apos" => Ok('\''),
        "quot" => Ok('"'),
        _ => resolve_character_reference(name).ok_or(Rule::Reference),
    }
}

/// Returns the character that `#65` or `#x41` stands for, if XML allows it.
fn resolve_character_reference(name: &str) -> Option<char> {
    let number = name.strip_prefix('#')?;
    let (digits, radix) = match number.strip_prefix('x') {
        Some(hexadecimal) => (hexadecimal, 16),
        None => (number, 10),
    };
    // Rust's parser accepts a sign, but XML does not.
    if digits.starts_with('+') {
        return None;
    }
    let code_point = u32::from_str_radix(digits, radix).ok()?;
    char::from_u32(code_point).filter(|&c| is_char(c))
}

/// Appends the characters that `content` stands for. It must be well-formed and hold no elements.
///
/// This resolves references, unwraps CDATA sections, drops comments and processing instructions, and
/// normalises line ends (XML 1.0, 2.11).
pub fn push_text(text: &mut String, content: &str) {
    let mut rest = content;
    while let Some(offset) = memchr::memchr3(b'<', b'&', b'\r', rest.as_bytes()) {
        text.push_str(&rest[..offset]);
        let after = &rest[offset + 1..];
        match rest.as_bytes()[offset] {
            b'\r' => {
                text.push('\n');
                rest = after.strip_prefix('\n').unwrap_or(after);
            }
            b'&' => {
                let (name, after_reference) = after.split_once(';').unwrap_or_default();
                if let Ok(c) = resolve_reference(name) {
                    text.push(c);
                }
                rest = after_reference;
            }
            _ => {
                let mut reader = Reader::from_str(&rest[offset..]);
                if let Ok(Event::CData(section)) = reader.read_event() {
                    text.push_str(&section.xml10_content());
                }
                let markup_length = reader.buffer_position().max(1) as usize;
                rest = &rest[offset + markup_length..];
            }
        }
    }
    text.push_str(rest);
}

/// An attribute as it is written.
#[derive(Clone, Copy, PartialEq)]
pub struct Attribute<'a> {
    /// The name, with any prefix.
    pub name: &'a str,
    /// The text between the quotes, with its references unresolved.
    pub raw: &'a str,
}

impl<'a> Attribute<'a> {
    /// Whether this attribute declares a namespace.
    pub fn is_declaration(&self) -> bool {
        self.name == "xmlns" || self.name.starts_with("xmlns:")
    }

    /// Returns the normalised value (XML 1.0, 3.3.3).
    pub fn value(&self) -> Result<Cow<'a, str>, Rule> {
        let is_special = |byte: u8| (byte == b'&') | (byte == b'<') | (byte < 0x20);
        if !any_byte(self.raw.as_bytes(), is_special) {
            return Ok(Cow::Borrowed(self.raw));
        }
        if self.raw.contains('<') {
            return Err(Rule::Attribute);
        }
        let spaced = self
            .raw
            .replace("\r\n", " ")
            .replace(['\t', '\r', '\n'], " ");
        let mut pieces = spaced.split('&');
        let mut value = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let (name, rest) = piece.split_once(';').ok_or(Rule::Reference)?;
            value.push(resolve_reference(name)?);
            value.push_str(rest);
        }
        Ok(Cow::Owned(value))
    }
}

/// Returns the attributes in what follows a tag's name. Nothing comes after an error.
pub fn attributes(text: &str) -> Attributes<'_> {
    Attributes { rest: text }
}

/// An iterator over the attributes of a tag.
pub struct Attributes<'a> {
    rest: &'a str,
}

impl<'a> Iterator for Attributes<'a> {
    type Item = Result<Attribute<'a>, Rule>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let text = self.rest.trim_ascii_start();
        if text.is_empty() {
            return None;
        }
        let follows_space = text.len() < self.rest.len();
        if follows_space && let Some((attribute, after)) = split_attribute(text) {
            self.rest = after;
            return Some(Ok(attribute));
        }
        self.rest = "";
        Some(Err(Rule::Attribute))
    }
}

/// Returns the attribute that `text` begins with, and the text after it.
fn split_attribute(text: &str) -> Option<(Attribute<'_>, &str)> {
    let equals = text.bytes().position(|b| b == b'=')?;
    let quoted = text[equals + 1..].trim_ascii_start();
    let Some(quote @ (b'"' | b'\'')) = quoted.bytes().next() else {
        return None;
    };
    let after_quote = &quoted[1..];
    let value_length = memchr::memchr(quote, after_quote.as_bytes())?;
    let attribute = Attribute {
        name: text[..equals].trim_ascii_end(),
        raw: &after_quote[..value_length],
    };
    Some((attribute, &after_quote[value_length + 1..]))
}

/// Whether the text between `<?xml` and `?>` makes a valid XML declaration (XML 1.0, 2.8).
pub fn is_xml_declaration(text: &str) -> bool {
    let Ok(all) = attributes(text).collect::<Result<Vec<_>, _>>() else {
        return false;
    };
    // The attributes must come in this order, and only the first is required.
    let mut remaining = all.into_iter().peekable();
    let version = remaining.next_if(|attribute| attribute.name == "version");
    let encoding = remaining.next_if(|attribute| attribute.name == "encoding");
    let standalone = remaining.next_if(|attribute| attribute.name == "standalone");
    version.is_some_and(|version| is_version_number(version.raw))
        && encoding.is_none_or(|encoding| is_encoding_name(encoding.raw))
        && standalone.is_none_or(|standalone| matches!(standalone.raw, "yes" | "no"))
        && remaining.next().is_none()
}

fn is_version_number(text: &str) -> bool {
    let Some(minor) = text.strip_prefix("1.") else {
        return false;
    };
    !minor.is_empty() && minor.bytes().all(|b| b.is_ascii_digit())
}

fn is_encoding_name(text: &str) -> bool {
    text.is_ascii() && is_ncname(text) && !text.starts_with('_')
}
