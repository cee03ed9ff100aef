//! The ATNA audit trail (ITI-20): records go to files first, and from there to a repository.
//!
//! A transaction is recorded through an [`Event`], what staff do through an [`AdminUser`], and a
//! refusal through [`denied`]. Each builds DICOM audit messages and appends them to the [`Trail`],
//! whose files [`syslog`] ships.

mod access;
mod admin_user;
mod application;
mod auditor;
mod cursor;
mod denial;
mod denial_limit;
mod destination;
mod event;
mod files;
mod message;
mod outcome;
mod records;
pub mod syslog;
mod trail;
mod writer;

pub use access::{Access, AccessedDocument};
pub use admin_user::AdminUser;
pub use application::{application_started, application_stopped};
pub use auditor::Auditor;
pub use denial::{Denial, denied};
pub use destination::{Destination, Destinations};
pub use event::Event;
pub use message::Action;
pub use outcome::Outcome;
pub use trail::Trail;
pub use writer::Unwritable;
