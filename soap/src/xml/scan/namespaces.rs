//! Keeps track of the namespace declarations in scope, and of the limits on them.

use std::borrow::Cow;

use super::Scanner;
use crate::ns;
use crate::xml::index::{Binding, Span, XML_NAMESPACE};
use crate::xml::syntax::{Attribute, same_name};
use crate::xml_rules::{
    MAX_INHERITED, MAX_INHERITED_TIMES, MAX_NAMESPACE_BYTES, MAX_NAMESPACES, Rule,
};

impl Scanner<'_> {
    /// Brings the declaration with this attribute name and value into scope.
    pub(super) fn declare(&mut self, name: Span, value: Span) -> Result<(), Rule> {
        let mut binding = Binding {
            name,
            value,
            ..Binding::default()
        };
        let prefix = binding.prefix(self.text);
        let declaration = binding.attribute(self.text);
        let namespace = declaration.value()?;
        check_declaration(prefix, &namespace)?;

        if let Some(known) = self.find_binding(prefix)
            && self.is_same_declaration(known, declaration)
        {
            return Ok(());
        }
        // Siblings that declare the same share a scope, so that what recurs in them is recognised.
        let outer = self.bindings[self.scope as usize];
        if self.is_same_declaration(&self.bindings[outer.latest_inner as usize], declaration) {
            self.scope = outer.latest_inner;
            return Ok(());
        }

        let size = prefix.len() as u32 + value.len();
        binding.count_in_scope = outer.count_in_scope + 1;
        binding.bytes_in_scope = outer.bytes_in_scope.saturating_add(size);
        if binding.count_in_scope > MAX_NAMESPACES || binding.bytes_in_scope > MAX_NAMESPACE_BYTES {
            return Err(Rule::TooManyNamespaces);
        }
        binding.namespace = self.intern_namespace(namespace);
        binding.outer = self.scope;

        self.scope = self.bindings.len() as u32;
        self.bindings[binding.outer as usize].latest_inner = self.scope;
        self.bindings.push(binding);
        Ok(())
    }

    /// Whether a binding was written as `declaration` is, apart from its quotes.
    ///
    /// Quotes must not count, since a fragment changes them and must still be within the limits.
    fn is_same_declaration(&self, known: &Binding, declaration: Attribute<'_>) -> bool {
        known.is_written() && known.attribute(self.text) == declaration
    }

    /// Returns the index of a namespace name, and gives it one if it is new.
    fn intern_namespace(&mut self, name: Cow<'_, str>) -> u32 {
        if let Some(&index) = self.namespaces.get(&*name) {
            return index;
        }
        let index = self.namespaces.len() as u32;
        self.namespaces.insert(name.into_owned(), index);
        index
    }

    /// Returns the innermost binding of a prefix.
    #[inline(always)]
    pub(super) fn find_binding(&self, prefix: &str) -> Option<&Binding> {
        Binding::chain(&self.bindings, self.scope)
            .find(|binding| same_name(binding.prefix(self.text), prefix))
    }

    /// Returns the index of the namespace that a prefix stands for here.
    pub(super) fn resolve_prefix(&self, prefix: &str) -> Result<u32, Rule> {
        match self.find_binding(prefix) {
            Some(binding) => Ok(binding.namespace),
            None if prefix == "xml" => Ok(XML_NAMESPACE),
            None => Err(Rule::UndeclaredPrefix),
        }
    }

    /// Counts the declarations that the element which begins here would repeat if it were spliced.
    pub(super) fn count_inherited(&mut self) -> Result<(), Rule> {
        if self.open.len() >= self.spliced_depth {
            return Ok(());
        }
        self.inherited_bytes += self.bindings[self.scope as usize].bytes_in_scope as usize;
        let relative_limit = self.text.len().saturating_mul(MAX_INHERITED_TIMES);
        if self.inherited_bytes > relative_limit.min(MAX_INHERITED) {
            return Err(Rule::TooMuchInherited);
        }
        Ok(())
    }
}

/// Refuses a declaration that misuses `xml` or `xmlns`, or binds a prefix to the empty name.
fn check_declaration(prefix: &str, namespace: &str) -> Result<(), Rule> {
    let misuses_xmlns = prefix == "xmlns" || namespace == ns::XMLNS;
    let misuses_xml = (prefix == "xml") != (namespace == ns::XML);
    let undeclares_prefix = namespace.is_empty() && !prefix.is_empty();
    if misuses_xmlns || misuses_xml || undeclares_prefix {
        return Err(Rule::NamespaceDeclaration);
    }
    Ok(())
}
