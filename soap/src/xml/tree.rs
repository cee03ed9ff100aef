//! A scanned document, and elements as views into its text.

use std::borrow::Cow;
use std::sync::Arc;

use super::rule::SPLICED_DEPTH;
use super::syntax::{self, Attribute, same};
use super::{Error, scan, trim};

/// Where an element is, as byte offsets.
#[derive(Clone, Copy, Debug, Default)]
pub struct Node {
    pub start: u32,
    pub local: u32,
    pub name_end: u32,
    pub content: u32,
    pub content_end: u32,
    pub end: u32,
    pub namespace: u32,
    /// The innermost binding.
    pub scope: u32,
    pub parent: u32,
    /// The index of the first node that is not a descendant, or 0 while it is open.
    pub next: u32,
}

impl Node {
    /// The same, so many bytes and elements further on.
    pub fn moved(self, bytes: u32, elements: u32) -> Self {
        let [start, local, name_end, content, content_end, end] = [
            self.start,
            self.local,
            self.name_end,
            self.content,
            self.content_end,
            self.end,
        ]
        .map(|at| at + bytes);
        let [parent, next] = [self.parent, self.next].map(|index| index + elements);
        Self {
            start,
            local,
            name_end,
            content,
            content_end,
            end,
            parent,
            next,
            ..self
        }
    }
}

/// A namespace declaration, linked to those that are in scope around it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Binding {
    /// Where the attribute's name is, and its value.
    pub name: [u32; 2],
    pub value: [u32; 2],
    pub namespace: u32,
    pub outer: u32,
    /// The latest declaration directly inside it, or 0.
    pub inner: u32,
    /// The number and the size of the declarations in scope, with this one.
    pub count: u32,
    pub bytes: u32,
}

impl Binding {
    /// The namespace of the prefix `xml`, which needs no declaration.
    pub const XML: u32 = 1;

    /// Innermost first. The last stands for no default namespace, and is written nowhere.
    pub fn chain(all: &[Self], scope: u32) -> impl Iterator<Item = &Self> {
        let outer = |inner: &&Self| (inner.count > 0).then(|| &all[inner.outer as usize]);
        std::iter::successors(all.get(scope as usize), outer)
    }

    /// Empty for the default namespace.
    pub fn prefix(self, text: &str) -> &str {
        text.get(self.name[0] as usize + "xmlns:".len()..self.name[1] as usize)
            .unwrap_or_default()
    }

    pub fn written(self, text: &str) -> Attribute<'_> {
        let slice = |[from, to]: [u32; 2]| &text[from as usize..to as usize];
        Attribute {
            name: slice(self.name),
            raw: slice(self.value),
        }
    }
}

/// What the scanner finds.
#[derive(Debug)]
pub struct Index {
    /// In document order.
    pub nodes: Vec<Node>,
    pub bindings: Vec<Binding>,
    pub namespaces: Vec<String>,
}

/// Well-formed XML, kept as it came.
#[derive(Debug)]
pub struct Document {
    pub(super) text: Arc<String>,
    index: Index,
}

impl Document {
    pub fn parse(text: String) -> Result<Self, Error> {
        Ok(Self {
            index: scan::scan(&text, SPLICED_DEPTH)?,
            text: Arc::new(text),
        })
    }

    /// What was accepted within a message must be accepted alone, where its elements lie less deep.
    pub(super) fn parse_fragment(text: String) -> Result<Self, Error> {
        Ok(Self {
            index: scan::scan(&text, 0)?,
            text: Arc::new(text),
        })
    }

    pub fn root(&self) -> Element<'_> {
        self.element(0)
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// Whether any element in it could be in this namespace.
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

#[derive(Clone, Copy)]
pub struct Element<'a> {
    pub(super) document: &'a Document,
    pub(crate) index: u32,
}

