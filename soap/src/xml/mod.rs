//! A scanner that checks well-formedness and keeps the text, and a writer that splices it back.
//!
//! [`Document::parse`] scans a text once and records where each element lies. An [`Element`] is a
//! view into that text. [`Element::fragment`] cuts an element out together with the namespaces that
//! it inherits, and [`Writer::splice`] puts the [`Fragment`] into another document unchanged.

mod encoding;
mod escape;
mod fragment;
mod index;
mod scan;
mod shared_text;
mod syntax;
mod tree;
mod write;

pub use crate::xml_rules::{Error, Rule};
pub use encoding::decode;
pub(crate) use encoding::{Chunk, Transcoder};
pub use fragment::Fragment;
pub(crate) use shared_text::SharedText;
pub use syntax::trim;
pub(crate) use syntax::{any_byte, resolve_reference};
pub use tree::{Document, Element};
pub use write::{Tag, Writer};
