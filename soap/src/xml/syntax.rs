//! The small productions of XML 1.0: characters, names, references and attributes.

use std::borrow::Cow;

use quick_xml::Reader;
use quick_xml::events::Event;

use super::Rule;

/// Equality of short names. `==` calls memcmp, which is slow on them, and on some processors far slower on "".
#[inline(always)]
pub fn same(one: &str, other: &str) -> bool {
    one.len() == other.len() && one.bytes().eq(other.bytes())
}

/// Char (XML 1.0, 2.2).
pub fn is_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

/// The offset of the first character that XML forbids.
pub fn forbidden_char(text: &str) -> Option<usize> {
    // Without branches, so that it vectorises. U+FFFE and U+FFFF begin with 0xEF.
    let suspect = |b: u8| ((b < 0x20) & (b != b'\n') & (b != b'\t') & (b != b'\r')) | (b == 0xEF);
    const BLOCK: usize = 256;
    text.as_bytes()
        .chunks(BLOCK)
        .enumerate()
        .filter(|(_, block)| block.iter().fold(false, |any, &b| any | suspect(b)))
        .flat_map(|(n, block)| n * BLOCK..n * BLOCK + block.len())
        .find(|&at| {
            text.get(at..)
                .and_then(|rest| rest.chars().next())
                .is_some_and(|c| !is_char(c))
        })
}

const fn is_name_start(c: char) -> bool {
    matches!(c, 'A'..='Z' | '_' | 'a'..='z' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}'
        | '\u{F8}'..='\u{2FF}' | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}'
        | '\u{2070}'..='\u{218F}' | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}'
        | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}' | '\u{10000}'..='\u{EFFFF}')
}

const fn is_name_char(c: char) -> bool {
    is_name_start(c)
        || matches!(c, '-' | '.' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

/// NCName (Namespaces in XML, 3).
pub fn is_ncname(name: &str) -> bool {
    !name.is_empty() && leading_ncname(name) == name.len()
}

/// The length of the NCName that `text` begins with, which is 0 if there is none.
#[inline(always)]
fn leading_ncname(text: &str) -> usize {
    static ASCII: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], 0);
        while byte < 128 {
            table[byte] = is_name_char(byte as u8 as char);
            byte += 1;
        }
        table
    };
    let length = text
        .bytes()
        .take_while(|&byte| ASCII[usize::from(byte)])
        .count();
    match text.as_bytes() {
        [b'A'..=b'Z' | b'_' | b'a'..=b'z', ..]
            if text.as_bytes().get(length).is_none_or(u8::is_ascii) =>
        {
            length
        }
        _ if text.starts_with(is_name_start) => {
            text.find(|c| !is_name_char(c)).unwrap_or(text.len())
        }
        _ => 0,
    }
}

/// The prefix, empty if there is none, and the local part of the QName that `text` begins with.
#[inline(always)]
pub fn leading_qname(text: &str) -> Result<(&str, &str), Rule> {
    let (first, rest) = text.split_at(leading_ncname(text));
    let (prefix, local) = rest
        .strip_prefix(':')
        .map_or(("", first), |rest| (first, &rest[..leading_ncname(rest)]));
    if first.is_empty() || local.is_empty() {
        Err(Rule::Name)
    } else {
        Ok((prefix, local))
    }
}

/// The character that `&name;` stands for. Without a DTD there are only five entities.
pub fn reference(name: &str) -> Result<char, Rule> {
    let (digits, radix) = match name {
        "amp" => return Ok('&'),
        "lt" => return Ok('<'),
        "gt" => return Ok('>'),
        "apos" => return Ok('\''),
        "quot" => return Ok('"'),
        _ => match name.strip_prefix("#x") {
            Some(hex) => (hex, 16),
            None => (name.strip_prefix('#').ok_or(Rule::Reference)?, 10),
        },
    };
    let number = u32::from_str_radix(digits, radix)
        .ok()
        .filter(|_| !digits.starts_with('+'));
    number
        .and_then(char::from_u32)
        .filter(|&c| is_char(c))
        .ok_or(Rule::Reference)
}

