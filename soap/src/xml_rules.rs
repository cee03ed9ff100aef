//! The rules and limits that an XML document must keep, and the error for one that does not.

/// The deepest that elements may nest.
pub const MAX_DEPTH: usize = 100;
/// The most attributes of one element, including namespace declarations.
pub const MAX_ATTRIBUTES: usize = 256;
/// The most elements of one document.
pub const MAX_ELEMENTS: usize = 5_000_000;
/// The most namespace declarations in scope at once.
pub const MAX_NAMESPACES: u32 = 256;
/// The most bytes of prefixes and namespace names in scope at once.
pub const MAX_NAMESPACE_BYTES: u32 = 16 * 1024;
/// The most bytes of declarations that a document's spliceable elements inherit together. A spliced
/// element repeats the declarations that it inherits, so a small message could grow vast.
pub const MAX_INHERITED: usize = 256 * 1024 * 1024;
/// A second limit on the same total, as a multiple of the document's size.
pub const MAX_INHERITED_TIMES: usize = 128;
/// The depth of the deepest elements that are spliced. A registry object lies at this depth of its
/// envelope.
pub const SPLICED_DEPTH: usize = 5;

/// Why a text was refused as XML, and where. It quotes none of the text, so it is safe to log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{rule} (line {line}, column {column})")]
pub struct Error {
    /// The rule that the text breaks.
    pub rule: Rule,
    line: usize,
    column: usize,
}

impl Error {
    /// Makes an error for the line and column of a byte offset.
    pub(crate) fn at(text: &str, offset: usize, rule: Rule) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let line = before.rsplit('\n').next().unwrap_or_default();
        Self {
            rule,
            line: before.matches('\n').count() + 1,
            column: line.chars().count() + 1,
        }
    }
}

/// A rule of well-formedness, or a limit, that a text can break.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rule {
    /// A tag, comment or other markup is malformed or cut off, or text contains `]]>`.
    #[error("markup is malformed or cut off")]
    Markup,
    /// An end tag does not match the innermost open element.
    #[error("an end tag does not match its start tag")]
    EndTag,
    /// The text has no root element, or ends inside it.
    #[error("the text ends before its root element does")]
    Unclosed,
    /// Text or another element stands before or after the root element.
    #[error("there is content outside the root element")]
    OutsideRoot,
    /// The text has a document type declaration, which is never read.
    #[error("a DOCTYPE is not allowed")]
    Doctype,
    /// The XML declaration is malformed, or not at the very start.
    #[error("the XML declaration is malformed or misplaced")]
    Declaration,
    /// The text has a character that XML forbids (XML 1.0, 2.2).
    #[error("a character is not allowed in XML")]
    Character,
    /// An element, attribute or processing instruction has an invalid name.
    #[error("a name is not allowed in XML")]
    Name,
    /// A reference names neither a predefined entity nor an allowed character.
    #[error("an entity or character reference is unknown or malformed; write & as &amp;")]
    Reference,
    /// An attribute lacks its `=`, its quotes or the space before it, or its value contains `<`.
    #[error("an attribute is malformed")]
    Attribute,
    /// Two attributes of an element have the same name, as written or once expanded.
    #[error("an attribute is repeated")]
    DuplicateAttribute,
    /// A name has a prefix that is not in scope.
    #[error("a namespace prefix is not declared")]
    UndeclaredPrefix,
    /// A declaration binds a prefix to the empty name, or misuses `xml` or `xmlns`.
    #[error("a namespace declaration is empty or misuses a reserved name")]
    NamespaceDeclaration,
    /// Elements nest too deeply.
    #[error("elements nest deeper than the limit of {MAX_DEPTH}")]
    TooDeep,
    /// An element has too many attributes.
    #[error("an element has more attributes than the limit of {MAX_ATTRIBUTES}")]
    TooManyAttributes,
    /// The document has too many elements, or too many bytes.
    #[error("there are more elements than the limit of {MAX_ELEMENTS}, or 4 GiB of them")]
    TooManyElements,
    /// The namespace declarations in scope are too many or too large.
    #[error(
        "the namespaces in scope exceed the limit of {MAX_NAMESPACES}, or {MAX_NAMESPACE_BYTES} bytes"
    )]
    TooManyNamespaces,
    /// Splicing the elements would repeat too many bytes of namespace declarations.
    #[error(
        "its objects inherit more namespace declarations than the limit of {MAX_INHERITED_TIMES} times its size, or {MAX_INHERITED} bytes"
    )]
    TooMuchInherited,
}
