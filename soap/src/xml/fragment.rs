//! An element cut out of its document, so that it can stand in another.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::syntax::Attribute;
use super::write::push_attribute;
use super::{Document, Element, Error, Writer};

/// One well-formed element that declares every namespace that it needs.
///
/// Only the start tag is copied; the rest shares the text of the document that it came from.
#[derive(Clone, Debug)]
pub struct Fragment {
    pub(super) start_tag: String,
    pub(super) rest: Shared,
}

/// A stretch of a text that others use too.
#[derive(Clone, Debug, Default)]
pub struct Shared(Arc<String>, Range<usize>);

impl From<String> for Shared {
    fn from(text: String) -> Self {
        let whole = 0..text.len();
        Self(Arc::new(text), whole)
    }
}

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        self.as_str().as_bytes()
    }
}

impl Shared {
    pub fn as_str(&self) -> &str {
        &self.0[self.1.clone()]
    }

    pub(super) fn slice(&self, range: Range<usize>) -> Self {
        Self(
            self.0.clone(),
            self.1.start + range.start..self.1.start + range.end,
        )
    }
}

impl Fragment {
    /// An element of our own, which must declare its prefixes.
    pub fn build(write: impl FnOnce(&mut Writer)) -> Self {
        let mut writer = Writer::default();
        write(&mut writer);
        Self::whole(writer.finish())
    }

    fn whole(text: String) -> Self {
        Self {
            start_tag: text,
            rest: Shared::default(),
        }
    }

    pub fn text(&self) -> String {
        [&self.start_tag, self.rest.as_str()].concat()
    }

    pub fn parse(&self) -> Result<Document, Error> {
        Document::parse_fragment(self.text())
    }
}

impl Element<'_> {
    pub fn fragment(self) -> Fragment {
        self.fragment_with(&[])
    }

    /// A fragment on which these attributes are set, in place of any that have their names.
    pub fn fragment_with(self, set: &[(&str, &str)]) -> Fragment {
        let node = self.node();
        let (declarations, written) = (self.in_scope(), (node.content - node.start) as usize);
        let mut start_tag = String::with_capacity(
            written
                + declarations
                    .iter()
                    .map(|it| it.name.len() + it.raw.len() + 4)
                    .sum::<usize>(),
        );
        start_tag.push_str(self.slice(node.start, node.name_end));
        let own = self.written_attributes().filter(|a| !a.is_declaration());
        for attribute in declarations.into_iter().chain(own) {
            if set.iter().all(|(name, _)| *name != attribute.name) {
                push_as_written(&mut start_tag, attribute);
            }
        }
        set.iter()
            .for_each(|(name, value)| push_attribute(&mut start_tag, name, value));
        start_tag.push_str(if node.content == node.end { "/>" } else { ">" });
        Fragment {
            start_tag,
            rest: Shared(
                self.document.text.clone(),
                node.content as usize..node.end as usize,
            ),
        }
    }

    /// A copy of this element that holds only the given children, byte for byte, and no attributes.
    pub(crate) fn with_only(self, children: &[Element<'_>]) -> Fragment {
        let name = self.slice(self.node().start + 1, self.node().name_end);
        let mut text = format!("<{name}");
        self.in_scope()
            .into_iter()
            .for_each(|declaration| push_as_written(&mut text, declaration));
        text.push('>');
        text.extend(children.iter().map(|child| child.source()));
        text.extend(["</", name, ">"]);
        Fragment::whole(text)
    }
}

impl<'a> Element<'a> {
    /// All of them, since text and attribute values may hold QNames too (`xsi:type`).
    fn in_scope(self) -> Vec<Attribute<'a>> {
        let mut all = Vec::with_capacity(16);
        all.extend(
            self.bindings()
                .map(|binding| binding.written(&self.document.text)),
        );
        // The sort is stable, so of each prefix the innermost stays.
        all.sort_by_key(|declaration| (declaration.name.len(), declaration.name));
        all.dedup_by_key(|declaration| declaration.name);
        all
    }
}

fn push_as_written(tag: &mut String, attribute: Attribute<'_>) {
    let quote = if memchr::memchr(b'"', attribute.raw.as_bytes()).is_some() {
        '\''
    } else {
        '"'
    };
    tag.push(' ');
    tag.push_str(attribute.name);
    tag.extend(['=', quote]);
    tag.push_str(attribute.raw);
    tag.push(quote);
}

impl Serialize for Fragment {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text())
    }
}

impl<'de> Deserialize<'de> for Fragment {
    /// Checks again: whatever is spliced has been checked as well-formed.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let document = Document::parse_fragment(String::deserialize(deserializer)?)
            .map_err(serde::de::Error::custom)?;
        Ok(document.root().fragment())
    }
}
