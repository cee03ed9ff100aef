//! The rules of Restricted Update Document Set (ITI-92): where a request goes, and what it may
//! change. This crate does no I/O.
//!
//! A gateway calls [`target`] to find the community that a request is for. The registry that
//! applies it calls [`check_request`] on the submission, and [`check_successor`] on each
//! DocumentEntry together with the version that it replaces. [`Locks`] holds the attributes that
//! local policy protects. Each broken rule is a [`Violation`], which converts into a
//! [`xds::RegistryError`] with the code that the supplement prescribes.
//!
//! Section numbers are those of the Restricted Metadata Update supplement, Rev. 1.2.

#![warn(missing_docs)]

mod attributes;
mod locks;
mod rules;
mod violation;

pub use locks::Locks;
pub use rules::{check_request, check_successor, target};
pub use violation::Violation;
