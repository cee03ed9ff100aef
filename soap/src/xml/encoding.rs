//! Converts the bytes of an XML document to UTF-8 as they arrive.

use std::borrow::Cow;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::syntax;
use crate::Error;

/// How many bytes are examined to choose the encoding. Any reasonable XML declaration fits.
const HEAD_BYTES: usize = 256;
/// The most bytes that one character takes in UTF-8.
const MAX_UTF8_BYTES: usize = 4;

/// Returns the text of an XML file, in whichever encoding it was saved.
pub fn decode(bytes: &[u8]) -> Result<String, Error> {
    let text = Transcoder::new(None).push(bytes, Chunk::Last)?;
    String::from_utf8(text.into_owned()).map_err(|_| Error::NotInEncoding(UTF_8.name()))
}

/// Whether more input may follow a chunk.
#[derive(Clone, Copy, PartialEq)]
pub enum Chunk {
    NotLast,
    Last,
}

/// A streaming converter to UTF-8, which works out the encoding from the first bytes and the labels.
pub enum Transcoder {
    /// Too little has arrived to choose an encoding.
    Undecided {
        /// The `charset` parameter of the media type.
        charset: Option<String>,
        head: Vec<u8>,
    },
    /// The labels name both UTF-8 and `other`. The first character beyond ASCII decides.
    Disputed {
        other: &'static Encoding,
        pending: Vec<u8>,
    },
    /// The bytes pass through, and are validated by whoever makes a string of them.
    Utf8,
    /// The bytes are decoded from another encoding.
    Other(Decoder),
}

impl Transcoder {
    pub fn new(charset: Option<&str>) -> Self {
        Self::Undecided {
            charset: charset.map(str::to_owned),
            head: Vec::new(),
        }
    }

    /// Converts the next bytes. Those that cannot be converted yet come out of a later call.
    pub fn push<'b>(&mut self, bytes: &'b [u8], chunk: Chunk) -> Result<Cow<'b, [u8]>, Error> {
        let is_last = chunk == Chunk::Last;
        match self {
            Self::Utf8 => Ok(Cow::Borrowed(bytes)),
            Self::Other(decoder) => decode_chunk(decoder, bytes, chunk).map(Cow::Owned),
            Self::Disputed { other, pending } => {
                if pending.is_empty() && bytes.is_ascii() {
                    return Ok(Cow::Borrowed(bytes));
                }
                pending.extend_from_slice(bytes);
                let after_ascii = &pending[Encoding::ascii_valid_up_to(pending)..];
                if !is_last && after_ascii.len() < MAX_UTF8_BYTES {
                    return Ok(Cow::Borrowed(&[]));
                }
                let is_utf8 = Encoding::utf8_valid_up_to(after_ascii) > 0;
                let pending = std::mem::take(pending);
                *self = Self::for_encoding(if is_utf8 { UTF_8 } else { other });
                Ok(Cow::Owned(self.push(&pending, chunk)?.into_owned()))
            }
            Self::Undecided { charset, head } => {
                if head.is_empty() && (is_last || bytes.len() >= HEAD_BYTES) {
                    let head = &bytes[..bytes.len().min(HEAD_BYTES)];
                    let (decided, bom_length) = Self::detect(head, charset.as_deref())?;
                    *self = decided;
                    return self.push(&bytes[bom_length..], chunk);
                }
                head.extend_from_slice(bytes);
                if !is_last && head.len() < HEAD_BYTES {
                    return Ok(Cow::Borrowed(&[]));
                }
                // Start again, as if all of this had come in one chunk.
                let head = std::mem::take(head);
                Ok(Cow::Owned(self.push(&head, chunk)?.into_owned()))
            }
        }
    }

    fn for_encoding(encoding: &'static Encoding) -> Self {
        if encoding == UTF_8 {
            Self::Utf8
        } else {
            Self::Other(encoding.new_decoder_without_bom_handling())
        }
    }

    /// Chooses the transcoder for a document, and returns it with the length of the byte order mark.
    ///
    /// The mark decides, then the media type's charset, then the declaration (RFC 7303, 3.2).
    fn detect(head: &[u8], charset: Option<&str>) -> Result<(Self, usize), Error> {
        if let Some((encoding, bom_length)) = Encoding::for_bom(head) {
            return Ok((Self::for_encoding(encoding), bom_length));
        }
        let transcoder = match head {
            // UTF-16 shows in the zero byte of the first character, which is ASCII.
            [1..=127, 0, ..] => Self::for_encoding(UTF_16LE),
            [0, 1..=127, ..] => Self::for_encoding(UTF_16BE),
            _ => Self::for_labels(charset, declared_encoding(head).as_deref())?,
        };
        Ok((transcoder, 0))
    }

    /// Chooses by the media type's charset and the encoding in the XML declaration.
    ///
    /// If only one of them says UTF-8, the content decides. Otherwise a server that adds a default
    /// charset to UTF-8 would turn 5µg into 5Âµg.
    fn for_labels(charset: Option<&str>, declared: Option<&str>) -> Result<Self, Error> {
        let label = charset.or(declared).unwrap_or("utf-8");
        let Some(encoding) = encoding_for_label(label) else {
            return Err(Error::UnknownEncoding(label.to_owned()));
        };
        let alternative = if label.to_ascii_lowercase().ends_with("ascii") {
            Some(UTF_8)
        } else {
            declared.and_then(encoding_for_label)
        };
        if let Some(alternative) = alternative
            && (encoding == UTF_8) != (alternative == UTF_8)
        {
            let other = if encoding == UTF_8 {
                alternative
            } else {
                encoding
            };
            if other.is_ascii_compatible() {
                return Ok(Self::Disputed {
                    other,
                    pending: Vec::new(),
                });
            }
        }
        Ok(Self::for_encoding(encoding))
    }
}

fn decode_chunk(decoder: &mut Decoder, bytes: &[u8], chunk: Chunk) -> Result<Vec<u8>, Error> {
    let capacity = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(capacity.unwrap_or_default());
    match decoder.decode_to_string_without_replacement(bytes, &mut text, chunk == Chunk::Last) {
        (DecoderResult::InputEmpty, _) => Ok(text.into_bytes()),
        _ => Err(Error::NotInEncoding(decoder.encoding().name())),
    }
}

/// Looks up an encoding by its label.
///
/// A label of UTF-16 yields UTF-8. Real UTF-16 shows in the bytes, so here the label has outlived a
/// conversion.
fn encoding_for_label(label: &str) -> Option<&'static Encoding> {
    let label = if label.eq_ignore_ascii_case("latin-1") {
        "latin1"
    } else {
        label
    };
    Encoding::for_label_no_replacement(label.as_bytes()).map(Encoding::output_encoding)
}

/// Returns the encoding that the XML declaration names.
fn declared_encoding(head: &[u8]) -> Option<String> {
    let head = String::from_utf8_lossy(head);
    let after_name = head.trim_ascii_start().strip_prefix("<?xml")?;
    let (declaration, _) = after_name.split_once("?>")?;
    let encoding = syntax::attributes(declaration)
        .flatten()
        .find(|attribute| attribute.name == "encoding")?;
    Some(encoding.raw.to_owned())
}
