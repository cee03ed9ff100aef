//! Checks the structure of a message, and says what is wrong with it.

use soap::xml::Element;

/// Why a well-formed body is not the message that it should be.
///
/// It quotes no values, so it is safe to log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    /// Another element stands in the place of the expected one.
    #[error("expected {expected}, but found {found}")]
    WrongElement {
        /// The expected element, as `{namespace}name`.
        expected: String,
        /// The element that is there, as `{namespace}name`.
        found: String,
    },
    /// A required child or attribute is absent or empty.
    #[error("{parent} has no {name}")]
    Missing {
        /// The name of the element that lacks it.
        parent: String,
        /// The name of the child or attribute.
        name: &'static str,
    },
    /// A child that may occur once occurs more often.
    #[error("{parent} has more than one {name}")]
    Repeated {
        /// The name of the element that holds the children.
        parent: String,
        /// The name of the child.
        name: &'static str,
    },
    /// An element has a child that is not allowed there.
    #[error("{parent} may not hold {found}")]
    Unexpected {
        /// The name of the element that holds the child.
        parent: String,
        /// The child, as `{namespace}name`.
        found: String,
    },
    /// The text of an element is too long.
    #[error("{name} is longer than {limit} characters")]
    TooLong {
        /// The name of the element.
        name: &'static str,
        /// The maximum number of characters.
        limit: usize,
    },
    /// A value is not among those that are allowed.
    #[error("{name} must be {expected}")]
    Value {
        /// The name of the attribute or element.
        name: &'static str,
        /// A description of the allowed values.
        expected: &'static str,
    },
    /// A document has both spellings of HomeCommunityId, and they name different communities.
    #[error("HomeCommunityId and homeCommunityId are both present, and differ")]
    TwoHomes,
    /// A request names more documents than this limit.
    #[error("the request names more documents than the limit of {0}")]
    TooManyDocuments(usize),
}

impl Malformed {
    pub(crate) fn missing(parent: Element<'_>, name: &'static str) -> Self {
        Self::Missing {
            parent: parent.name().to_owned(),
            name,
        }
    }

    pub(crate) fn unexpected(parent: Element<'_>, child: Element<'_>) -> Self {
        Self::Unexpected {
            parent: parent.name().to_owned(),
            found: expanded_name(child),
        }
    }
}

impl From<Malformed> for soap::Fault {
    fn from(error: Malformed) -> Self {
        Self::sender(error)
    }
}

/// Formats an element's name as `{namespace}name`.
fn expanded_name(element: Element<'_>) -> String {
    format!("{{{}}}{}", element.namespace(), element.name())
}

/// Fails unless the element has this namespace and name.
pub(crate) fn expect_element(
    element: Element<'_>,
    namespace: &str,
    name: &str,
) -> Result<(), Malformed> {
    if element.is(namespace, name) {
        return Ok(());
    }
    Err(Malformed::WrongElement {
        expected: format!("{{{namespace}}}{name}"),
        found: expanded_name(element),
    })
}

/// Returns the child with this name, if there is one. Fails if there are several.
pub(crate) fn at_most_one<'a>(
    parent: Element<'a>,
    namespace: &str,
    name: &'static str,
) -> Result<Option<Element<'a>>, Malformed> {
    let mut children = parent.children_named(namespace, name);
    let first = children.next();
    if children.next().is_some() {
        return Err(Malformed::Repeated {
            parent: parent.name().to_owned(),
            name,
        });
    }
    Ok(first)
}

/// Returns the child with this name. Fails if there is none, or several.
pub(crate) fn exactly_one<'a>(
    parent: Element<'a>,
    namespace: &str,
    name: &'static str,
) -> Result<Element<'a>, Malformed> {
    at_most_one(parent, namespace, name)?.ok_or_else(|| Malformed::missing(parent, name))
}

/// Returns an attribute's trimmed value. Fails if it is absent or empty.
pub(crate) fn required_attribute(
    element: Element<'_>,
    name: &'static str,
) -> Result<String, Malformed> {
    element
        .token(name)
        .ok_or_else(|| Malformed::missing(element, name))
}
