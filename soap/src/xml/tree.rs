//! A scanned document, and elements as views into its text.

use std::borrow::Cow;
use std::sync::Arc;

use super::index::{Binding, Index, Node};
use super::scan::scan;
use super::syntax::{self, Attribute, same_name, trim};
use crate::xml_rules::{Error, SPLICED_DEPTH};

/// A well-formed XML document: its text as it came, and an index of its elements.
#[derive(Debug)]
pub struct Document {
    pub(super) text: Arc<String>,
    index: Index,
}

impl Document {
    /// Checks that a text is well-formed and within the limits, and indexes it.
    pub fn parse(text: String) -> Result<Self, Error> {
        Ok(Self {
            index: scan(&text, SPLICED_DEPTH)?,
            text: Arc::new(text),
        })
    }

    /// Parses a fragment's text, without the limit on inherited declarations.
    ///
    /// What was accepted within a message must be accepted alone, where its elements lie less deep.
    pub(super) fn parse_fragment(text: String) -> Result<Self, Error> {
        Ok(Self {
            index: scan(&text, 0)?,
            text: Arc::new(text),
        })
    }

    /// Returns the root element.
    pub fn root(&self) -> Element<'_> {
        self.element(0)
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// Whether the document declares this namespace anywhere.
    pub(crate) fn declares(&self, namespace: &str) -> bool {
        self.index.namespaces.iter().any(|name| name == namespace)
    }

    pub(crate) fn element(&self, index: u32) -> Element<'_> {
        Element {
            document: self,
            index,
        }
    }
}

/// An element of a [`Document`]. It is a view into the document's text, and cheap to copy.
#[derive(Clone, Copy)]
pub struct Element<'a> {
    pub(super) document: &'a Document,
    /// The element's number in document order.
    pub(crate) index: u32,
}

impl<'a> Element<'a> {
    pub(super) fn node(self) -> &'a Node {
        &self.document.index.nodes[self.index as usize]
    }

    pub(super) fn slice(self, from: u32, to: u32) -> &'a str {
        &self.document.text[from as usize..to as usize]
    }

    /// Returns the local name.
    pub fn name(self) -> &'a str {
        self.slice(self.node().local_start, self.node().name_end)
    }

    /// Returns the namespace name, which is empty if the element has none.
    pub fn namespace(self) -> &'a str {
        &self.document.index.namespaces[self.node().namespace as usize]
    }

    /// Whether the element has this namespace and local name.
    pub fn is(self, namespace: &str, name: &str) -> bool {
        self.name() == name && self.namespace() == namespace
    }

    /// Returns the byte range of the element, with its tags, in the document's text.
    pub(crate) fn span(self) -> std::ops::Range<usize> {
        self.node().start as usize..self.node().end as usize
    }

    /// Returns the element exactly as it was written.
    pub fn source(self) -> &'a str {
        &self.document.text[self.span()]
    }

    /// Returns the parent, unless this is the root element.
    pub fn parent(self) -> Option<Self> {
        if self.index == 0 {
            return None;
        }
        Some(self.document.element(self.node().parent))
    }

    /// Returns the child elements, in order.
    pub fn children(self) -> impl Iterator<Item = Element<'a>> {
        let first = self.descendant_at(self.index + 1);
        std::iter::successors(first, move |child| {
            self.descendant_at(child.node().subtree_end)
        })
    }

    /// Returns the later element with this index, unless it lies beyond the end of this one.
    #[inline]
    fn descendant_at(self, index: u32) -> Option<Self> {
        if index >= self.node().subtree_end {
            return None;
        }
        Some(self.document.element(index))
    }

    /// Returns all elements inside this one, in document order.
    pub fn descendants(self) -> impl Iterator<Item = Element<'a>> {
        (self.index + 1..self.node().subtree_end).map(move |index| self.document.element(index))
    }

    /// Returns the children that have this namespace and local name.
    pub fn children_named(self, namespace: &str, name: &str) -> impl Iterator<Item = Element<'a>> {
        self.children()
            .filter(move |child| child.is(namespace, name))
    }

    /// Returns the first child that has this namespace and local name.
    pub fn child(self, namespace: &str, name: &str) -> Option<Self> {
        self.children_named(namespace, name).next()
    }

    /// Returns the attributes as they are written, including namespace declarations.
    pub(super) fn written_attributes(self) -> impl Iterator<Item = Attribute<'a>> {
        let inner = self.slice(self.node().name_end, self.node().content_start - 1);
        syntax::attributes(inner.strip_suffix('/').unwrap_or(inner)).flatten()
    }

    /// Returns the names and values of the attributes that have no prefix.
    pub fn attributes(self) -> impl Iterator<Item = (&'a str, Cow<'a, str>)> {
        self.written_attributes()
            .filter(|attribute| attribute.name != "xmlns" && !attribute.name.contains(':'))
            .filter_map(|attribute| Some((attribute.name, attribute.value().ok()?)))
    }

    /// Returns the value of an attribute that has no prefix, or the prefix `xml`.
    pub fn attribute(self, name: &str) -> Option<Cow<'a, str>> {
        self.written_attributes()
            .find(|attribute| same_name(attribute.name, name))?
            .value()
            .ok()
    }

    /// Whether the element has this attribute with a value that is not empty.
    pub fn has(self, name: &str) -> bool {
        self.written_attributes()
            .any(|attribute| same_name(attribute.name, name) && !attribute.raw.is_empty())
    }

    /// Returns an attribute's value without the white space around it, unless that leaves nothing.
    pub fn token(self, name: &str) -> Option<String> {
        let value = self.attribute(name)?;
        let token = trim(&value);
        if token.is_empty() {
            return None;
        }
        Some(token.to_owned())
    }

    /// Returns the value of the attribute that has this namespace and local name.
    pub(crate) fn attribute_in(self, namespace: &str, name: &str) -> Option<Cow<'a, str>> {
        for attribute in self.written_attributes() {
            if let Some((prefix, local)) = attribute.name.split_once(':')
                && local == name
                && self.resolve_prefix(prefix) == Some(namespace)
            {
                return attribute.value().ok();
            }
        }
        None
    }

    /// Returns the namespace that a declared prefix stands for here.
    fn resolve_prefix(self, prefix: &str) -> Option<&'a str> {
        let binding = self
            .bindings()
            .find(|binding| same_name(binding.prefix(&self.document.text), prefix))?;
        Some(&self.document.index.namespaces[binding.namespace as usize])
    }

    /// Returns the declarations on this element and around it, innermost first.
    pub(super) fn bindings(self) -> impl Iterator<Item = &'a Binding> {
        Binding::chain(&self.document.index.bindings, self.node().scope)
            .filter(|binding| binding.is_written())
    }

    /// Returns the element's own text nodes, joined, so that a comment does not cut a value short.
    pub fn text(self) -> Cow<'a, str> {
        let content = self.slice(self.node().content_start, self.node().content_end);
        if memchr::memchr3(b'<', b'&', b'\r', content.as_bytes()).is_none() {
            return Cow::Borrowed(content);
        }
        let mut text = String::new();
        let mut from = self.node().content_start;
        for child in self.children() {
            syntax::push_text(&mut text, self.slice(from, child.node().start));
            from = child.node().end;
        }
        syntax::push_text(&mut text, self.slice(from, self.node().content_end));
        Cow::Owned(text)
    }

    /// Returns the text without the white space around it.
    pub fn trimmed_text(self) -> String {
        trim(&self.text()).to_owned()
    }
}
