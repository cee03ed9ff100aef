//! Waiting for something to happen, or not to.

use std::time::{Duration, Instant};

/// How long a test waits for anything. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Repeats `check` until it returns a value. `what` completes "gave up waiting until".
pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = check().await {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// Waits until `holds` returns true. `what` completes "gave up waiting until".
pub async fn wait_until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    eventually(what, async || if holds().await { Some(()) } else { None }).await;
}

/// Sleeps long enough for something that should not happen to show itself.
pub async fn a_moment() {
    tokio::time::sleep(Duration::from_millis(400)).await;
}
