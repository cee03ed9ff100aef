//! Links an envelope's `xop:Include` elements to the parts that they refer to.

use std::collections::HashMap;
use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::multipart::normalise_content_id;
use crate::parts::Parts;
use crate::xml::{Document, Element};
use crate::{Error, ns};

/// An `xop:Include` outside the elements that hold documents.
struct OtherInclude {
    span: Range<usize>,
    id: String,
}

/// Where a stretch of the XML began before parts were put back into it, and where it begins now.
struct Shift {
    old_start: usize,
    new_start: usize,
}

/// Returns the Content-ID that an element's `href` names. Only `cid:` is followed (RFC 2392).
pub fn referenced_id(element: Element<'_>) -> Option<String> {
    let href = element.token("href")?;
    let (scheme, id) = href.split_once(':')?;
    if !scheme.eq_ignore_ascii_case("cid") {
        return None;
    }
    Some(normalise_content_id(id))
}

/// Tells `parts` which of them the envelope refers to, and puts back those that are not documents.
///
/// .NET sends any large base64 as a part, such as a certificate in an assertion. If there is such
/// a part, this returns the XML with its base64 in place of the `xop:Include` (XOP, 3.2). The keys
/// of `documents`, which are the offsets of their elements, are then changed to match.
pub async fn resolve<T>(
    xml: &Document,
    documents: &mut HashMap<usize, T>,
    parts: &mut Parts,
) -> Result<Option<String>, Error> {
    if documents.is_empty() && !xml.declares(ns::XOP) {
        return Ok(None);
    }
    let other_includes = register_references(xml, documents, parts)?;
    if other_includes.is_empty() {
        return Ok(None);
    }
    parts.spool_remaining().await;
    let (text, shifts) = expand_includes(xml.text(), other_includes, parts).await?;
    *documents = documents
        .drain()
        .map(|(offset, document)| (shifted_offset(&shifts, offset), document))
        .collect();
    Ok(Some(text))
}

/// Adds every reference in the XML to `parts`, and returns the includes that are not documents.
fn register_references<T>(
    xml: &Document,
    documents: &HashMap<usize, T>,
    parts: &mut Parts,
) -> Result<Vec<OtherInclude>, Error> {
    let mut other_includes = Vec::new();
    // An include that begins before this offset lies inside an element that has been dealt with.
    let mut handled_until = 0;
    for element in xml.root().descendants() {
        let span = element.span();
        if documents.contains_key(&span.start) {
            let candidates = std::iter::once(element).chain(element.children());
            for id in candidates.filter_map(referenced_id) {
                parts.add_reference(id);
            }
            handled_until = span.end;
        } else if span.start >= handled_until && element.is(ns::XOP, "Include") {
            let id = referenced_id(element).ok_or(Error::BadInclude)?;
            parts.add_reference(id.clone());
            handled_until = span.end;
            other_includes.push(OtherInclude { span, id });
        }
    }
    Ok(other_includes)
}

/// Replaces each include with its part in base64. Returns the text, and how the rest has moved.
async fn expand_includes(
    source: &str,
    includes: Vec<OtherInclude>,
    // Exclusive, since `Parts` is not `Sync` and the future must be `Send`.
    parts: &mut Parts,
) -> Result<(String, Vec<Shift>), Error> {
    let limit = parts.limits.message;
    let mut text = String::new();
    let mut shifts = vec![Shift {
        old_start: 0,
        new_start: 0,
    }];
    let mut copied_until = 0;
    for include in includes {
        let content = parts.get(&include.id)?;
        let length_so_far = text.len() + source.len() - copied_until;
        let base64_length = content.digest().size / 3 * 4;
        if length_so_far as u64 + base64_length > limit {
            return Err(Error::MessageTooLarge(limit));
        }
        text.push_str(&source[copied_until..include.span.start]);
        STANDARD.encode_string(content.bytes().await?, &mut text);
        copied_until = include.span.end;
        shifts.push(Shift {
            old_start: copied_until,
            new_start: text.len(),
        });
    }
    text.push_str(&source[copied_until..]);
    Ok((text, shifts))
}

/// Converts an offset in the old text to one in the new. `shifts` is sorted, and begins at 0.
fn shifted_offset(shifts: &[Shift], offset: usize) -> usize {
    let shift = &shifts[shifts.partition_point(|shift| shift.old_start <= offset) - 1];
    offset - shift.old_start + shift.new_start
}
