//! Writes XML in which text stays text and every tag is closed.

use super::{Fragment, Shared, syntax};

/// Callers never declare a default namespace around a splice, so a fragment means what it meant.
#[derive(Default)]
pub struct Writer {
    text: String,
    /// Spliced text is not copied before it is sent. Each piece with the place in `text` where it belongs.
    shared: Vec<(usize, Shared)>,
}

/// A start tag that is still open for attributes.
#[must_use = "finish the element with empty, text or children"]
pub struct Tag<'w> {
    writer: &'w mut Writer,
    name: &'static str,
}

impl Writer {
    /// A writer that has written the XML declaration.
    pub fn document() -> Self {
        Self {
            text: String::with_capacity(4096) + r#"<?xml version="1.0" encoding="UTF-8"?>"#,
            shared: Vec::new(),
        }
    }

    pub fn element(&mut self, name: &'static str) -> Tag<'_> {
        self.text.extend(["<", name]);
        Tag { writer: self, name }
    }

    pub fn splice<'f>(
        &mut self,
        fragments: impl IntoIterator<Item = &'f Fragment, IntoIter: Clone>,
    ) {
        let fragments = fragments.into_iter();
        self.text.reserve(
            fragments
                .clone()
                .map(|fragment| fragment.start_tag.len())
                .sum::<usize>()
                + 256,
        );
        for Fragment { start_tag, rest } in fragments {
            self.text.push_str(start_tag);
            self.shared.push((self.text.len(), rest.clone()));
        }
    }

    pub fn finish(self) -> String {
        if self.shared.is_empty() {
            self.text
        } else {
            self.pieces().iter().map(Shared::as_str).collect()
        }
    }

    /// What has been written, in order.
    pub(crate) fn pieces(self) -> Vec<Shared> {
        let (own, mut pieces) = (
            Shared::from(self.text),
            Vec::with_capacity(2 * self.shared.len() + 1),
        );
        let mut from = 0;
        for (to, shared) in self.shared {
            pieces.extend([own.slice(from..to), shared]);
            from = to;
        }
        pieces.push(own.slice(from..own.as_str().len()));
        pieces
    }
}

impl Tag<'_> {
    pub fn attribute(self, name: &str, value: impl AsRef<str>) -> Self {
        push_attribute(&mut self.writer.text, name, value.as_ref());
        self
    }

    pub fn optional(self, name: &str, value: Option<impl AsRef<str>>) -> Self {
        match value {
            Some(value) => self.attribute(name, value),
            None => self,
        }
    }

    pub fn empty(self) {
        self.writer.text.push_str("/>");
    }

    pub fn text(self, text: impl AsRef<str>) {
        self.children(|writer| push_escaped(&mut writer.text, text.as_ref(), false));
    }

    pub fn children(self, write: impl FnOnce(&mut Writer)) {
        self.writer.text.push('>');
        let start = self.writer.text.len();
        write(self.writer);
        if self.writer.text.len() == start {
            self.writer.text.pop();
            return self.empty();
        }
        self.writer.text.extend(["</", self.name, ">"]);
    }
}

pub fn push_attribute(tag: &mut String, name: &str, value: &str) {
    tag.extend([" ", name, "=\""]);
    push_escaped(tag, value, true);
    tag.push('"');
}

fn push_escaped(out: &mut String, text: &str, in_attribute: bool) {
    // Without branches, so that it vectorises.
    let is_special = |b: u8| {
        (b.wrapping_sub(b' ') > b'~' - b' ') | (b == b'&') | (b == b'<') | (b == b'>') | (b == b'"')
    };
    if !text.bytes().fold(false, |any, b| any | is_special(b)) {
        return out.push_str(text);
    }
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '\r' => out.push_str("&#13;"),
            '"' if in_attribute => out.push_str("&quot;"),
            '\n' if in_attribute => out.push_str("&#10;"),
            '\t' if in_attribute => out.push_str("&#9;"),
            c if syntax::is_char(c) => out.push(c),
            _ => out.push(char::REPLACEMENT_CHARACTER),
        }
    }
}
