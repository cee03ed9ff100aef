//! Checks a document for well-formedness in one pass, and records where each element is.
//!
//! Tags and text are read here, since checking what quick-xml returns would read them twice.
//! Comments, CDATA sections and processing instructions are left to it.
//!
//! This file has the scanner's state and its main loop. The submodules add the methods for start
//! tags, for namespaces, and for the shortcut through repeated elements. Every method that is named
//! `read_…` returns the offset just after what it has read.

mod namespaces;
mod recurrence;
mod start_tag;

use std::collections::HashMap;

use memchr::memchr3;
use quick_xml::Reader;
use quick_xml::events::Event;

use self::recurrence::{Recent, Recognised};
use super::index::{Binding, Index, NO_NAMESPACE, Node, XML_NAMESPACE};
use super::syntax::{self, QName};
use crate::ns;
use crate::xml_rules::{Error, MAX_DEPTH, MAX_ELEMENTS, Rule};

/// Checks and indexes a document.
///
/// Elements down to `spliced_depth` may later be spliced, so the namespace declarations that they
/// inherit are limited.
pub fn scan(text: &str, spliced_depth: usize) -> Result<Index, Error> {
    let mut scanner = Scanner {
        text,
        spliced_depth,
        ..Scanner::default()
    };
    match scanner.run() {
        Ok(()) => Ok(scanner.into_index()),
        Err(rule) => Err(Error::at(text, scanner.position, rule)),
    }
}

#[derive(Default)]
struct Scanner<'a> {
    text: &'a str,
    /// Where the tag, reference or other item that is being read begins. An error points here.
    position: usize,
    nodes: Vec<Node>,
    bindings: Vec<Binding>,
    /// The index that each namespace name has been given.
    namespaces: HashMap<String, u32>,
    /// The indexes of the open elements, outermost first.
    open: Vec<u32>,
    /// The index of the innermost binding.
    scope: u32,
    /// The names of the attributes of the current start tag.
    attributes: Vec<QName<'a>>,
    spliced_depth: usize,
    /// The size of the declarations that the elements down to `spliced_depth` inherit, in total.
    inherited_bytes: usize,
    recent: Recent,
}

