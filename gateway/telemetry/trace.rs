//! The ids that follow an exchange: its own through the log, and a W3C trace through its calls.

use deferred_store::{Exchange, ExchangeId};
use http::HeaderMap;
use tracing::Span;

/// Returns a span within which every line of the log carries the exchange's id.
pub fn span(id: ExchangeId) -> Span {
    tracing::error_span!("exchange", %id)
}

/// Returns a caller's `traceparent`, if it is valid (W3C Trace Context, 3.2).
pub fn read(headers: &HeaderMap) -> Option<String> {
    let text = headers.get("traceparent")?.to_str().ok()?;
    if is_valid(text) {
        Some(text.to_owned())
    } else {
        None
    }
}

/// Whether this is a version, a trace id that is not zero, a parent id and flags, in lower-case hex.
fn is_valid(traceparent: &str) -> bool {
    let mut fields = traceparent.split('-');
    let version = fields.next().unwrap_or_default();
    let trace_id = fields.next().unwrap_or_default();
    let parent_id = fields.next().unwrap_or_default();
    let flags = fields.next().unwrap_or_default();
    fields.next().is_none()
        && is_hex(version, 2)
        && is_hex(trace_id, 32)
        && is_hex(parent_id, 16)
        && is_hex(flags, 2)
        && trace_id.bytes().any(|digit| digit != b'0')
}

fn is_hex(field: &str, length: usize) -> bool {
    field.len() == length
        && field
            .bytes()
            .all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
}

/// Returns the `traceparent` for a call on the exchange's behalf.
///
/// It is the caller's, unchanged since we report no spans of our own, or else a trace that is
/// named after the exchange.
pub fn traceparent(exchange: &Exchange) -> String {
    if let Some(traceparent) = &exchange.traceparent {
        return traceparent.clone();
    }
    let trace_id = exchange.id.simple();
    let parent_id = fastrand::u64(1..);
    format!("00-{trace_id}-{parent_id:016x}-00")
}
