//! The rules and limits that a document must keep.

pub const MAX_DEPTH: usize = 100;
pub const MAX_ATTRIBUTES: usize = 256;
pub const MAX_ELEMENTS: usize = 5_000_000;
pub const MAX_NAMESPACES: u32 = 256;
pub const MAX_NAMESPACE_BYTES: u32 = 16 * 1024;
/// A spliced element repeats the declarations that it inherits, so a small message could grow vast.
pub const MAX_INHERITED: usize = 256 * 1024 * 1024;
pub const MAX_INHERITED_TIMES: usize = 128;
/// Nothing deeper is spliced. A registry object is at this depth of its envelope.
pub const SPLICED_DEPTH: usize = 5;

/// Why a text is not XML that we read, and where. Quotes none of it, so it is safe to log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{rule} (line {line}, column {column})")]
pub struct Error {
    pub rule: Rule,
    line: usize,
    column: usize,
}

impl Error {
    pub(super) fn at(text: &str, offset: usize, rule: Rule) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let line = before.rsplit('\n').next().unwrap_or_default();
        Self {
            rule,
            line: before.matches('\n').count() + 1,
            column: line.chars().count() + 1,
        }
    }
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
    #[error(
        "the namespaces in scope exceed the limit of {MAX_NAMESPACES}, or {MAX_NAMESPACE_BYTES} bytes"
    )]
    TooManyNamespaces,
    #[error(
        "its objects inherit more namespace declarations than the limit of {MAX_INHERITED_TIMES} times its size, or {MAX_INHERITED} bytes"
    )]
    TooMuchInherited,
}
