//! The gateway, consumer and deferring partner that tests of Deferred Results start from.

use crate::support::*;

/// A consumer, and a gateway whose partner 2 defers everything.
pub async fn network(settings: &str) -> (Gateway, Mock, Mock) {
    let (ehr, two) = (
        Mock::consumer().await,
        Mock::saying(says(2, &[]).more("scanning").by("2030")).await,
    );
    (
        Gateway::with(&[settings, NO_BACKEND, &ehr.ehr(), &two.partner(2)]).await,
        ehr,
        two,
    )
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
