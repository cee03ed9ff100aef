//! From the bytes of an XML document to UTF-8, as they arrive.

use std::borrow::Cow;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::syntax;
use crate::Error;

/// Enough to hold any reasonable XML declaration.
const HEAD: usize = 256;

/// The text of an XML file, in whichever encoding it was saved.
pub fn decode(bytes: &[u8]) -> Result<String, Error> {
    let text = Transcoder::new(None).push(bytes, true)?.into_owned();
    String::from_utf8(text).map_err(|_| Error::NotInEncoding(UTF_8.name()))
}

pub enum Transcoder {
    Undecided {
        charset: Option<String>,
        head: Vec<u8>,
    },
    /// The labels say both UTF-8 and this. The first character beyond ASCII decides.
    Disputed {
        other: &'static Encoding,
        held: Vec<u8>,
    },
    /// Passed through, and validated by whoever makes a string of it.
    Utf8,
    Other(Decoder),
}

impl Transcoder {
    pub fn new(charset: Option<&str>) -> Self {
        Self::Undecided {
            charset: charset.map(str::to_owned),
            head: Vec::new(),
        }
    }

    pub fn push<'b>(&mut self, bytes: &'b [u8], last: bool) -> Result<Cow<'b, [u8]>, Error> {
        match self {
            Self::Utf8 => Ok(Cow::Borrowed(bytes)),
            Self::Other(decoder) => {
                let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
                let mut text = String::with_capacity(room.unwrap_or_default());
                match decoder.decode_to_string_without_replacement(bytes, &mut text, last) {
                    (DecoderResult::InputEmpty, _) => Ok(Cow::Owned(text.into_bytes())),
                    _ => Err(Error::NotInEncoding(decoder.encoding().name())),
                }
            }
            Self::Disputed { held, .. } if held.is_empty() && bytes.is_ascii() => {
                Ok(Cow::Borrowed(bytes))
            }
            Self::Disputed { other, held } => {
                held.extend_from_slice(bytes);
                let rest = &held[Encoding::ascii_valid_up_to(held)..];
                if !last && rest.len() < 4 {
                    return Ok(Cow::Borrowed(&[]));
                }
                let is_utf8 = Encoding::utf8_valid_up_to(rest) > 0;
                let held = std::mem::take(held);
                *self = Self::of(if is_utf8 { UTF_8 } else { other });
                Ok(Cow::Owned(self.push(&held, last)?.into_owned()))
            }
            Self::Undecided { charset, head }
                if head.is_empty() && (last || bytes.len() >= HEAD) =>
            {
                let (decided, bom) =
                    Self::detect(&bytes[..bytes.len().min(HEAD)], charset.as_deref())?;
                *self = decided;
                self.push(&bytes[bom..], last)
            }
            Self::Undecided { head, .. } => {
                head.extend_from_slice(bytes);
                if !last && head.len() < HEAD {
                    return Ok(Cow::Borrowed(&[]));
                }
                let head = std::mem::take(head);
                Ok(Cow::Owned(self.push(&head, last)?.into_owned()))
            }
        }
    }

    fn of(encoding: &'static Encoding) -> Self {
        if encoding == UTF_8 {
            Self::Utf8
        } else {
            Self::Other(encoding.new_decoder_without_bom_handling())
        }
    }

    /// The byte order mark decides, then the media type's charset, then the declaration (RFC 7303, 3.2).
    /// Returns the length of the mark too.
    fn detect(head: &[u8], charset: Option<&str>) -> Result<(Self, usize), Error> {
        if let Some((encoding, length)) = Encoding::for_bom(head) {
            return Ok((Self::of(encoding), length));
        }
        let declared = declared(head);
        let label = charset.or(declared.as_deref()).unwrap_or("utf-8");
        let encoding = match head {
            [1..=127, 0, ..] => return Ok((Self::of(UTF_16LE), 0)),
            [0, 1..=127, ..] => return Ok((Self::of(UTF_16BE), 0)),
            _ => named(label).ok_or_else(|| Error::UnknownEncoding(label.to_owned()))?,
        };
        // A server that adds a default charset to UTF-8 would turn 5µg into 5Âµg.
        let second = if label.to_ascii_lowercase().ends_with("ascii") {
            Some(UTF_8)
        } else {
            declared.as_deref().and_then(named)
        };
        let disputed = |other| Self::Disputed {
            other,
            held: Vec::new(),
        };
        let transcoder = match second.filter(|&second| second != encoding) {
            Some(second) if encoding == UTF_8 && second.is_ascii_compatible() => disputed(second),
            Some(second) if second == UTF_8 && encoding.is_ascii_compatible() => disputed(encoding),
            _ => Self::of(encoding),
        };
        Ok((transcoder, 0))
    }
}

/// UTF-16 shows in the bytes, so such a label has outlived a conversion to UTF-8.
fn named(label: &str) -> Option<&'static Encoding> {
    let label = if label.eq_ignore_ascii_case("latin-1") {
        "latin1"
    } else {
        label
    };
    Encoding::for_label_no_replacement(label.as_bytes()).map(Encoding::output_encoding)
}

fn declared(head: &[u8]) -> Option<String> {
    let head = String::from_utf8_lossy(head);
    let (declaration, _) = head
        .trim_ascii_start()
        .strip_prefix("<?xml")?
        .split_once("?>")?;
    syntax::attributes(declaration)
        .flatten()
        .find(|a| a.name == "encoding")
        .map(|a| a.raw.to_owned())
}
