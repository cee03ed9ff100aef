//! Most of ebRIM recurs byte for byte. In one scope the same bytes mean the same, and need checking only once.

use memchr::memchr;

use super::Scanner;
use crate::xml::rule::{MAX_DEPTH, MAX_ELEMENTS};
use crate::xml::tree::Node;

const SLOTS: usize = 256;
/// Bounds the comparisons that fail, of which nested elements each make their own.
const LONGEST: u32 = 1024;

pub struct Recent {
    /// Elements, by a hash of their start tags.
    by_tag: [u32; SLOTS],
    /// How many elements back the last whole copy was, which for entries of one shape stays the same.
    period: usize,
}

impl Default for Recent {
    fn default() -> Self {
        Self {
            by_tag: [0; SLOTS],
            period: 0,
        }
    }
}

pub enum Seen {
    /// The whole element has been noted, and ends here.
    Element(usize),
    StartTag(Node),
    Nothing,
}

impl Scanner<'_> {
    /// What is known of the element that begins here.
    pub(super) fn recall(&mut self) -> Seen {
        let (bytes, count) = (self.text.as_bytes(), self.nodes.len());
        if let Some(end) = self.copy(count - self.recent.period) {
            return Seen::Element(end);
        }
        let rest = &bytes[self.at..];
        let tag = &rest[..memchr(b'>', rest).map_or(0, |at| at + 1)];
        let index =
            std::mem::replace(&mut self.recent.by_tag[hash(tag) % SLOTS], count as u32) as usize;
        // A twin's scope holds its own declarations, so here they would change nothing.
        let is_same = |twin: &&Node| {
            twin.scope == self.scope && *tag == bytes[twin.start as usize..twin.content as usize]
        };
        let Some(&twin) = self.nodes.get(index).filter(is_same) else {
            return Seen::Nothing;
        };
        if twin.next as usize > index + 1
            && let Some(end) = self.copy(index)
        {
            self.recent.period = count - index;
            return Seen::Element(end);
        }
        Seen::StartTag(
            Node {
                content_end: 0,
                end: 0,
                next: 0,
                ..twin
            }
            .moved(self.at as u32 - twin.start, 0),
        )
    }

    /// If the element here is a copy of the one at `index`, notes it with its descendants and returns its end.
    fn copy(&mut self, index: usize) -> Option<usize> {
        let (bytes, count, parent) = (self.text.as_bytes(), self.nodes.len(), *self.open.last()?);
        let twin = *self
            .nodes
            .get(index)
            .filter(|twin| twin.next != 0 && twin.end - twin.start <= LONGEST)?;
        let (source, size) = (
            &bytes[twin.start as usize..twin.end as usize],
            twin.next as usize - index,
        );
        // Near a limit, each element is counted on its own.
        let is_within_limits = self.open.len() >= self.spliced_depth
            && self.open.len() + size <= MAX_DEPTH
            && count + size <= MAX_ELEMENTS;
        if !is_within_limits
            || self.nodes[twin.parent as usize].scope != self.scope
            || !bytes[self.at..].starts_with(source)
        {
            return None;
        }
        self.nodes.extend_from_within(index..index + size);
        for node in &mut self.nodes[count..] {
            *node = node.moved(self.at as u32 - twin.start, (count - index) as u32);
        }
        self.nodes[count].parent = parent;
        Some(self.at + source.len())
    }
}

/// Of its length and its beginning, which tell most tags apart.
fn hash(tag: &[u8]) -> usize {
    let words = tag
        .as_chunks()
        .0
        .iter()
        .take(3)
        .map(|word| u64::from_le_bytes(*word));
    let mixed = words.fold(tag.len() as u64, |hash, word| {
        (hash ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    });
    (mixed >> 56) as usize ^ tag.len()
}
