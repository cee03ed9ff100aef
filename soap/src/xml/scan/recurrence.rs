//! Recognises start tags and elements that repeat earlier ones, so that they are checked only once.
//!
//! Most of ebRIM recurs byte for byte, and in one namespace scope the same bytes mean the same. The
//! scanner guesses which earlier element is the original, compares the bytes, and copies its nodes.
//! A wrong guess costs only the comparison.

use memchr::memchr;

use super::Scanner;
use crate::xml::index::Node;
use crate::xml_rules::{MAX_DEPTH, MAX_ELEMENTS};

const HASH_SLOTS: usize = 256;
/// The size of the largest element that is compared whole. It bounds the cost of the comparisons
/// that fail, since nested elements each make their own.
const MAX_COMPARED_BYTES: u32 = 1024;

/// What the scanner remembers in order to guess an original.
pub struct Recent {
    /// The index of the latest element for each hash of a start tag.
    by_tag: [u32; HASH_SLOTS],
    /// How many elements lay between the last whole copy and its original. In a list of entries of
    /// one shape, this distance stays the same.
    period: usize,
}

impl Default for Recent {
    fn default() -> Self {
        Self {
            by_tag: [0; HASH_SLOTS],
            period: 0,
        }
    }
}

/// How much of an element repeats an earlier one.
pub enum Recognised {
    /// The whole element does. Its nodes have been added, and it ends at this offset.
    Element { end: usize },
    /// Its start tag does. The node still lacks its parent and its end, and has not been added.
    StartTag(Node),
    /// No original was found, so the start tag must be checked.
    Nothing,
}

impl Scanner<'_> {
    /// Looks for an original of the element that begins at the current position.
    pub(super) fn recognise(&mut self) -> Recognised {
        let index = self.nodes.len();
        // The first guess is that the pattern of the last copy goes on.
        if let Some(end) = self.read_copy_of(index - self.recent.period) {
            return Recognised::Element { end };
        }

        // The second guess is the latest element whose start tag has the same hash.
        let bytes = self.text.as_bytes();
        let rest = &bytes[self.position..];
        let tag_length = memchr(b'>', rest).map_or(0, |bracket| bracket + 1);
        let tag = &rest[..tag_length];
        let slot = &mut self.recent.by_tag[hash_tag(tag) % HASH_SLOTS];
        let original_index = std::mem::replace(slot, index as u32) as usize;
        let Some(&original) = self.nodes.get(original_index) else {
            return Recognised::Nothing;
        };
        // The original's scope holds its own declarations. If that is the scope here too, the same
        // declarations change nothing.
        if original.scope != self.scope
            || *tag != bytes[original.start as usize..original.content_start as usize]
        {
            return Recognised::Nothing;
        }

        let has_children = original.subtree_end as usize > original_index + 1;
        if has_children && let Some(end) = self.read_copy_of(original_index) {
            self.recent.period = index - original_index;
            return Recognised::Element { end };
        }
        let reopened = Node {
            content_end: 0,
            end: 0,
            subtree_end: 0,
            ..original
        };
        Recognised::StartTag(reopened.shifted(self.position as u32 - original.start, 0))
    }

    /// Reads the element at the current position, with its descendants, if it is a copy of the one
    /// at `original_index`.
    fn read_copy_of(&mut self, original_index: usize) -> Option<usize> {
        let parent = *self.open.last()?;
        let original = *self.nodes.get(original_index)?;
        if !original.is_closed() || original.end - original.start > MAX_COMPARED_BYTES {
            return None;
        }
        let bytes = self.text.as_bytes();
        let source = &bytes[original.start as usize..original.end as usize];
        let elements = original.subtree_end as usize - original_index;
        if !self.is_clear_of_limits(elements)
            || self.nodes[original.parent as usize].scope != self.scope
            || !bytes[self.position..].starts_with(source)
        {
            return None;
        }

        let index = self.nodes.len();
        let byte_distance = self.position as u32 - original.start;
        let element_distance = (index - original_index) as u32;
        self.nodes
            .extend_from_within(original_index..original_index + elements);
        for node in &mut self.nodes[index..] {
            *node = node.shifted(byte_distance, element_distance);
        }
        self.nodes[index].parent = parent;
        Some(self.position + source.len())
    }

    /// Whether so many elements can be added here without counting each against the limits.
    #[inline(always)]
    fn is_clear_of_limits(&self, elements: usize) -> bool {
        let depth = self.open.len();
        depth >= self.spliced_depth
            && depth + elements <= MAX_DEPTH
            && self.nodes.len() + elements <= MAX_ELEMENTS
    }
}

/// Hashes a tag's length and its first 24 bytes, which tell most tags apart.
fn hash_tag(tag: &[u8]) -> usize {
    /// 2^64 divided by the golden ratio. Multiplying by it mixes every bit into the top byte.
    const MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;
    let (words, _) = tag.as_chunks::<8>();
    let mut hash = tag.len() as u64;
    for word in words.iter().take(3) {
        hash = (hash ^ u64::from_le_bytes(*word)).wrapping_mul(MULTIPLIER);
    }
    let top_byte = (hash >> 56) as usize;
    top_byte ^ tag.len()
}
