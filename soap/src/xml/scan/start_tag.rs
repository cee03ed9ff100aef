//! Checks a start tag and its attributes (XML 1.0, 3.1).

use memchr::memchr3;

use super::Scanner;
use crate::xml::index::{Node, Span};
use crate::xml::syntax::{self, QName};
use crate::xml_rules::{MAX_ATTRIBUTES, Rule};

impl<'a> Scanner<'a> {
    /// Checks the start tag at the current position, and brings its declarations into scope.
    ///
    /// The node that is returned still lacks its parent and its end.
    pub(super) fn check_start_tag(&mut self) -> Result<Node, Rule> {
        let name_start = self.position + 1;
        let name = syntax::leading_qname(&self.text[name_start..])?;
        let name_end = name_start + name.len();
        let tag_end = self.read_attributes(name_end)?;
        self.check_expanded_names()?;
        Ok(Node {
            start: self.position as u32,
            local_start: (name_end - name.local.len()) as u32,
            name_end: name_end as u32,
            content_start: tag_end as u32,
            namespace: self.resolve_prefix(name.prefix)?,
            scope: self.scope,
            ..Node::default()
        })
    }

    /// Reads what follows the tag's name, including the closing `>` or `/>`.
    fn read_attributes(&mut self, name_end: usize) -> Result<usize, Rule> {
        self.attributes.clear();
        let mut previous_end = name_end;
        loop {
            let next = self.skip_space(previous_end);
            match &self.text.as_bytes()[next..] {
                [b'>', ..] => return Ok(next + 1),
                [b'/', b'>', ..] => return Ok(next + 2),
                [] | [b'/', ..] => return Err(Rule::Markup),
                // White space must come before each attribute.
                _ if next == previous_end => return Err(Rule::Attribute),
                _ => previous_end = self.read_attribute(next)?,
            }
        }
    }

    fn read_attribute(&mut self, start: usize) -> Result<usize, Rule> {
        let name = syntax::leading_qname(&self.text[start..])?;
        let name_end = start + name.len();
        self.add_attribute_name(name)?;

        let opening_quote = self.read_equals_sign(name_end)?;
        let Some(&quote @ (b'"' | b'\'')) = self.text.as_bytes().get(opening_quote) else {
            return Err(Rule::Attribute);
        };
        let declared_prefix = name.declared_prefix();
        if let Some(prefix) = declared_prefix
            && let Some(end) = self.read_repeated_declaration(prefix, opening_quote)
        {
            return Ok(end);
        }

        let value_start = opening_quote + 1;
        let value_end = self.find_closing_quote(value_start, quote)?;
        if declared_prefix.is_some() {
            self.declare(
                Span::new(start, name_end),
                Span::new(value_start, value_end),
            )?;
        }
        Ok(value_end + 1)
    }

    /// Adds a name to the attributes of this tag, unless it is a duplicate or one too many.
    #[inline(always)]
    fn add_attribute_name(&mut self, name: QName<'a>) -> Result<(), Rule> {
        if self.attributes.len() == MAX_ATTRIBUTES {
            return Err(Rule::TooManyAttributes);
        }
        if self.attributes.iter().any(|other| other.is_same(name)) {
            return Err(Rule::DuplicateAttribute);
        }
        self.attributes.push(name);
        Ok(())
    }

    /// Reads `=` and the white space around it.
    #[inline(always)]
    fn read_equals_sign(&self, from: usize) -> Result<usize, Rule> {
        let equals = self.skip_space(from);
        if self.text.as_bytes().get(equals) != Some(&b'=') {
            return Err(Rule::Attribute);
        }
        Ok(self.skip_space(equals + 1))
    }

    /// Reads a declaration's quoted value, if it is byte for byte the one in scope for `prefix`.
    ///
    /// Some stacks repeat one declaration on every element. `declare` would ignore it too, but at
    /// more cost.
    #[inline(always)]
    fn read_repeated_declaration(&self, prefix: &str, opening_quote: usize) -> Option<usize> {
        let known = self.find_binding(prefix)?;
        if !known.is_written() {
            return None;
        }
        let bytes = self.text.as_bytes();
        let quoted = &bytes[known.value.start as usize - 1..known.value.end as usize + 1];
        if !bytes[opening_quote..].starts_with(quoted) {
            return None;
        }
        Some(opening_quote + quoted.len())
    }

    /// Checks an attribute's value, and returns the offset of the quote that ends it.
    #[inline(always)]
    fn find_closing_quote(&self, value_start: usize, quote: u8) -> Result<usize, Rule> {
        let bytes = self.text.as_bytes();
        let mut offset = value_start;
        loop {
            offset += memchr3(quote, b'<', b'&', &bytes[offset..]).ok_or(Rule::Markup)?;
            match bytes[offset] {
                b'<' => return Err(Rule::Attribute),
                b'&' => offset = self.read_reference(offset)?,
                _ => return Ok(offset),
            }
        }
    }

    /// Checks that the attributes' prefixes are declared, and that their expanded names differ.
    ///
    /// Two prefixes may stand for one namespace (Namespaces in XML, 6.3).
    fn check_expanded_names(&self) -> Result<(), Rule> {
        let mut seen = Vec::new();
        for name in &self.attributes {
            if name.prefix.is_empty() || name.prefix == "xmlns" {
                continue;
            }
            let expanded = (self.resolve_prefix(name.prefix)?, name.local);
            if seen.contains(&expanded) {
                return Err(Rule::DuplicateAttribute);
            }
            seen.push(expanded);
        }
        Ok(())
    }
}
