//! A scanner that checks well-formedness and keeps the text, and a writer that splices it back.

mod encoding;
mod fragment;
mod rule;
mod scan;
mod syntax;
mod tree;
mod write;

pub(crate) use encoding::Transcoder;
pub use encoding::decode;
pub use fragment::Fragment;
pub(crate) use fragment::Shared;
pub use rule::{Error, Rule};
pub(crate) use syntax::reference;
pub use tree::{Document, Element};
pub use write::{Tag, Writer};

/// Removes XML's four white space characters from both ends.
pub fn trim(text: &str) -> &str {
    text.trim_matches([' ', '\t', '\r', '\n'])
}
