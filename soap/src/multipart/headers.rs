//! Interprets the headers of one MIME part.

use crate::Error;
use crate::body::Compression;
use crate::media_type::MediaType;
use crate::transfer::Decoder;

/// The headers that say which part this is, and what it holds.
#[derive(Default)]
pub struct PartHeaders {
    /// The Content-ID, normalised.
    pub id: Option<String>,
    pub media_type: MediaType,
}

/// How to read a part's body, as its headers describe it.
#[derive(Default)]
pub struct PartBody {
    pub decoder: Decoder,
    /// How many more bytes the part must have, according to its Content-Length.
    pub missing_bytes: u64,
}

/// Interprets unfolded header lines. A bad header spoils the body of this part, not the message.
pub fn parse(lines: &[String]) -> (PartHeaders, PartBody) {
    let mut headers = PartHeaders::default();
    let mut body = PartBody::default();
    let mut problem = None;
    for line in lines {
        let Some((name, value)) = line.split_once(':') else {
            problem = Some(Error::PartHeader);
            continue;
        };
        match name.trim().to_ascii_lowercase().as_str() {
            "content-id" => headers.id = Some(normalise_content_id(value)),
            "content-type" => headers.media_type = MediaType::parse(value),
            "content-transfer-encoding" => body.decoder = Decoder::from_header(value),
            "content-length" => body.missing_bytes = value.trim().parse().unwrap_or(0),
            "content-encoding" if Compression::from_header(value) != Ok(None) => {
                problem = Some(Error::CompressedPart);
            }
            _ => {}
        }
    }
    if let Some(error) = problem {
        body.decoder = Decoder::Unreadable(error);
    }
    (headers, body)
}

/// Returns a Content-ID without angle brackets, `cid:` and percent-escapes.
///
/// IDs are compared in this form, since peers differ on where those go.
pub fn normalise_content_id(text: &str) -> String {
    // Twice, since a URL escapes the % of an ID that has one (RFC 2392, 2).
    let decoded = percent_decode(&percent_decode(text));
    let mut id = decoded.trim();
    if let Some(after_bracket) = id.strip_prefix('<')
        && let Some((inside, _)) = after_bracket.rsplit_once('>')
    {
        id = inside.trim();
    }
    id.strip_prefix("cid:").unwrap_or(id).to_owned()
}

fn percent_decode(text: &str) -> String {
    percent_encoding::percent_decode_str(text)
        .decode_utf8_lossy()
        .into_owned()
}
