//! Cross-Enterprise User Assertion: the X-Service Provider (ITI TF-2 3.40.4.1.3).

mod assertion;
mod conditions;
mod rejection;
pub mod signature;

pub use assertion::{claimed, verify};
pub use rejection::Rejection;
