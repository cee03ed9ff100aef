//! Writes XML in which text stays text and every tag is closed.

use super::escape::{Context, push_attribute, push_escaped};
use super::fragment::Fragment;
use super::shared_text::SharedText;

/// Builds XML text from new elements and spliced fragments.
///
/// Callers must not declare a default namespace around a splice, so that a fragment keeps its
/// meaning.
#[derive(Default)]
pub struct Writer {
    text: String,
    splices: Vec<Splice>,
}

/// Text of another document that belongs in the output. It is not copied before it is sent.
struct Splice {
    /// Where in [`Writer::text`] it belongs.
    offset: usize,
    text: SharedText,
}

impl Fragment {
    /// Makes a fragment of the one element that `write` writes, which must declare its prefixes.
    pub fn build(write: impl FnOnce(&mut Writer)) -> Self {
        let mut writer = Writer::default();
        write(&mut writer);
        Self::from_text(writer.finish())
    }
}

/// A start tag that is still open for attributes.
#[must_use = "finish the element with empty, text or children"]
pub struct Tag<'w> {
    writer: &'w mut Writer,
    name: &'static str,
}

impl Writer {
    /// Returns a writer that has written the XML declaration.
    pub fn document() -> Self {
        let mut text = String::with_capacity(4096);
        text.push_str(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
        Self {
            text,
            splices: Vec::new(),
        }
    }

    /// Begins an element with this qualified name.
    pub fn element(&mut self, name: &'static str) -> Tag<'_> {
        self.text.extend(["<", name]);
        Tag { writer: self, name }
    }

    /// Inserts fragments, in order, at the current place.
    pub fn splice<'f>(
        &mut self,
        fragments: impl IntoIterator<Item = &'f Fragment, IntoIter: Clone>,
    ) {
        const ROOM_FOR_END_TAGS: usize = 256;
        let fragments = fragments.into_iter();
        let start_tags_length: usize = fragments
            .clone()
            .map(|fragment| fragment.start_tag.len())
            .sum();
        self.text.reserve(start_tags_length + ROOM_FOR_END_TAGS);
        for fragment in fragments {
            self.text.push_str(&fragment.start_tag);
            self.splices.push(Splice {
                offset: self.text.len(),
                text: fragment.rest.clone(),
            });
        }
    }

    /// Returns all that has been written as one string.
    pub fn finish(self) -> String {
        if self.splices.is_empty() {
            self.text
        } else {
            self.into_pieces().iter().map(SharedText::as_str).collect()
        }
    }

    /// Returns all that has been written, in order, without copying the spliced text.
    pub(crate) fn into_pieces(self) -> Vec<SharedText> {
        let own_text = SharedText::from(self.text);
        let mut pieces = Vec::with_capacity(2 * self.splices.len() + 1);
        let mut from = 0;
        for splice in self.splices {
            pieces.push(own_text.slice(from..splice.offset));
            pieces.push(splice.text);
            from = splice.offset;
        }
        pieces.push(own_text.slice(from..own_text.as_str().len()));
        pieces
    }
}

impl Tag<'_> {
    /// Adds an attribute, and escapes its value.
    pub fn attribute(self, name: &str, value: impl AsRef<str>) -> Self {
        push_attribute(&mut self.writer.text, name, value.as_ref());
        self
    }

    /// Adds an attribute if there is a value for it.
    pub fn optional(self, name: &str, value: Option<impl AsRef<str>>) -> Self {
        match value {
            Some(value) => self.attribute(name, value),
            None => self,
        }
    }

    /// Ends the element without content.
    pub fn empty(self) {
        self.writer.text.push_str("/>");
    }

    /// Ends the element with this text, escaped, as its content.
    pub fn text(self, text: impl AsRef<str>) {
        self.children(|writer| push_escaped(&mut writer.text, text.as_ref(), Context::Content));
    }

    /// Ends the element with whatever `write` writes as its content.
    pub fn children(self, write: impl FnOnce(&mut Writer)) {
        self.writer.text.push('>');
        let content_start = self.writer.text.len();
        write(self.writer);
        if self.writer.text.len() == content_start {
            // Nothing was written, so `>` gives way to `/>`.
            self.writer.text.pop();
            self.empty();
        } else {
            self.writer.text.extend(["</", self.name, ">"]);
        }
    }
}
