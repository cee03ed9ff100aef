//! The ids that follow an exchange: its own through the log, and a W3C trace through its calls.

use deferred_store::{Exchange, ExchangeId};
use http::HeaderMap;
use tracing::Span;

/// Every line that is logged within it carries the exchange's id.
pub fn span(id: ExchangeId) -> Span {
    tracing::error_span!("exchange", %id)
}

/// A caller's `traceparent`, if it is valid (W3C Trace Context, 3.2).
pub fn read(headers: &HeaderMap) -> Option<String> {
    let text = headers.get("traceparent")?.to_str().ok()?;
    let is_hex = text
        .bytes()
        .all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f' | b'-'));
    let has_id = text
        .get(3..35)
        .is_some_and(|id| id.bytes().any(|b| b != b'0'));
    (is_hex && has_id && text.split('-').map(str::len).eq([2, 32, 16, 2])).then(|| text.to_owned())
}

/// The caller's, unchanged since we report no spans of our own; or else a trace named after the exchange.
pub fn traceparent(exchange: &Exchange) -> String {
    exchange
        .traceparent
        .clone()
        .unwrap_or_else(|| format!("00-{}-{:016x}-00", exchange.id.simple(), fastrand::u64(1..)))
}
