//! A scanned document, and elements as views into its text.

use std::borrow::Cow;
use std::sync::Arc;

use quick_xml::Reader;
use quick_xml::events::Event;

use super::syntax::{self, Attribute};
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
    pub parent: u32,
    /// The index of the first node that is not a descendant.
    pub next: u32,
}

/// Well-formed XML, kept as it came.
#[derive(Debug)]
pub struct Document {
    pub(super) text: Arc<String>,
    nodes: Vec<Node>,
    namespaces: Vec<String>,
}

impl Document {
    pub fn parse(text: String) -> Result<Self, Error> {
        let (nodes, namespaces) = scan::scan(&text)?;
        Ok(Self { text: Arc::new(text), nodes, namespaces })
    }

    pub fn root(&self) -> Element<'_> {
        self.element(0)
    }

    pub(crate) fn element(&self, index: u32) -> Element<'_> {
        Element { document: self, index }
    }
}

#[derive(Clone, Copy)]
pub struct Element<'a> {
    pub(super) document: &'a Document,
    pub(crate) index: u32,
}

impl<'a> Element<'a> {
    pub(crate) fn node(self) -> &'a Node {
        &self.document.nodes[self.index as usize]
    }

    pub(super) fn slice(self, from: u32, to: u32) -> &'a str {
        &self.document.text[from as usize..to as usize]
    }

    /// The local name.
    pub fn name(self) -> &'a str {
        self.slice(self.node().local, self.node().name_end)
    }

    pub fn namespace(self) -> &'a str {
        &self.document.namespaces[self.node().namespace as usize]
    }

    pub fn is(self, namespace: &str, name: &str) -> bool {
        self.name() == name && self.namespace() == namespace
    }

    /// The element exactly as it was written.
    pub fn source(self) -> &'a str {
        self.slice(self.node().start, self.node().end)
    }

    pub fn parent(self) -> Option<Self> {
        (self.index != 0).then(|| self.document.element(self.node().parent))
    }

    pub fn children(self) -> impl Iterator<Item = Element<'a>> {
        let within = move |index| (index < self.node().next).then(|| self.document.element(index));
        std::iter::successors(within(self.index + 1), move |child| within(child.node().next))
    }

    pub fn descendants(self) -> impl Iterator<Item = Element<'a>> {
        (self.index + 1..self.node().next).map(move |index| self.document.element(index))
    }

    pub fn children_named(self, namespace: &str, name: &str) -> impl Iterator<Item = Element<'a>> {
        self.children().filter(move |child| child.is(namespace, name))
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
        self.written_attributes().find(|a| a.name == name)?.value().ok()
    }

    /// An attribute without the white space around it, unless nothing else is left.
    pub fn token(self, name: &str) -> Option<String> {
        Some(trim(&self.attribute(name)?).to_owned()).filter(|value| !value.is_empty())
    }

    pub fn attribute_in(self, namespace: &str, name: &str) -> Option<Cow<'a, str>> {
        let wanted = |a: &Attribute<'_>| {
            a.name.split_once(':').is_some_and(|(prefix, local)| {
                local == name && self.resolve(prefix).is_some_and(|found| found == namespace)
            })
        };
        self.written_attributes().find(wanted)?.value().ok()
    }

    /// The namespace that a prefix stands for here.
    pub fn resolve(self, prefix: &str) -> Option<Cow<'a, str>> {
        self.declarations().find(|a| a.declares() == Some(prefix))?.value().ok()
    }

    /// The declarations on this element and around it, innermost first.
    pub(super) fn declarations(self) -> impl Iterator<Item = Attribute<'a>> {
        std::iter::successors(Some(self), |element| element.parent())
            .flat_map(Self::written_attributes)
            .filter(|a| a.declares().is_some())
    }

    /// The element's own text nodes, joined: a comment inside a value does not cut it short.
    pub fn text(self) -> Cow<'a, str> {
        let content = self.slice(self.node().content, self.node().content_end);
        if memchr::memchr3(b'<', b'&', b'\r', content.as_bytes()).is_none() {
            return Cow::Borrowed(content);
        }
        let (mut reader, mut text, mut depth) = (Reader::from_str(self.source()), String::new(), 0);
        loop {
            match reader.read_event() {
                Ok(Event::Start(_)) => depth += 1,
                Ok(Event::End(_)) => depth -= 1,
                Ok(Event::Text(piece)) if depth == 1 => text.push_str(&piece.xml10_content()),
                Ok(Event::CData(piece)) if depth == 1 => text.push_str(&piece.xml10_content()),
                Ok(Event::GeneralRef(name)) if depth == 1 => text.extend(syntax::reference(&name)),
                Ok(Event::Eof) | Err(_) => return Cow::Owned(text),
                Ok(_) => {}
            }
        }
    }

    /// The text without the white space around it.
    pub fn trimmed_text(self) -> String {
        trim(&self.text()).to_owned()
    }
}
