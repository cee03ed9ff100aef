//! One pass over a document: checks it, and notes where each element is.
//!
//! Tags and text are read here, since checking what quick-xml returns would read them twice.
//! Comments, CDATA sections and processing instructions are left to it.

mod recurrence;

use std::collections::HashMap;

use memchr::memchr3;
use quick_xml::Reader;
use quick_xml::events::Event;

use self::recurrence::{Recent, Seen};
use super::rule::*;
use super::syntax::{self, same};
use super::tree::{Binding, Index, Node};
use crate::ns;

/// Its elements down to `spliced_depth` may be spliced, so what they inherit is limited.
pub fn scan(text: &str, spliced_depth: usize) -> Result<Index, Error> {
    let mut scanner = Scanner {
        text,
        spliced_depth,
        ..Scanner::default()
    };
    scanner
        .run()
        .map_err(|rule| Error::at(text, scanner.at, rule))?;
    let mut namespaces = vec![String::new(); scanner.namespaces.len()];
    scanner
        .namespaces
        .into_iter()
        .for_each(|(name, index)| namespaces[index as usize] = name);
    Ok(Index {
        nodes: scanner.nodes,
        bindings: scanner.bindings,
        namespaces,
    })
}

#[derive(Default)]
struct Scanner<'a> {
    text: &'a str,
    /// Where the piece that is being read begins.
    at: usize,
    nodes: Vec<Node>,
    bindings: Vec<Binding>,
    namespaces: HashMap<String, u32>,
    /// The open elements.
    open: Vec<u32>,
    /// The innermost binding.
    scope: u32,
    /// The prefixes and local names of the attributes of one tag.
    attributes: Vec<(&'a str, &'a str)>,
    spliced_depth: usize,
    inherited: usize,
    recent: Recent,
}

impl<'a> Scanner<'a> {
    fn run(&mut self) -> Result<(), Rule> {
        let bytes = self.text.as_bytes();
        if u32::try_from(bytes.len()).is_err() {
            return Err(Rule::TooManyElements);
        }
        if let Some(at) = syntax::forbidden_char(self.text) {
            self.at = at;
            return Err(Rule::Character);
        }
        self.nodes.reserve(bytes.len().min(1 << 20) / 100);
        // The root of every chain of bindings: no default namespace.
        self.bindings.push(Binding::default());
        self.namespaces
            .extend([(String::new(), 0), (ns::XML.to_owned(), Binding::XML)]);
        loop {
            let outside = self.open.is_empty();
            self.at = self.skip_space(self.at);
            if !outside && bytes.get(self.at) != Some(&b'<') {
                self.at = memchr3(b'<', b'&', b']', &bytes[self.at..])
                    .map_or(bytes.len(), |n| self.at + n);
            }
            self.at = match &bytes[self.at..] {
                [] if outside && !self.nodes.is_empty() => return Ok(()),
                [] => return Err(Rule::Unclosed),
                [b'<', b'/', ..] => self.end_tag()?,
                [b'<', b'!' | b'?', ..] => self.other_markup()?,
                [b'<', ..] => self.start_tag()?,
                _ if outside => return Err(Rule::OutsideRoot),
                [b'&', ..] => self.reference(self.at)?,
                [b']', b']', b'>', ..] => return Err(Rule::Markup),
                _ => self.at + 1,
            };
        }
    }

    fn skip_space(&self, from: usize) -> usize {
        // The other control characters have been ruled out. Indentation is long, so eight bytes at a time.
        const EACH: u64 = u64::MAX / 0xFF;
        let (bytes, mut at) = (self.text.as_bytes(), from);
        while let Some(word) = bytes[at..].first_chunk().copied().map(u64::from_le_bytes) {
            match (((word & (0x7F * EACH)) + (0x7F - u64::from(b' ')) * EACH) | word)
                & (0x80 * EACH)
            {
                0 => at += 8,
                others => return at + others.trailing_zeros() as usize / 8,
            }
        }
        at + bytes[at..].iter().take_while(|&&b| b <= b' ').count()
    }

    /// Like each of those that follow, it returns where what it has read ends.
    fn reference(&self, at: usize) -> Result<usize, Rule> {
        let end = at
            + self.text[at..]
                .bytes()
                .position(|b| b == b';')
                .ok_or(Rule::Reference)?;
        syntax::reference(&self.text[at + 1..end]).map(|_| end + 1)
    }

