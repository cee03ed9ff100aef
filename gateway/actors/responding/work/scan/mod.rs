//! Scans that staff make for an archive's work item. A scan stays in its item, where no partner
//! can find it, until it is released.

mod add;
mod description;
mod manage;
mod register;

pub use add::add;
pub use description::Scan;
pub use manage::{delete, open};
pub(super) use register::register;

pub use super::scan_refusal::Refusal;
