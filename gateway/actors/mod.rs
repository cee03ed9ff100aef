//! The IHE actors. Each takes a request that the server has admitted, and returns its answer.
//!
//! A query or a retrieve goes to `answer` on both sides, which takes its plan from `initiating` or
//! `responding`. Whatever must leave later is queued in the store, and the `courier` sends it.

mod answer;
mod backend;
pub mod courier;
mod delivery;
mod dispatch;
mod embedded;
mod errors;
mod initiating;
mod lookup;
mod match_patient;
mod merge;
mod plan;
mod reply;
mod request;
pub mod responding;
mod service;
pub mod summary;
mod take_reply;
mod target;
mod update;

pub use dispatch::serve;
pub use errors::unavailable;
pub use initiating::ResultsIds;
pub use reply::{Answered, QUEUED, Reply};
pub use request::{Admitted, Origin};
pub use service::{Embedded, Service};
pub use take_reply::take_reply;
