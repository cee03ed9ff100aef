//! Asks this community's own registry and repositories: embedded, or reached over ITI-18 and ITI-43.

mod ask;
mod external;
mod fetched;

pub use ask::{ask, patients_in};
pub use fetched::{Fetched, Streaming};
