//! The state of requests that are answered over time, and the store that keeps it.
//!
//! An [`Exchange`] is the record of one request. Each of its [`Leg`]s is a party that owes results:
//! a partner, the backend or staff. What they send waits as [`Message`]s in the exchange's outbox
//! until the requester has acknowledged it. An exchange does no I/O and has no clock: its methods
//! take the time as an argument, and [`Exchange::schedule`] says which [`Task`]s are due when.
//!
//! The [`Store`] keeps exchanges durably, with their results as [`Stored`] values.
//! [`Store::update`] changes one, and derives its indexes from its schedule. [`Store::claim_due`]
//! hands out the due tasks, each under a [`Claim`], so that only one worker on one node does it.
//!
//! "Invariant" numbers refer to docs/deferred.md.

#![warn(missing_docs)]

mod exchange;
mod store;
mod stored;

pub use exchange::{
    Acknowledgement, Admission, Backoff, Body, Callback, Event, Exchange, ExchangeId, Leg,
    LegState, Message, Next, Outcome, Party, Payload, Policy, Progress, Refusal, Requester, Side,
    State, Subject, Task, Work,
};
#[allow(deprecated)]
pub use store::{Alongside, Parcel};
pub use store::{
    Claim, Due, Error, Filter, POLL, Page, RawMessage, RelayOutcome, Release, Store, UpdateOptions,
};
pub use stored::Stored;

/// A point in time, in UTC.
pub type Timestamp = chrono::DateTime<chrono::Utc>;

/// Returns `time + duration`, limited to the years that a DTM can name.
pub fn after(time: Timestamp, duration: std::time::Duration) -> Timestamp {
    const THOUSAND_YEARS: std::time::Duration = std::time::Duration::from_secs(1000 * 365 * 86_400);
    time + duration.min(THOUSAND_YEARS)
}
