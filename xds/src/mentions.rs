//! Which of the requested documents an error is about.

use std::collections::{BTreeSet, HashMap};

use crate::DocumentRequest;

/// Searches a text for all ids at once, since there may be thousands of ids and as many errors.
pub struct Mentions<'a> {
    places: HashMap<&'a str, Vec<usize>>,
    lengths: BTreeSet<usize>,
}

fn joins(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '.' | '-' | '_' | '^')
}

impl<'a> Mentions<'a> {
    pub fn of(requested: &'a [DocumentRequest]) -> Self {
        let mut places = HashMap::<_, Vec<_>>::new();
        requested
            .iter()
            .enumerate()
            .for_each(|(place, item)| places.entry(&*item.document).or_default().push(place));
        Self {
            lengths: places.keys().map(|id| id.len()).collect(),
            places,
        }
    }

    /// The places of those whose ids `text` holds as whole words: 1.2.3 is not in 1.2.34.
    pub fn within(&self, text: &str) -> BTreeSet<usize> {
        let begins_word =
            |&at: &usize| !text[..at].ends_with(joins) && !text[..at].ends_with("urn:oid:");
        let word = |at: usize, length: usize| {
            let (word, after) = text[at..].split_at_checked(length)?;
            (!after.strip_prefix('.').unwrap_or(after).starts_with(joins)).then_some(word)
        };
        let starts = text.char_indices().map(|(at, _)| at).filter(begins_word);
        let words = starts.flat_map(|at| {
            self.lengths
                .iter()
                .filter_map(move |&length| word(at, length))
        });
        words
            .filter_map(|word| self.places.get(word))
            .flatten()
            .copied()
            .collect()
    }
}