impl<'a> Element<'a> {
    pub(super) fn node(self) -> &'a Node {
        &self.document.index.nodes[self.index as usize]
    }

    pub(super) fn slice(self, from: u32, to: u32) -> &'a str {
        &self.document.text[from as usize..to as usize]
    }

    /// The local name.
    pub fn name(self) -> &'a str {
        self.slice(self.node().local, self.node().name_end)
    }

    pub fn namespace(self) -> &'a str {
        &self.document.index.namespaces[self.node().namespace as usize]
    }

    pub fn is(self, namespace: &str, name: &str) -> bool {
        self.name() == name && self.namespace() == namespace
    }

    pub(crate) fn span(self) -> std::ops::Range<usize> {
        self.node().start as usize..self.node().end as usize
    }

    /// The element exactly as it was written.
    pub fn source(self) -> &'a str {
        &self.document.text[self.span()]
    }

    pub fn parent(self) -> Option<Self> {
        (self.index != 0).then(|| self.document.element(self.node().parent))
    }

    pub fn children(self) -> impl Iterator<Item = Element<'a>> {
        let within = move |index| (index < self.node().next).then(|| self.document.element(index));
        std::iter::successors(within(self.index + 1), move |child| {
            within(child.node().next)
        })
    }

    pub fn descendants(self) -> impl Iterator<Item = Element<'a>> {
        (self.index + 1..self.node().next).map(move |index| self.document.element(index))
    }

    pub fn children_named(self, namespace: &str, name: &str) -> impl Iterator<Item = Element<'a>> {
        self.children()
            .filter(move |child| child.is(namespace, name))
    }

    pub fn child(self, namespace: &str, name: &str) -> Option<Self> {
        self.children_named(namespace, name).next()
    }

    /// The attributes as written, namespace declarations among them.
    pub(super) fn written_attributes(self) -> impl Iterator<Item = Attribute<'a>> {
        let inner = self.slice(self.node().name_end, self.node().content - 1);
        syntax::attributes(inner.strip_suffix('/').unwrap_or(inner)).flatten()
    }

    /// The attributes without a prefix.
    pub fn attributes(self) -> impl Iterator<Item = (&'a str, Cow<'a, str>)> {
        self.written_attributes()
            .filter(|a| a.name != "xmlns" && !a.name.contains(':'))
            .filter_map(|a| Some((a.name, a.value().ok()?)))
    }

    /// An attribute without a prefix, or with the prefix `xml`.
    pub fn attribute(self, name: &str) -> Option<Cow<'a, str>> {
        self.written_attributes()
            .find(|a| same(a.name, name))?
            .value()
            .ok()
    }

    /// Whether it has this attribute, and that is not empty.
    pub fn has(self, name: &str) -> bool {
        self.written_attributes()
            .any(|a| same(a.name, name) && !a.raw.is_empty())
    }

    /// An attribute without the white space around it, unless nothing else is left.
    pub fn token(self, name: &str) -> Option<String> {
        Some(trim(&self.attribute(name)?).to_owned()).filter(|value| !value.is_empty())
    }

    pub(crate) fn attribute_in(self, namespace: &str, name: &str) -> Option<Cow<'a, str>> {
        let wanted = |a: &Attribute<'_>| {
            a.name.split_once(':').is_some_and(|(prefix, local)| {
                local == name && self.resolve(prefix).is_some_and(|found| found == namespace)
            })
        };
        self.written_attributes().find(wanted)?.value().ok()
    }

    /// The namespace that a declared prefix stands for here.
    fn resolve(self, prefix: &str) -> Option<&'a str> {
        let binding = self
            .bindings()
            .find(|binding| same(binding.prefix(&self.document.text), prefix))?;
        Some(&self.document.index.namespaces[binding.namespace as usize])
    }

    /// The declarations on this element and around it, innermost first.
    pub(super) fn bindings(self) -> impl Iterator<Item = &'a Binding> {
        Binding::chain(&self.document.index.bindings, self.node().scope)
            .filter(|binding| binding.count > 0)
    }

    /// The element's own text nodes, joined: a comment inside a value does not cut it short.
    pub fn text(self) -> Cow<'a, str> {
        let content = self.slice(self.node().content, self.node().content_end);
        if memchr::memchr3(b'<', b'&', b'\r', content.as_bytes()).is_none() {
            return Cow::Borrowed(content);
        }
        let (mut text, mut from) = (String::new(), self.node().content);
        for child in self.children() {
            syntax::push_text(&mut text, self.slice(from, child.node().start));
            from = child.node().end;
        }
        syntax::push_text(&mut text, self.slice(from, self.node().content_end));
        Cow::Owned(text)
    }

    /// The text without the white space around it.
    pub fn trimmed_text(self) -> String {
        trim(&self.text()).to_owned()
    }
}