/// Adds the characters that checked content without elements stands for (XML 1.0, 2.11).
pub fn push_text(text: &mut String, mut rest: &str) {
    while let Some(at) = memchr::memchr3(b'<', b'&', b'\r', rest.as_bytes()) {
        text.push_str(&rest[..at]);
        let (special, after) = (rest.as_bytes()[at], &rest[at + 1..]);
        rest = match special {
            b'\r' => {
                text.push('\n');
                after.strip_prefix('\n').unwrap_or(after)
            }
            b'&' => {
                let (name, after) = after.split_once(';').unwrap_or_default();
                text.extend(reference(name));
                after
            }
            _ => {
                let mut reader = Reader::from_str(&rest[at..]);
                if let Ok(Event::CData(piece)) = reader.read_event() {
                    text.push_str(&piece.xml10_content());
                }
                &rest[at + reader.buffer_position().max(1) as usize..]
            }
        };
    }
    text.push_str(rest);
}

/// An attribute as it is written.
#[derive(Clone, Copy, PartialEq)]
pub struct Attribute<'a> {
    pub name: &'a str,
    pub raw: &'a str,
}

impl<'a> Attribute<'a> {
    pub fn is_declaration(&self) -> bool {
        self.name == "xmlns" || self.name.starts_with("xmlns:")
    }

    /// The normalised value (XML 1.0, 3.3.3).
    pub fn value(&self) -> Result<Cow<'a, str>, Rule> {
        if !self
            .raw
            .bytes()
            .fold(false, |any, b| any | (b == b'&') | (b == b'<') | (b < 0x20))
        {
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
            value.push(reference(name)?);
            value.push_str(rest);
        }
        Ok(Cow::Owned(value))
    }
}

/// The attributes in what follows a tag's name.
pub fn attributes(mut rest: &str) -> impl Iterator<Item = Result<Attribute<'_>, Rule>> {
    std::iter::from_fn(move || {
        let text = rest.trim_ascii_start();
        if text.is_empty() {
            return None;
        }
        let separated = text.len() < rest.len();
        let parsed = attribute(text).filter(|_| separated);
        rest = parsed.map_or("", |(_, after)| after);
        Some(
            parsed
                .map(|(attribute, _)| attribute)
                .ok_or(Rule::Attribute),
        )
    })
}

fn attribute(text: &str) -> Option<(Attribute<'_>, &str)> {
    let equals = text.bytes().position(|b| b == b'=')?;
    let quoted = text[equals + 1..].trim_ascii_start();
    let quote = quoted
        .bytes()
        .next()
        .filter(|b| matches!(b, b'"' | b'\''))?;
    let value = &quoted[1..];
    let end = memchr::memchr(quote, value.as_bytes())?;
    Some((
        Attribute {
            name: text[..equals].trim_ascii_end(),
            raw: &value[..end],
        },
        &value[end + 1..],
    ))
}

/// XMLDecl (XML 1.0, 2.8), given what follows `<?xml`.
pub fn is_declaration(text: &str) -> bool {
    let Ok(all) = attributes(text).collect::<Result<Vec<_>, _>>() else {
        return false;
    };
    let mut all = all.into_iter().peekable();
    let mut take = |name: &str| all.next_if(|a| a.name == name).map(|a| a.raw);
    let minor = take("version").and_then(|v| v.strip_prefix("1."));
    minor.is_some_and(|n| !n.is_empty() && n.bytes().all(|b| b.is_ascii_digit()))
        && take("encoding")
            .is_none_or(|name| name.is_ascii() && is_ncname(name) && !name.starts_with('_'))
        && take("standalone").is_none_or(|s| matches!(s, "yes" | "no"))
        && all.next().is_none()
}
