//! The embedded registry and repository. tests/nist covers much more.

mod queries;
mod submissions;
mod target_community;
mod versions;
