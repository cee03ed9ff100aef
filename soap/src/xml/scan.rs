//! One pass over a document: checks it, and notes where each element is.

use std::collections::HashMap;

use quick_xml::Reader;
use quick_xml::errors::IllFormedError;
use quick_xml::events::{BytesStart, Event};

use super::syntax::{self, Attribute};
use super::tree::Node;
use crate::ns;

const MAX_DEPTH: usize = 100;
const MAX_ATTRIBUTES: usize = 256;
const MAX_ELEMENTS: usize = 5_000_000;
/// Every spliced element repeats the declarations that it inherits, so their size is bounded.
const MAX_NAMESPACE_BYTES: usize = 16 * 1024;
const MAX_NAMESPACES: usize = 256;

/// Why a text is not XML that we read, and where. Quotes none of it, so it is safe to log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{rule} (line {line}, column {column})")]
pub struct Error {
    pub rule: Rule,
    line: usize,
    column: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rule {
    #[error("markup is malformed or cut off")]
    Markup,
    #[error("an end tag does not match its start tag")]
    EndTag,
    #[error("the text ends before its root element does")]
    Unclosed,
    #[error("there is content outside the root element")]
    OutsideRoot,
    #[error("a DOCTYPE is not allowed")]
    Doctype,
    #[error("the XML declaration is malformed or misplaced")]
    Declaration,
    #[error("a character is not allowed in XML")]
    Character,
    #[error("a name is not allowed in XML")]
    Name,
    #[error("an entity or character reference is unknown or malformed; write & as &amp;")]
    Reference,
    #[error("an attribute is malformed")]
    Attribute,
    #[error("an attribute is repeated")]
    DuplicateAttribute,
    #[error("a namespace prefix is not declared")]
    UndeclaredPrefix,
    #[error("a namespace declaration is empty or misuses a reserved name")]
    NamespaceDeclaration,
    #[error("elements nest deeper than the limit of {MAX_DEPTH}")]
    TooDeep,
    #[error("an element has more attributes than the limit of {MAX_ATTRIBUTES}")]
    TooManyAttributes,
    #[error("there are more elements than the limit of {MAX_ELEMENTS}, or 4 GiB of them")]
    TooManyElements,
    #[error("the namespaces in scope exceed the limit of {MAX_NAMESPACES}, or {MAX_NAMESPACE_BYTES} bytes")]
    TooManyNamespaces,
}

/// Returns the elements in document order, and the namespace names that they refer to by index.
pub fn scan(text: &str) -> Result<(Vec<Node>, Vec<String>), Error> {
    let mut scanner = Scanner::default();
    match scanner.run(text) {
        Ok(()) => {
            let mut names = vec![String::new(); scanner.names.len()];
            scanner.names.into_iter().for_each(|(name, index)| names[index as usize] = name);
            Ok((scanner.nodes, names))
        }
        Err(rule) => {
            let before = &text[..text.floor_char_boundary(scanner.at)];
            let line = before.rsplit('\n').next().unwrap_or_default();
            Err(Error { rule, line: before.matches('\n').count() + 1, column: line.chars().count() + 1 })
        }
    }
}

#[derive(Default)]
struct Scanner<'a> {
    /// Where the current event begins.
    at: usize,
    nodes: Vec<Node>,
    /// The open elements, each with the number of bindings outside it.
    open: Vec<(usize, usize)>,
    bindings: Vec<Binding<'a>>,
    names: HashMap<String, u32>,
    attributes: Vec<(&'a str, &'a str)>,
}

struct Binding<'a> {
    prefix: &'a str,
    raw: &'a str,
    name: u32,
}

impl<'a> Scanner<'a> {
    fn run(&mut self, text: &'a str) -> Result<(), Rule> {
        if u32::try_from(text.len()).is_err() {
            return Err(Rule::TooManyElements);
        }
        if let Some(at) = syntax::forbidden_char(text) {
            self.at = at;
            return Err(Rule::Character);
        }
        // The reader would skip it, and its offsets would then be off.
        if text.starts_with('\u{FEFF}') {
            return Err(Rule::OutsideRoot);
        }
        self.bind("", "", "");
        self.bind("xml", ns::XML, ns::XML);
        let mut reader = Reader::from_str(text);
        reader.config_mut().check_comments = true;
        loop {
            let event = reader.read_event().map_err(broken_rule)?;
            let end = reader.buffer_position() as usize;
            let raw = text.get(self.at..end).ok_or(Rule::Markup)?;
            let outside = self.open.is_empty();
            match event {
                Event::Start(tag) => self.start(&tag, raw)?,
                Event::Empty(tag) => {
                    self.start(&tag, raw)?;
                    self.end(end, end)?;
                }
                Event::End(_) => self.end(self.at, end)?,
                Event::Text(_) if raw.trim_ascii_start().is_empty() => {}
                Event::Text(_) | Event::CData(_) | Event::GeneralRef(_) if outside => {
                    return Err(Rule::OutsideRoot);
                }
                Event::Text(_) if raw.contains(']') && raw.contains("]]>") => return Err(Rule::Markup),
                Event::Text(_) | Event::CData(_) | Event::Comment(_) => {}
                Event::GeneralRef(name) => drop(syntax::reference(&name)?),
                Event::Decl(content) => {
                    if self.at != 0 || !content.strip_prefix("xml").is_some_and(syntax::is_declaration) {
                        return Err(Rule::Declaration);
                    }
                }
                Event::PI(pi) => {
                    if !syntax::is_ncname(pi.target()) || pi.target().eq_ignore_ascii_case("xml") {
                        return Err(Rule::Name);
                    }
                }
                Event::DocType(_) => return Err(Rule::Doctype),
                Event::Eof if outside && !self.nodes.is_empty() => return Ok(()),
                Event::Eof => return Err(Rule::Unclosed),
            }
            self.at = end;
        }
    }

