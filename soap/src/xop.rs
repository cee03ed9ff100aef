//! What an envelope's `xop:Include` elements refer to.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::multipart::content_id;
use crate::parts::Parts;
use crate::xml::{Document, Element};
use crate::{Error, ns};

/// The Content-ID that an element's `href` names. Only `cid:` is followed (RFC 2392).
pub fn reference(element: Element<'_>) -> Option<String> {
    let href = element.token("href")?;
    let (_, id) = href
        .split_once(':')
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("cid"))?;
    Some(content_id(id))
}

/// Tells `parts` which of them are wanted. `documents` are by where their elements begin.
///
/// .NET sends any large base64 as a part, such as a certificate in an assertion. If there is such
/// a one, this returns the XML with it put back (XOP, 3.2), and moves `documents` to match.
pub async fn resolve<T>(
    xml: &Document,
    documents: &mut HashMap<usize, T>,
    parts: &mut Parts,
    limit: u64,
) -> Result<Option<String>, Error> {
    if documents.is_empty() && !xml.declares(ns::XOP) {
        return Ok(None);
    }
    let (mut others, mut settled) = (Vec::new(), 0);
    for element in xml.root().descendants() {
        let span = element.span();
        if documents.contains_key(&span.start) {
            let includes = std::iter::once(element).chain(element.children());
            includes
                .filter_map(reference)
                .for_each(|id| *parts.wanted.entry(id).or_default() += 1);
            settled = span.end;
        } else if span.start >= settled && element.is(ns::XOP, "Include") {
            let id = reference(element).ok_or(Error::BadInclude)?;
            *parts.wanted.entry(id.clone()).or_default() += 1;
            settled = span.end;
            others.push((span, id));
        }
    }
    if others.is_empty() {
        return Ok(None);
    }
    parts.hold_all().await;
    // Each piece that is kept: where it began, and where it begins now.
    let (source, mut text, mut pieces) = (xml.text(), String::new(), vec![(0, 0)]);
    let mut from = 0;
    for (span, id) in others {
        let content = parts.get(&id)?;
        if (text.len() + source.len() - from) as u64 + content.digest().size / 3 * 4 > limit {
            return Err(Error::MessageTooLarge(limit));
        }
        text.push_str(&source[from..span.start]);
        STANDARD.encode_string(content.bytes().await?, &mut text);
        from = span.end;
        pieces.push((from, text.len()));
    }
    let moved = |(at, document)| {
        let (before, now) = pieces[pieces.partition_point(|&(before, _)| before <= at) - 1];
        (at - before + now, document)
    };
    *documents = documents.drain().map(moved).collect();
    Ok(Some(text + &source[from..]))
}
