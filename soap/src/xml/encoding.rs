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
    /// Passed through, and validated by whoever makes a string of it.
    Utf8,
    Other(Decoder),
}

impl Transcoder {
    pub fn new(charset: Option<&str>) -> Self {
        Self::Undecided { charset: charset.map(str::to_owned), head: Vec::new() }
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
            Self::Undecided { charset, head } if head.is_empty() && (last || bytes.len() >= HEAD) => {
                let (encoding, bom) = detect(&bytes[..bytes.len().min(HEAD)], charset.as_deref())?;
                *self = match encoding == UTF_8 {
                    true => Self::Utf8,
                    false => Self::Other(encoding.new_decoder_without_bom_handling()),
                };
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
}

/// The byte order mark decides, then the media type's charset, then the declaration (RFC 7303, 3.2).
fn detect(head: &[u8], charset: Option<&str>) -> Result<(&'static Encoding, usize), Error> {
    if let Some(marked) = Encoding::for_bom(head) {
        return Ok(marked);
    }
    let encoding = match (head, charset.map(str::to_owned).or_else(|| declared(head))) {
        ([1..=127, 0, ..], _) => UTF_16LE,
        ([0, 1..=127, ..], _) => UTF_16BE,
        (_, None) => UTF_8,
        // UTF-16 would have shown above, so such a label outlived a conversion to UTF-8.
        (_, Some(label)) => Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or(Error::UnknownEncoding(label))?
            .output_encoding(),
    };
    Ok((encoding, 0))
}

fn declared(head: &[u8]) -> Option<String> {
    let head = String::from_utf8_lossy(head);
    let (declaration, _) = head.trim_ascii_start().strip_prefix("<?xml")?.split_once("?>")?;
    syntax::attributes(declaration).flatten().find(|a| a.name == "encoding").map(|a| a.raw.to_owned())
}
