//! An element cut out of its document, so that it can stand in another.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::escape::push_attribute;
use super::shared_text::SharedText;
use super::syntax::Attribute;
use super::tree::{Document, Element};
use crate::xml_rules::Error;

/// One well-formed element that declares every namespace that it needs.
///
/// Only the start tag is copied; the rest shares the text of the document that it came from.
#[derive(Clone, Debug)]
pub struct Fragment {
    /// The rewritten start tag, or all of the text of an element that was built.
    pub(super) start_tag: String,
    /// The content and the end tag.
    pub(super) rest: SharedText,
}

impl Fragment {
    /// Wraps the text of an element that is known to be well-formed.
    pub(super) fn from_text(text: String) -> Self {
        Self {
            start_tag: text,
            rest: SharedText::default(),
        }
    }

    /// Returns the element as XML text.
    pub fn text(&self) -> String {
        [&self.start_tag, self.rest.as_str()].concat()
    }

    /// Parses the fragment as a document of its own.
    pub fn parse(&self) -> Result<Document, Error> {
        Document::parse_fragment(self.text())
    }
}

impl<'a> Element<'a> {
    /// Cuts this element out of its document, with the namespace declarations that it inherits.
    pub fn fragment(self) -> Fragment {
        self.fragment_with(&[])
    }

    /// Cuts this element out and sets these attributes on it, in place of any that have their
    /// names.
    pub fn fragment_with(self, set: &[(&str, &str)]) -> Fragment {
        let node = self.node();
        let rest = node.content_start as usize..node.end as usize;
        Fragment {
            start_tag: self.standalone_start_tag(set),
            rest: SharedText::new(self.document.text.clone(), rest),
        }
    }

    /// Rewrites the start tag with every declaration in scope, and with the attributes in `set`.
    fn standalone_start_tag(self, set: &[(&str, &str)]) -> String {
        let node = self.node();
        let declarations = self.declarations_in_scope();
        let declarations_length: usize = declarations.iter().map(written_length).sum();
        let original_length = (node.content_start - node.start) as usize;

        let mut tag = String::with_capacity(original_length + declarations_length);
        tag.push_str(self.slice(node.start, node.name_end));
        let own = self
            .written_attributes()
            .filter(|attribute| !attribute.is_declaration());
        for attribute in declarations.into_iter().chain(own) {
            let is_replaced = set.iter().any(|(name, _)| *name == attribute.name);
            if !is_replaced {
                push_as_written(&mut tag, attribute);
            }
        }
        for (name, value) in set {
            push_attribute(&mut tag, name, value);
        }
        let is_empty_element = node.content_start == node.end;
        tag.push_str(if is_empty_element { "/>" } else { ">" });
        tag
    }

    /// Returns a copy of this element that has no attributes, and only the given children, byte for
    /// byte.
    pub(crate) fn with_only(self, children: &[Element<'_>]) -> Fragment {
        let name = self.slice(self.node().start + 1, self.node().name_end);
        let mut text = format!("<{name}");
        for declaration in self.declarations_in_scope() {
            push_as_written(&mut text, declaration);
        }
        text.push('>');
        for child in children {
            text.push_str(child.source());
        }
        text.extend(["</", name, ">"]);
        Fragment::from_text(text)
    }

    /// Returns the declaration in force for each prefix.
    ///
    /// Those that no name uses are needed too, since text and attribute values may hold QNames
    /// (`xsi:type`).
    fn declarations_in_scope(self) -> Vec<Attribute<'a>> {
        let mut all = Vec::with_capacity(16);
        for binding in self.bindings() {
            all.push(binding.attribute(&self.document.text));
        }
        // The sort is stable, so of each prefix the innermost stays.
        all.sort_by_key(|declaration| (declaration.name.len(), declaration.name));
        all.dedup_by_key(|declaration| declaration.name);
        all
    }
}

/// Returns how many bytes [`push_as_written`] appends.
fn written_length(attribute: &Attribute<'_>) -> usize {
    attribute.name.len() + attribute.raw.len() + " =''".len()
}

/// Appends an attribute with its value as it was written, in quotes that the value does not contain.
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
    /// Parses the stored text again, since only text that was checked as well-formed may be
    /// spliced.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let document = Document::parse_fragment(text).map_err(serde::de::Error::custom)?;
        Ok(document.root().fragment())
    }
}
