//! Finds out which of the requested documents the text of an error mentions.

use std::collections::{BTreeSet, HashMap};

use crate::DocumentRequest;

/// An index of the requested documents by their unique ids.
///
/// It searches a text for all ids at once, since there may be thousands of ids and as many errors.
pub struct DocumentIndex<'a> {
    /// The positions of each id in the request. An id may recur under another repository or home.
    positions: HashMap<&'a str, Vec<usize>>,
    /// The lengths of the ids, in bytes.
    id_lengths: BTreeSet<usize>,
}

impl<'a> DocumentIndex<'a> {
    pub fn new(requested: &'a [DocumentRequest]) -> Self {
        let mut positions = HashMap::<&str, Vec<usize>>::new();
        for (position, item) in requested.iter().enumerate() {
            positions.entry(&item.document).or_default().push(position);
        }
        let id_lengths = positions.keys().map(|id| id.len()).collect();
        Self {
            positions,
            id_lengths,
        }
    }

    /// Returns the positions in the request of the documents that `text` mentions.
    ///
    /// Only whole words count: `1.2.34` does not mention `1.2.3`.
    pub fn mentioned_in(&self, text: &str) -> BTreeSet<usize> {
        let mut mentioned = BTreeSet::new();
        for (start, _) in text.char_indices() {
            let (before, rest) = text.split_at(start);
            if !id_can_start_after(before) {
                continue;
            }
            for &length in &self.id_lengths {
                if let Some((word, after)) = rest.split_at_checked(length)
                    && id_can_end_before(after)
                    && let Some(positions) = self.positions.get(word)
                {
                    mentioned.extend(positions);
                }
            }
        }
        mentioned
    }
}

/// An OID after `urn:oid:` is a community's id, and so is not taken for a document's.
fn id_can_start_after(before: &str) -> bool {
    !before.ends_with(is_id_character) && !before.ends_with("urn:oid:")
}

/// A full stop may follow an id, unless more of an id follows that.
fn id_can_end_before(after: &str) -> bool {
    let after = after.strip_prefix('.').unwrap_or(after);
    !after.starts_with(is_id_character)
}

fn is_id_character(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '.' | '-' | '_' | '^')
}
