//! The Responding Gateway: answers a partner from the backend, at once, later, or after staff have decided.

mod fetch;
mod plan;
mod policy;
pub mod work;

pub(super) use fetch::{Deferring, fetch, not_yet, record_fetch};
pub(super) use plan::plan;
pub(super) use policy::answer_policy;
