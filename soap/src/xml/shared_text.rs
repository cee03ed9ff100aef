//! Slices of a string that can be kept and sent without copying it.

use std::ops::Range;
use std::sync::Arc;

/// A slice of a reference-counted string.
#[derive(Clone, Debug, Default)]
pub struct SharedText {
    whole: Arc<String>,
    range: Range<usize>,
}

impl SharedText {
    pub(super) fn new(whole: Arc<String>, range: Range<usize>) -> Self {
        Self { whole, range }
    }

    pub fn as_str(&self) -> &str {
        &self.whole[self.range.clone()]
    }

    /// Returns a part of this slice. `range` counts from the slice's own start.
    pub(super) fn slice(&self, range: Range<usize>) -> Self {
        let offset = self.range.start;
        Self::new(self.whole.clone(), offset + range.start..offset + range.end)
    }
}

impl From<String> for SharedText {
    fn from(text: String) -> Self {
        let range = 0..text.len();
        Self::new(Arc::new(text), range)
    }
}

impl AsRef<[u8]> for SharedText {
    fn as_ref(&self) -> &[u8] {
        self.as_str().as_bytes()
    }
}
