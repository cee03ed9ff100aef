//! Every limit, against a gateway that dies if it takes too much memory or processor time.

mod callers;
mod messages;
mod partners;
mod scale;

use crate::support::*;

/// Starts a gateway that is killed at 512 MiB of data or 60 s of processor time.
async fn capped(tables: &[&str]) -> Gateway {
    let gateway = Gateway::with(tables).await;
    gateway.limit_resource(rlimit::Resource::DATA, 512 << 20);
    gateway.limit_resource(rlimit::Resource::CPU, 60);
    gateway
}

/// Asserts that a request was refused for now, with a fault that names `limit`.
fn assert_shed(answer: &Soap, limit: &str) {
    assert_eq!(
        (answer.http, answer.fault().as_deref()),
        (503, Some("Receiver")),
        "{}",
        answer.xml
    );
    assert!(
        answer.headers.contains_key("retry-after") && answer.xml.contains(limit),
        "{}",
        answer.xml
    );
}
