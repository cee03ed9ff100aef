//! Tells the configured webhook about new work items.

use std::sync::Arc;
use std::time::Duration;

use deferred_store::Exchange;
use http::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use tokio::time::{sleep, timeout};

use crate::state::Gateway;
use crate::transport::outbound::Failure;

/// How long one attempt may take.
const TIMEOUT: Duration = Duration::from_secs(10);

/// The pause before each attempt, in seconds.
const PAUSES: [u64; 5] = [0, 1, 10, 60, 600];

/// Tells the webhook of a new item, without patient data. The queue itself is the durable record.
pub fn announce(gateway: &Arc<Gateway>, exchange: &Exchange) {
    let Some(url) = gateway.config.webhook.clone() else {
        return;
    };
    let event = serde_json::json!({
        "event": "work.opened",
        "id": exchange.id,
        "kind": exchange.kind(),
        "deadline": exchange.expires,
    });
    let http = gateway.config.http.clone();
    gateway.services.spawn_resumable(async move {
        for pause in PAUSES {
            sleep(Duration::from_secs(pause)).await;
            let mut headers = HeaderMap::new();
            headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
            let post = http.post(&url, headers, event.to_string().into());
            let posted = timeout(TIMEOUT, post).await;
            match posted.unwrap_or(Err(Failure::TimedOut(TIMEOUT))) {
                Ok(response) if response.status().is_success() => return,
                Ok(response) => tracing::warn!("the webhook answered HTTP {}", response.status()),
                Err(failure) => tracing::warn!("the webhook {failure}"),
            }
        }
    });
}
