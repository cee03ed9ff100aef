//! The embedded registry and repository. tests/nist covers much more.

mod submissions;
mod versions;