    fn start(&mut self, tag: &BytesStart<'_>, raw: &'a str) -> Result<(), Rule> {
        match (self.open.len(), self.nodes.len()) {
            (0, 1..) => return Err(Rule::OutsideRoot),
            (MAX_DEPTH, _) => return Err(Rule::TooDeep),
            (_, MAX_ELEMENTS) => return Err(Rule::TooManyElements),
            _ => {}
        }
        let inner = raw.get(1..=tag.len()).ok_or(Rule::Markup)?;
        let (name, rest) = inner.split_at(inner.len() - tag.attributes_raw().len());
        let (prefix, local) = syntax::qname(name)?;
        let parent = self.open.last().map_or(0, |&(index, _)| index);
        self.open.push((self.nodes.len(), self.bindings.len()));
        self.check_attributes(rest)?;
        let name_end = self.at + 1 + name.len();
        self.nodes.push(Node {
            start: self.at as u32,
            local: (name_end - local.len()) as u32,
            name_end: name_end as u32,
            content: (self.at + raw.len()) as u32,
            namespace: self.binding(prefix).ok_or(Rule::UndeclaredPrefix)?.name,
            parent: parent as u32,
            ..Node::default()
        });
        Ok(())
    }

    fn end(&mut self, content_end: usize, end: usize) -> Result<(), Rule> {
        let (index, bindings) = self.open.pop().ok_or(Rule::EndTag)?;
        self.bindings.truncate(bindings);
        let next = self.nodes.len() as u32;
        let node = &mut self.nodes[index];
        (node.content_end, node.end, node.next) = (content_end as u32, end as u32, next);
        Ok(())
    }

    fn check_attributes(&mut self, text: &'a str) -> Result<(), Rule> {
        self.attributes.clear();
        for attribute in syntax::attributes(text) {
            let attribute = attribute?;
            let name = syntax::qname(attribute.name)?;
            if self.attributes.len() == MAX_ATTRIBUTES {
                return Err(Rule::TooManyAttributes);
            }
            if self.attributes.contains(&name) {
                return Err(Rule::DuplicateAttribute);
            }
            self.attributes.push(name);
            match attribute.declares() {
                Some(prefix) => self.declare(prefix, attribute)?,
                None => drop(attribute.value()?),
            }
        }
        // Two prefixes may stand for one namespace (Namespaces in XML, 6.3).
        let mut expanded = Vec::new();
        for &(prefix, local) in self.attributes.iter().filter(|(prefix, _)| !matches!(*prefix, "" | "xmlns"))
        {
            let name = (self.binding(prefix).ok_or(Rule::UndeclaredPrefix)?.name, local);
            if expanded.contains(&name) {
                return Err(Rule::DuplicateAttribute);
            }
            expanded.push(name);
        }
        Ok(())
    }

    fn declare(&mut self, prefix: &'a str, attribute: Attribute<'a>) -> Result<(), Rule> {
        // Some stacks repeat one declaration on every element.
        if self.binding(prefix).is_some_and(|known| known.raw == attribute.raw) {
            return Ok(());
        }
        let name = attribute.value()?;
        let reserved = prefix == "xmlns" || name == ns::XMLNS || (prefix == "xml") != (name == ns::XML);
        if reserved || (name.is_empty() && !prefix.is_empty()) {
            return Err(Rule::NamespaceDeclaration);
        }
        self.bind(prefix, attribute.raw, &name);
        let bytes: usize = self.bindings.iter().map(|b| b.prefix.len() + b.raw.len()).sum();
        if self.bindings.len() > MAX_NAMESPACES || bytes > MAX_NAMESPACE_BYTES {
            return Err(Rule::TooManyNamespaces);
        }
        Ok(())
    }

    fn bind(&mut self, prefix: &'a str, raw: &'a str, name: &str) {
        let fresh = self.names.len() as u32;
        let name = match self.names.get(name) {
            Some(&known) => known,
            None => *self.names.entry(name.to_owned()).or_insert(fresh),
        };
        self.bindings.push(Binding { prefix, raw, name });
    }

    fn binding(&self, prefix: &str) -> Option<&Binding<'a>> {
        self.bindings.iter().rev().find(|binding| binding.prefix == prefix)
    }
}

fn broken_rule(error: quick_xml::Error) -> Rule {
    use IllFormedError::{MismatchedEndTag, UnclosedReference, UnmatchedEndTag};
    match error {
        quick_xml::Error::IllFormed(MismatchedEndTag { .. } | UnmatchedEndTag(_)) => Rule::EndTag,
        quick_xml::Error::IllFormed(UnclosedReference) => Rule::Reference,
        _ => Rule::Markup,
    }
}