    fn start_tag(&mut self) -> Result<usize, Rule> {
        match (self.open.len(), self.nodes.len()) {
            (0, 1..) => return Err(Rule::OutsideRoot),
            (MAX_DEPTH, _) => return Err(Rule::TooDeep),
            (_, MAX_ELEMENTS) => return Err(Rule::TooManyElements),
            _ => {}
        }
        self.count_inherited()?;
        let node = match self.recall() {
            Seen::Element(end) => return Ok(end),
            Seen::StartTag(node) => node,
            Seen::Nothing => self.check_start_tag()?,
        };
        let (content, parent) = (
            node.content as usize,
            self.open.last().copied().unwrap_or_default(),
        );
        self.open.push(self.nodes.len() as u32);
        self.nodes.push(Node { parent, ..node });
        if self.text.as_bytes()[content - 2] == b'/' {
            self.close(content, content);
        }
        Ok(content)
    }

    fn check_start_tag(&mut self) -> Result<Node, Rule> {
        let (name_end, prefix, local) = self.name(self.at + 1)?;
        self.attributes.clear();
        let mut at = name_end;
        let content = loop {
            let next = self.skip_space(at);
            at = match &self.text.as_bytes()[next..] {
                [b'>', ..] => break next + 1,
                [b'/', b'>', ..] => break next + 2,
                [] | [b'/', ..] => return Err(Rule::Markup),
                _ if next == at => return Err(Rule::Attribute),
                _ => self.attribute(next)?,
            };
        };
        self.check_expanded_names()?;
        Ok(Node {
            start: self.at as u32,
            local: (name_end - local.len()) as u32,
            name_end: name_end as u32,
            content: content as u32,
            namespace: self.namespace(prefix)?,
            scope: self.scope,
            ..Node::default()
        })
    }

    fn end_tag(&mut self) -> Result<usize, Rule> {
        let (bytes, open) = (self.text.as_bytes(), self.open.last().ok_or(Rule::EndTag)?);
        let node = &self.nodes[*open as usize];
        let name = &bytes[node.start as usize + 1..node.name_end as usize];
        if !bytes[self.at + 2..].starts_with(name) {
            return Err(Rule::EndTag);
        }
        let last = self.skip_space(self.at + 2 + name.len());
        if bytes.get(last) != Some(&b'>') {
            return Err(Rule::EndTag);
        }
        self.close(self.at, last + 1);
        Ok(last + 1)
    }

    fn close(&mut self, content_end: usize, end: usize) {
        let next = self.nodes.len() as u32;
        let node = &mut self.nodes[self.open.pop().unwrap_or_default() as usize];
        (node.content_end, node.end, node.next) = (content_end as u32, end as u32, next);
        let parent = node.parent as usize;
        self.scope = self.nodes[parent].scope;
    }

    fn other_markup(&self) -> Result<usize, Rule> {
        if self.text.as_bytes()[self.at..]
            .get(..9)
            .is_some_and(|it| it.eq_ignore_ascii_case(b"<!DOCTYPE"))
        {
            return Err(Rule::Doctype);
        }
        let mut reader = Reader::from_str(&self.text[self.at..]);
        reader.config_mut().check_comments = true;
        match reader.read_event() {
            Ok(Event::CData(_)) if self.open.is_empty() => return Err(Rule::OutsideRoot),
            Ok(Event::CData(_) | Event::Comment(_)) => {}
            Ok(Event::Decl(content)) => {
                if self.at != 0
                    || !content
                        .strip_prefix("xml")
                        .is_some_and(syntax::is_declaration)
                {
                    return Err(Rule::Declaration);
                }
            }
            Ok(Event::PI(pi)) => {
                if !syntax::is_ncname(pi.target()) || pi.target().eq_ignore_ascii_case("xml") {
                    return Err(Rule::Name);
                }
            }
            _ => return Err(Rule::Markup),
        }
        Ok(self.at + reader.buffer_position() as usize)
    }

    /// Where the QName ends, its prefix, and its local part.
    #[inline(always)]
    fn name(&self, from: usize) -> Result<(usize, &'a str, &'a str), Rule> {
        let (prefix, local) = syntax::leading_qname(&self.text[from..])?;
        Ok((
            from + prefix.len() + usize::from(!prefix.is_empty()) + local.len(),
            prefix,
            local,
        ))
    }

