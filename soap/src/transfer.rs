//! Content-Transfer-Encodings (RFC 2045, 6), decoded as they arrive.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;

use crate::Error;
use crate::xml::any_byte;

/// Decodes the body of one MIME part.
#[derive(Default)]
pub enum Decoder {
    #[default]
    Identity,
    Base64(Base64),
    QuotedPrintable(QuotedPrintable),
    /// The part cannot be read, whatever it holds.
    Unreadable(Error),
}

impl Decoder {
    /// Returns the decoder for a Content-Transfer-Encoding. Case, quotes and hyphens are ignored.
    pub fn from_header(name: &str) -> Self {
        let simplified = name.replace(['"', '-'], "").trim().to_ascii_lowercase();
        match simplified.as_str() {
            "" | "binary" | "8bit" | "7bit" => Self::Identity,
            "base64" => Self::Base64(Base64::default()),
            "quotedprintable" => Self::QuotedPrintable(QuotedPrintable::default()),
            _ => Self::Unreadable(Error::UnknownTransferEncoding(name.trim().to_owned())),
        }
    }

    /// Decodes the next bytes of the body.
    pub fn push(&mut self, raw: Bytes) -> Result<Bytes, Error> {
        match self {
            Self::Identity => Ok(raw),
            Self::Base64(decoder) => decoder.push(&raw).map(Bytes::from),
            Self::QuotedPrintable(decoder) => decoder.push(&raw).map(Bytes::from),
            Self::Unreadable(error) => Err(error.clone()),
        }
    }

    /// Checks that the body may end here.
    pub fn finish(&self) -> Result<(), Error> {
        match self {
            Self::Identity => Ok(()),
            Self::Base64(decoder) => decoder.finish(),
            Self::QuotedPrintable(decoder) => decoder.finish(),
            Self::Unreadable(error) => Err(error.clone()),
        }
    }
}

/// A streaming decoder of base64 that ignores white space.
#[derive(Default)]
pub struct Base64 {
    /// The characters that do not make a whole group of four yet.
    pending: Vec<u8>,
    /// Whether padding has been read, after which nothing may follow.
    padded: bool,
}

impl Base64 {
    pub fn push(&mut self, text: &[u8]) -> Result<Vec<u8>, Error> {
        if any_byte(text, |byte| byte <= b' ') {
            for run in text.split(u8::is_ascii_whitespace) {
                self.pending.extend_from_slice(run);
            }
        } else {
            self.pending.extend_from_slice(text);
        }
        if self.padded && !self.pending.is_empty() {
            return Err(Error::Base64);
        }
        let whole_groups = &self.pending[..self.pending.len() / 4 * 4];
        if whole_groups.ends_with(b"=") {
            self.padded = true;
        }
        let decoded = STANDARD.decode(whole_groups).map_err(|_| Error::Base64)?;
        self.pending.drain(..whole_groups.len());
        Ok(decoded)
    }

    /// Fails if the text stops inside a group of four characters, since it was then cut short.
    pub fn finish(&self) -> Result<(), Error> {
        if self.pending.is_empty() {
            Ok(())
        } else {
            Err(Error::Base64)
        }
    }
}

/// A streaming decoder of quoted-printable text.
#[derive(Default)]
pub struct QuotedPrintable {
    escape: Escape,
    /// The latest run of white space, which is padding if the line ends after it.
    blanks: Vec<u8>,
}

/// How much has been read of an escape: `=` and two hexadecimal digits, or `=` and a line end.
#[derive(Clone, Copy, Default)]
enum Escape {
    #[default]
    Outside,
    AfterEquals,
    AfterFirstDigit(u8),
}

impl QuotedPrintable {
    /// The most white space that is kept back. It is more than any line that RFC 2045 allows.
    const MAX_BLANKS: usize = 1000;

    fn push(&mut self, text: &[u8]) -> Result<Vec<u8>, Error> {
        let mut decoded = Vec::with_capacity(text.len());
        for &byte in text {
            match self.escape {
                Escape::Outside => self.push_unescaped(byte, &mut decoded),
                Escape::AfterEquals => match byte {
                    b' ' | b'\t' | b'\r' => {}
                    // This is a soft line break, which stands for nothing.
                    b'\n' => self.escape = Escape::Outside,
                    _ => self.escape = Escape::AfterFirstDigit(byte),
                },
                Escape::AfterFirstDigit(first) => {
                    decoded.push(hex_digit(first)? << 4 | hex_digit(byte)?);
                    self.escape = Escape::Outside;
                }
            }
        }
        Ok(decoded)
    }

    fn push_unescaped(&mut self, byte: u8, decoded: &mut Vec<u8>) {
        match byte {
            b' ' | b'\t' if self.blanks.len() < Self::MAX_BLANKS => self.blanks.push(byte),
            b'\r' | b'\n' => {
                self.blanks.clear();
                decoded.push(byte);
            }
            b'=' => {
                decoded.append(&mut self.blanks);
                self.escape = Escape::AfterEquals;
            }
            _ => {
                decoded.append(&mut self.blanks);
                decoded.push(byte);
            }
        }
    }

    fn finish(&self) -> Result<(), Error> {
        match self.escape {
            Escape::Outside | Escape::AfterEquals => Ok(()),
            Escape::AfterFirstDigit(_) => Err(Error::QuotedPrintable),
        }
    }
}

fn hex_digit(byte: u8) -> Result<u8, Error> {
    let value = char::from(byte)
        .to_digit(16)
        .ok_or(Error::QuotedPrintable)?;
    Ok(value as u8)
}
