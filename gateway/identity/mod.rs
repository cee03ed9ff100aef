//! Who a request is from, and whom it is about: users' assertions, and patients' ids.

pub mod patients;
pub mod xua;
