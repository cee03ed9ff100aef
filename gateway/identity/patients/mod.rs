//! The ids by which a partner knows one of our patients, and whose objects an answer holds.

mod comparison;
pub mod csv;
mod directory;
mod pix;
pub mod row;
pub mod table;

pub use comparison::{asked_for, compare, compare_stored, named_in};
pub use directory::PatientDirectory;
