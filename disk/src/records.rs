//! The form of keys and writes, which both engines share.

use std::collections::BTreeMap;

/// Ends each part of a key.
pub(crate) const SEPARATOR: char = '\0';
/// Stands in for a [`SEPARATOR`] inside a part.
const SEPARATOR_SUBSTITUTE: char = '\u{1}';
/// A text that sorts after every part of a key.
pub const AFTER_ALL: &str = "\u{10FFFF}";

/// Joins parts into a key, which is also the prefix of every longer key with the same first parts.
pub fn key(parts: &[&str]) -> String {
    let mut key = String::with_capacity(parts.iter().map(|part| part.len() + 1).sum());
    for part in parts {
        for character in part.chars() {
            if character == SEPARATOR {
                key.push(SEPARATOR_SUBSTITUTE);
            } else {
                key.push(character);
            }
        }
        key.push(SEPARATOR);
    }
    key
}

/// New values by their keys. `None` removes the record.
pub(crate) type Writes = BTreeMap<String, Option<Vec<u8>>>;

/// The order in which a scan returns keys.
#[derive(Clone, Copy)]
pub(crate) enum Order {
    Ascending,
    Descending,
}