impl Scanner<'_> {
    fn run(&mut self) -> Result<(), Rule> {
        self.check_characters()?;
        self.prepare_tables();
        let bytes = self.text.as_bytes();
        loop {
            let outside_root = self.open.is_empty();
            self.position = self.skip_space(self.position);
            if !outside_root && bytes.get(self.position) != Some(&b'<') {
                self.position = self.skip_plain_text(self.position);
            }
            self.position = match &bytes[self.position..] {
                [] if outside_root && !self.nodes.is_empty() => return Ok(()),
                [] => return Err(Rule::Unclosed),
                [b'<', b'/', ..] => self.read_end_tag()?,
                [b'<', b'!' | b'?', ..] => self.read_other_markup()?,
                [b'<', ..] => self.read_element_start()?,
                _ if outside_root => return Err(Rule::OutsideRoot),
                [b'&', ..] => self.read_reference(self.position)?,
                [b']', b']', b'>', ..] => return Err(Rule::Markup),
                // Any other `]` is ordinary text.
                _ => self.position + 1,
            };
        }
    }

    /// Checks that offsets fit in a `u32`, and that XML allows every character of the text.
    fn check_characters(&mut self) -> Result<(), Rule> {
        if u32::try_from(self.text.len()).is_err() {
            return Err(Rule::TooManyElements);
        }
        if let Some(offset) = syntax::find_forbidden_char(self.text) {
            self.position = offset;
            return Err(Rule::Character);
        }
        Ok(())
    }

    /// Reserves room for the nodes, and adds the implicit binding and namespaces.
    fn prepare_tables(&mut self) {
        const BYTES_PER_ELEMENT: usize = 100;
        const MAX_BYTES_RESERVED_FOR: usize = 1024 * 1024;
        let expected_elements = self.text.len().min(MAX_BYTES_RESERVED_FOR) / BYTES_PER_ELEMENT;
        self.nodes.reserve(expected_elements);
        self.bindings.push(Binding::default());
        self.namespaces.insert(String::new(), NO_NAMESPACE);
        self.namespaces.insert(ns::XML.to_owned(), XML_NAMESPACE);
    }

    fn into_index(self) -> Index {
        let mut namespaces = vec![String::new(); self.namespaces.len()];
        for (name, index) in self.namespaces {
            namespaces[index as usize] = name;
        }
        Index {
            nodes: self.nodes,
            bindings: self.bindings,
            namespaces,
        }
    }

    /// Returns the offset of the first byte at or after `from` that is not white space.
    ///
    /// Every byte up to the space counts as white space, since the other control characters have
    /// been ruled out. Indentation is long, so this tests eight bytes at a time.
    fn skip_space(&self, from: usize) -> usize {
        let bytes = self.text.as_bytes();
        let mut offset = from;
        while let Some(word) = bytes[offset..].first_chunk() {
            let marks = mark_bytes_above_space(u64::from_le_bytes(*word));
            if marks != 0 {
                return offset + marks.trailing_zeros() as usize / 8;
            }
            offset += 8;
        }
        offset + bytes[offset..].iter().take_while(|&&b| b <= b' ').count()
    }

    /// Returns the offset of the next byte that may begin markup, a reference or `]]>`.
    fn skip_plain_text(&self, from: usize) -> usize {
        match memchr3(b'<', b'&', b']', &self.text.as_bytes()[from..]) {
            Some(length) => from + length,
            None => self.text.len(),
        }
    }

    /// Reads the entity or character reference whose `&` is at `start`.
    fn read_reference(&self, start: usize) -> Result<usize, Rule> {
        let length = self.text[start..].bytes().position(|b| b == b';');
        let semicolon = start + length.ok_or(Rule::Reference)?;
        syntax::resolve_reference(&self.text[start + 1..semicolon])?;
        Ok(semicolon + 1)
    }

    /// Reads a start tag or an empty-element tag, or the whole element if it repeats an earlier one.
    fn read_element_start(&mut self) -> Result<usize, Rule> {
        self.check_element_allowed()?;
        self.count_inherited()?;
        let mut node = match self.recognise() {
            Recognised::Element { end } => return Ok(end),
            Recognised::StartTag(node) => node,
            Recognised::Nothing => self.check_start_tag()?,
        };
        node.parent = self.open.last().copied().unwrap_or_default();
        self.open.push(self.nodes.len() as u32);
        self.nodes.push(node);

        let tag_end = node.content_start as usize;
        let is_empty_element = self.text.as_bytes()[tag_end - "/>".len()] == b'/';
        if is_empty_element {
            self.close_element(tag_end, tag_end);
        }
        Ok(tag_end)
    }

    /// Checks that another element may begin here.
    fn check_element_allowed(&self) -> Result<(), Rule> {
        if self.open.is_empty() && !self.nodes.is_empty() {
            return Err(Rule::OutsideRoot);
        }
        if self.open.len() == MAX_DEPTH {
            return Err(Rule::TooDeep);
        }
        if self.nodes.len() == MAX_ELEMENTS {
            return Err(Rule::TooManyElements);
        }
        Ok(())
    }

    fn read_end_tag(&mut self) -> Result<usize, Rule> {
        let bytes = self.text.as_bytes();
        let innermost = *self.open.last().ok_or(Rule::EndTag)?;
        let node = &self.nodes[innermost as usize];
        let expected_name = &bytes[node.start as usize + 1..node.name_end as usize];
        let name_start = self.position + "</".len();
        if !bytes[name_start..].starts_with(expected_name) {
            return Err(Rule::EndTag);
        }
        let bracket = self.skip_space(name_start + expected_name.len());
        if bytes.get(bracket) != Some(&b'>') {
            return Err(Rule::EndTag);
        }
        self.close_element(self.position, bracket + 1);
        Ok(bracket + 1)
    }

    /// Completes the node of the innermost open element, and returns to its parent's scope.
    fn close_element(&mut self, content_end: usize, end: usize) {
        let subtree_end = self.nodes.len() as u32;
        let innermost = self.open.pop().unwrap_or_default();
        let node = &mut self.nodes[innermost as usize];
        node.content_end = content_end as u32;
        node.end = end as u32;
        node.subtree_end = subtree_end;
        let parent = node.parent as usize;
        self.scope = self.nodes[parent].scope;
    }

    /// Reads a comment, a CDATA section, a processing instruction or the XML declaration.
    fn read_other_markup(&self) -> Result<usize, Rule> {
        const DOCTYPE: &[u8] = b"<!DOCTYPE";
        let rest = &self.text[self.position..];
        if let Some(keyword) = rest.as_bytes().get(..DOCTYPE.len())
            && keyword.eq_ignore_ascii_case(DOCTYPE)
        {
            return Err(Rule::Doctype);
        }
        let mut reader = Reader::from_str(rest);
        reader.config_mut().check_comments = true;
        match reader.read_event() {
            Ok(Event::CData(_)) if self.open.is_empty() => return Err(Rule::OutsideRoot),
            Ok(Event::CData(_) | Event::Comment(_)) => {}
            Ok(Event::Decl(content)) => {
                let attributes = content.strip_prefix("xml");
                if self.position != 0 || !attributes.is_some_and(syntax::is_xml_declaration) {
                    return Err(Rule::Declaration);
                }
            }
            Ok(Event::PI(instruction)) => {
                let target = instruction.target();
                if !syntax::is_ncname(target) || target.eq_ignore_ascii_case("xml") {
                    return Err(Rule::Name);
                }
            }
            _ => return Err(Rule::Markup),
        }
        Ok(self.position + reader.buffer_position() as usize)
    }
}

/// Returns a word that has only the top bit set of each byte of `word` that is greater than a space.
#[inline(always)]
fn mark_bytes_above_space(word: u64) -> u64 {
    const LOW_BITS: u64 = u64::from_le_bytes([0x7F; 8]);
    const TOP_BITS: u64 = u64::from_le_bytes([0x80; 8]);
    const HEADROOM: u64 = u64::from_le_bytes([0x7F - b' '; 8]);
    // The sum carries into a byte's top bit, and no further, if its low bits exceed a space.
    let ascii_above_space = (word & LOW_BITS) + HEADROOM;
    // A byte beyond ASCII has its top bit set already.
    (ascii_above_space | word) & TOP_BITS
}
