//! The gateway, consumer and deferring partner that tests of Deferred Results start from.

use crate::support::*;

/// A gateway between a consumer and the partner 2, which defers everything.
pub struct Network {
    pub gateway: Gateway,
    pub ehr: Mock,
    pub two: Mock,
}

impl Network {
    /// Starts all three. `settings` are keys of the `[deferred]` table.
    pub async fn start(settings: &str) -> Self {
        let ehr = Mock::consumer().await;
        let two = Mock::saying(says(2, &[]).defers("scanning").estimate("2030")).await;
        let gateway = Gateway::with(&[settings, NO_BACKEND, &ehr.ehr(), &two.partner(2)]).await;
        Self { gateway, ehr, two }
    }
}

/// Sends a request that the partner defers, and returns it as the partner got it.
pub async fn defer(gateway: &Gateway, ehr: &Mock, two: &Mock, request: Message) -> Soap {
    let answer = gateway.send(&request.deferred(&ehr.url)).await;
    assert_eq!(
        (answer.outcome().as_str(), answer.is_deferred()),
        ("Success", true)
    );
    two.next().await
}