    fn attribute(&mut self, from: usize) -> Result<usize, Rule> {
        let (bytes, (name_end, prefix, local)) = (self.text.as_bytes(), self.name(from)?);
        if self.attributes.len() == MAX_ATTRIBUTES {
            return Err(Rule::TooManyAttributes);
        }
        if self
            .attributes
            .iter()
            .any(|&(their_prefix, theirs)| same(theirs, local) && same(their_prefix, prefix))
        {
            return Err(Rule::DuplicateAttribute);
        }
        self.attributes.push((prefix, local));

        let equals = Some(self.skip_space(name_end)).filter(|&at| bytes.get(at) == Some(&b'='));
        let value = self.skip_space(equals.ok_or(Rule::Attribute)? + 1) + 1;
        let Some(&quote @ (b'"' | b'\'')) = bytes.get(value - 1) else {
            return Err(Rule::Attribute);
        };
        let declares = match prefix.is_empty() {
            true => (local == "xmlns").then_some(prefix),
            false => (prefix == "xmlns").then_some(local),
        };
        // Some stacks repeat one declaration on every element. `declare` would ignore it, at more cost.
        if let Some(known) = declares
            .and_then(|prefix| self.binding(prefix))
            .filter(|known| known.count > 0)
        {
            let quoted = &bytes[known.value[0] as usize - 1..known.value[1] as usize + 1];
            if bytes[value - 1..].starts_with(quoted) {
                return Ok(value - 1 + quoted.len());
            }
        }
        let mut end = value;
        loop {
            end += memchr3(quote, b'<', b'&', &bytes[end..]).ok_or(Rule::Markup)?;
            match bytes[end] {
                b'<' => return Err(Rule::Attribute),
                b'&' => end = self.reference(end)?,
                _ => break,
            }
        }
        if declares.is_some() {
            let [name, value] =
                [[from, name_end], [value, end]].map(|range| range.map(|at| at as u32));
            self.declare(Binding {
                name,
                value,
                ..Binding::default()
            })?;
        }
        Ok(end + 1)
    }

    fn declare(&mut self, binding: Binding) -> Result<(), Rule> {
        let (prefix, name) = (
            binding.prefix(self.text),
            binding.written(self.text).value()?,
        );
        let reserved =
            prefix == "xmlns" || name == ns::XMLNS || (prefix == "xml") != (name == ns::XML);
        if reserved || (name.is_empty() && !prefix.is_empty()) {
            return Err(Rule::NamespaceDeclaration);
        }
        // Whatever its quotes, since a fragment changes them and must still be within the limits.
        let written = binding.written(self.text);
        let is_same = |known: &Binding| known.count > 0 && known.written(self.text) == written;
        if self.binding(prefix).is_some_and(is_same) {
            return Ok(());
        }
        // Siblings that declare the same share a scope, so that what recurs in them is recognised.
        let outer = self.bindings[self.scope as usize];
        if is_same(&self.bindings[outer.inner as usize]) {
            self.scope = outer.inner;
            return Ok(());
        }
        let (count, bytes) = (
            outer.count + 1,
            outer
                .bytes
                .saturating_add(prefix.len() as u32 + binding.value[1] - binding.value[0]),
        );
        if count > MAX_NAMESPACES || bytes > MAX_NAMESPACE_BYTES {
            return Err(Rule::TooManyNamespaces);
        }
        let fresh = self.namespaces.len() as u32;
        let namespace = match self.namespaces.get(&*name) {
            Some(&known) => known,
            None => *self.namespaces.entry(name.into_owned()).or_insert(fresh),
        };
        let outer = std::mem::replace(&mut self.scope, self.bindings.len() as u32);
        self.bindings[outer as usize].inner = self.scope;
        self.bindings.push(Binding {
            namespace,
            outer,
            count,
            bytes,
            ..binding
        });
        Ok(())
    }

    #[inline(always)]
    fn binding(&self, prefix: &str) -> Option<&Binding> {
        Binding::chain(&self.bindings, self.scope)
            .find(|binding| same(binding.prefix(self.text), prefix))
    }

    fn namespace(&self, prefix: &str) -> Result<u32, Rule> {
        match (self.binding(prefix), prefix) {
            (Some(binding), _) => Ok(binding.namespace),
            (None, "xml") => Ok(Binding::XML),
            (None, _) => Err(Rule::UndeclaredPrefix),
        }
    }

    /// Two prefixes may stand for one namespace (Namespaces in XML, 6.3).
    fn check_expanded_names(&self) -> Result<(), Rule> {
        let mut expanded = Vec::new();
        for &(prefix, local) in self
            .attributes
            .iter()
            .filter(|(prefix, _)| !prefix.is_empty() && *prefix != "xmlns")
        {
            let name = (self.namespace(prefix)?, local);
            if expanded.contains(&name) {
                return Err(Rule::DuplicateAttribute);
            }
            expanded.push(name);
        }
        Ok(())
    }

    fn count_inherited(&mut self) -> Result<(), Rule> {
        if self.open.len() < self.spliced_depth {
            self.inherited += self.bindings[self.scope as usize].bytes as usize;
            if self.inherited
                > self
                    .text
                    .len()
                    .saturating_mul(MAX_INHERITED_TIMES)
                    .min(MAX_INHERITED)
            {
                return Err(Rule::TooMuchInherited);
            }
        }
        Ok(())
    }
}
