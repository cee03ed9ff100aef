//! The exchange, a state machine without I/O or a clock, and the store that keeps it.
//!
//! "Invariant" numbers refer to docs/deferred.md.

mod exchange;
mod store;

pub use exchange::{
    Acknowledgement, Backoff, Body, Callback, Event, Exchange, ExchangeId, Leg, LegState, Message,
    Next, Outcome, Party, Payload, Policy, Progress, Refusal, Requester, Side, State, Subject,
    Task, Work,
};
pub use store::{Alongside, Claim, Due, Error, Filter, POLL, Page, Parcel, Release, Store, Stored};

pub type Timestamp = chrono::DateTime<chrono::Utc>;

/// `time + duration`, held within the years that a DTM can name.
pub fn after(time: Timestamp, duration: std::time::Duration) -> Timestamp {
    const THOUSAND_YEARS: std::time::Duration = std::time::Duration::from_secs(1000 * 365 * 86_400);
    time + duration.min(THOUSAND_YEARS)
}
