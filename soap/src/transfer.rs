//! Content-Transfer-Encodings (RFC 2045, 6), decoded as they arrive.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;

use crate::Error;

pub enum Decoder {
    Identity,
    Base64(Base64),
    QuotedPrintable(QuotedPrintable),
    /// The part cannot be read, whatever it holds.
    Spoilt(Error),
}

impl Decoder {
    pub fn named(name: &str) -> Self {
        match name
            .replace(['"', '-'], "")
            .trim()
            .to_ascii_lowercase()
            .as_str()
        {
            "" | "binary" | "8bit" | "7bit" => Self::Identity,
            "base64" => Self::Base64(Base64::default()),
            "quotedprintable" => Self::QuotedPrintable(QuotedPrintable::default()),
            _ => Self::Spoilt(Error::UnknownTransferEncoding(name.trim().to_owned())),
        }
    }

    pub fn push(&mut self, raw: Bytes) -> Result<Bytes, Error> {
        match self {
            Self::Identity => Ok(raw),
            Self::Base64(decoder) => decoder.push(&raw).map(Bytes::from),
            Self::QuotedPrintable(decoder) => decoder.push(&raw).map(Bytes::from),
            Self::Spoilt(error) => Err(error.clone()),
        }
    }

    pub fn finish(&self) -> Result<(), Error> {
        match self {
            Self::Base64(decoder) => decoder.finish(),
            Self::Spoilt(error) => Err(error.clone()),
            Self::QuotedPrintable(decoder) if decoder.escape.len() > 1 => {
                Err(Error::QuotedPrintable)
            }
            _ => Ok(()),
        }
    }
}

#[derive(Default)]
pub struct Base64 {
    pending: Vec<u8>,
    padded: bool,
}

impl Base64 {
    pub fn push(&mut self, text: &[u8]) -> Result<Vec<u8>, Error> {
        if text.iter().fold(false, |any, &b| any | (b <= b' ')) {
            text.split(u8::is_ascii_whitespace)
                .for_each(|run| self.pending.extend_from_slice(run));
        } else {
            self.pending.extend_from_slice(text);
        }
        if self.padded && !self.pending.is_empty() {
            return Err(Error::Base64);
        }
        let whole = &self.pending[..self.pending.len() / 4 * 4];
        self.padded |= whole.ends_with(b"=");
        let decoded = STANDARD.decode(whole).map_err(|_| Error::Base64)?;
        self.pending.drain(..whole.len());
        Ok(decoded)
    }

    /// Text that stops inside a group of four was cut short.
    pub fn finish(&self) -> Result<(), Error> {
        if self.pending.is_empty() {
            Ok(())
        } else {
            Err(Error::Base64)
        }
    }
}

#[derive(Default)]
pub struct QuotedPrintable {
    /// An `=` and what has followed it so far.
    escape: Vec<u8>,
    /// White space, which is padding if the line ends after it.
    blanks: Vec<u8>,
}

impl QuotedPrintable {
    /// Longer than any line that RFC 2045 allows.
    const MAX_BLANKS: usize = 1000;

    fn push(&mut self, text: &[u8]) -> Result<Vec<u8>, Error> {
        let mut decoded = Vec::with_capacity(text.len());
        let digit = |b: u8| {
            char::from(b)
                .to_digit(16)
                .map(|d| d as u8)
                .ok_or(Error::QuotedPrintable)
        };
        for &byte in text {
            match (&self.escape[..], byte) {
                ([], b' ' | b'\t') if self.blanks.len() < Self::MAX_BLANKS => {
                    self.blanks.push(byte)
                }
                ([], b'\r' | b'\n') => {
                    self.blanks.clear();
                    decoded.push(byte);
                }
                ([], _) => {
                    decoded.append(&mut self.blanks);
                    if byte == b'=' {
                        &mut self.escape
                    } else {
                        &mut decoded
                    }
                    .push(byte);
                }
                ([_], b' ' | b'\t' | b'\r') => {}
                ([_], b'\n') => self.escape.clear(),
                ([_], _) => self.escape.push(byte),
                ([.., high], low) => {
                    decoded.push(digit(*high)? << 4 | digit(low)?);
                    self.escape.clear();
                }
            }
        }
        Ok(decoded)
    }
}
