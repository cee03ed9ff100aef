//! What the scanner records about a document: where its elements are, and their namespaces.
//!
//! Offsets and indexes are `u32` to keep the tables small. The scanner refuses a text of 4 GiB.

use super::syntax::Attribute;

/// The place of the empty name, which stands for no namespace, in [`Index::namespaces`].
pub const NO_NAMESPACE: u32 = 0;
/// The place in [`Index::namespaces`] of the namespace of `xml`, which needs no declaration.
pub const XML_NAMESPACE: u32 = 1;

/// The result of scanning a document.
#[derive(Debug)]
pub struct Index {
    /// The elements, in document order.
    pub nodes: Vec<Node>,
    /// The namespace declarations. The first is implicit, and says that there is no default
    /// namespace.
    pub bindings: Vec<Binding>,
    /// The distinct namespace names.
    pub namespaces: Vec<String>,
}

/// Where an element is in the text, as byte offsets, and in the tree, as indexes.
///
/// ```text
/// <p:name a="1">content</p:name>
/// |  |   |      |      |        end
/// |  |   |      |      content_end
/// |  |   |      content_start
/// |  |   name_end
/// |  local_start
/// start
/// ```
///
/// For an empty-element tag, `content_start` and `content_end` both equal `end`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Node {
    pub start: u32,
    pub local_start: u32,
    pub name_end: u32,
    pub content_start: u32,
    pub content_end: u32,
    pub end: u32,
    /// The index of the element's namespace name.
    pub namespace: u32,
    /// The index of the innermost binding, which may be one of the element's own.
    pub scope: u32,
    /// The index of the parent's node. The root has 0, its own index.
    pub parent: u32,
    /// The index of the first later node that is not a descendant, or 0 while the element is open.
    pub subtree_end: u32,
}

impl Node {
    /// Whether the scanner has read the element to its end.
    pub fn is_closed(&self) -> bool {
        self.subtree_end != 0
    }

    /// Returns the node for a copy of this element that lies so many bytes and elements further on.
    pub fn shifted(self, bytes: u32, elements: u32) -> Self {
        Self {
            start: self.start + bytes,
            local_start: self.local_start + bytes,
            name_end: self.name_end + bytes,
            content_start: self.content_start + bytes,
            content_end: self.content_end + bytes,
            end: self.end + bytes,
            namespace: self.namespace,
            scope: self.scope,
            parent: self.parent + elements,
            subtree_end: self.subtree_end + elements,
        }
    }
}

/// A range of bytes in the text.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self {
            start: start as u32,
            end: end as u32,
        }
    }

    pub fn len(self) -> u32 {
        self.end - self.start
    }

    fn slice(self, text: &str) -> &str {
        &text[self.start as usize..self.end as usize]
    }
}

/// A namespace declaration, linked to those that are in scope around it.
///
/// A *scope* is the index of a binding, and stands for the whole chain that begins there.
#[derive(Clone, Copy, Debug, Default)]
pub struct Binding {
    /// Where the attribute's name is: `xmlns` or `xmlns:prefix`.
    pub name: Span,
    /// Where the attribute's value is, without its quotes.
    pub value: Span,
    /// The index of the namespace name.
    pub namespace: u32,
    /// The scope in which this declaration was made.
    pub outer: u32,
    /// The latest declaration that was made directly inside this one, or 0.
    pub latest_inner: u32,
    /// The number of declarations in scope, including this one.
    pub count_in_scope: u32,
    /// The size of the prefixes and values of those declarations.
    pub bytes_in_scope: u32,
}

impl Binding {
    /// Returns the bindings of a scope, innermost first. The last is the implicit one.
    pub fn chain(all: &[Self], scope: u32) -> impl Iterator<Item = &Self> {
        std::iter::successors(all.get(scope as usize), |binding| {
            if binding.is_written() {
                Some(&all[binding.outer as usize])
            } else {
                None
            }
        })
    }

    /// Whether the declaration stands in the text, as all but the implicit one do.
    pub fn is_written(&self) -> bool {
        self.count_in_scope > 0
    }

    /// Returns the declared prefix, which is empty for the default namespace.
    pub fn prefix(self, text: &str) -> &str {
        let start = self.name.start as usize + "xmlns:".len();
        text.get(start..self.name.end as usize).unwrap_or_default()
    }

    /// Returns the declaration as it is written.
    pub fn attribute(self, text: &str) -> Attribute<'_> {
        Attribute {
            name: self.name.slice(text),
            raw: self.value.slice(text),
        }
    }
}
