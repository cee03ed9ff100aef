//! The stored queries, and the grammar of their parameter values (3.18.4.1.2.3).

use crate::{ErrorCode, RegistryError};

/// A stored query of ITI-18 and ITI-38.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StoredQuery {
    /// Finds a patient's DocumentEntries.
    FindDocuments,
    /// Finds a patient's DocumentEntries by their referenceIdList.
    FindDocumentsByReferenceId,
    /// Finds a patient's SubmissionSets.
    FindSubmissionSets,
    /// Finds a patient's Folders.
    FindFolders,
    /// Gets all of a patient's metadata.
    GetAll,
    /// Gets DocumentEntries by their ids.
    GetDocuments,
    /// Gets Folders by their ids.
    GetFolders,
    /// Gets the Associations from or to the given objects.
    GetAssociations,
    /// Gets DocumentEntries and their Associations.
    GetDocumentsAndAssociations,
    /// Gets the SubmissionSets that hold the given objects.
    GetSubmissionSets,
    /// Gets a SubmissionSet and its members.
    GetSubmissionSetAndContents,
    /// Gets a Folder and its members.
    GetFolderAndContents,
    /// Gets the Folders that hold a DocumentEntry.
    GetFoldersForDocument,
    /// Gets the DocumentEntries that Associations join to a given one.
    GetRelatedDocuments,
}

/// The id of each query. [`StoredQuery::id`] relies on the order being that of the variants.
const IDS: [(StoredQuery, &str); 14] = [
    (
        StoredQuery::FindDocuments,
        "urn:uuid:14d4debf-8f97-4251-9a74-a90016b0af0d",
    ),
    (
        StoredQuery::FindDocumentsByReferenceId,
        "urn:uuid:12941a89-e02e-4be5-967c-ce4bfc8fe492",
    ),
    (
        StoredQuery::FindSubmissionSets,
        "urn:uuid:f26abbcb-ac74-4422-8a30-edb644bbc1a9",
    ),
    (
        StoredQuery::FindFolders,
        "urn:uuid:958f3006-baad-4929-a4de-ff1114824431",
    ),
    (
        StoredQuery::GetAll,
        "urn:uuid:10b545ea-725c-446d-9b95-8aeb444eddf3",
    ),
    (
        StoredQuery::GetDocuments,
        "urn:uuid:5c4f972b-d56b-40ac-a5fc-c8ca9b40b9d4",
    ),
    (
        StoredQuery::GetFolders,
        "urn:uuid:5737b14c-8a1a-4539-b659-e03a34a5e1e4",
    ),
    (
        StoredQuery::GetAssociations,
        "urn:uuid:a7ae438b-4bc2-4642-93e9-be891f7bb155",
    ),
    (
        StoredQuery::GetDocumentsAndAssociations,
        "urn:uuid:bab9529a-4a10-40b3-a01f-f68a615d247a",
    ),
    (
        StoredQuery::GetSubmissionSets,
        "urn:uuid:51224314-5390-4169-9b91-b1980040715a",
    ),
    (
        StoredQuery::GetSubmissionSetAndContents,
        "urn:uuid:e8e3cb2c-e39c-46b9-99e4-c12f57260b83",
    ),
    (
        StoredQuery::GetFolderAndContents,
        "urn:uuid:b909a503-523d-4517-8acf-8e5834dfc4c7",
    ),
    (
        StoredQuery::GetFoldersForDocument,
        "urn:uuid:10cae35a-c7f9-4cf5-b61e-fc3278ffb578",
    ),
    (
        StoredQuery::GetRelatedDocuments,
        "urn:uuid:d90e5407-b356-4d91-a89f-873917b4b0e6",
    ),
];

impl StoredQuery {
    pub(crate) fn from_id(id: &str) -> Option<Self> {
        IDS.iter()
            .find(|(_, known)| known.eq_ignore_ascii_case(id))
            .map(|&(query, _)| query)
    }

    /// Returns every stored query.
    pub fn all() -> impl Iterator<Item = Self> {
        IDS.iter().map(|&(query, _)| query)
    }

    /// Returns the UUID that names this query in a request.
    pub fn id(self) -> &'static str {
        let (_, id) = IDS[self as usize];
        id
    }

    /// Returns the name of the parameter that holds the patient id, if this query goes by patient.
    pub fn patient_parameter(self) -> Option<&'static str> {
        match self {
            Self::FindDocuments | Self::FindDocumentsByReferenceId => {
                Some("$XDSDocumentEntryPatientId")
            }
            Self::FindSubmissionSets => Some("$XDSSubmissionSetPatientId"),
            Self::FindFolders => Some("$XDSFolderPatientId"),
            Self::GetAll => Some("$patientId"),
            _ => None,
        }
    }
}

/// Why a stored query cannot be run as it was sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParameterError {
    /// No stored query has this id.
    #[error("the stored query {0} is not known")]
    UnknownQuery(String),
    /// This required parameter is absent.
    #[error("the parameter {0} is required")]
    Missing(String),
    /// This parameter has too many slots or values.
    #[error("the parameter {0} has more slots or values than it takes")]
    Surplus(String),
    /// These parameters exclude each other, and more than one is given.
    #[error("give only one of {0}")]
    Exclusive(String),
    /// A value of this parameter does not follow the grammar.
    #[error("a value of {0} has unbalanced quotes or parentheses; write ('a','b')")]
    Syntax(String),
    /// A value is not of the kind that its parameter takes.
    #[error("a value of {name} is not {expected}")]
    Value {
        /// The parameter's name.
        name: String,
        /// A description of what the parameter takes.
        expected: &'static str,
    },
}

impl From<ParameterError> for RegistryError {
    fn from(error: ParameterError) -> Self {
        let code = match error {
            ParameterError::UnknownQuery(_) => ErrorCode::XDSUnknownStoredQuery,
            ParameterError::Missing(_) => ErrorCode::XDSStoredQueryMissingParam,
            ParameterError::Surplus(_) | ParameterError::Exclusive(_) => {
                ErrorCode::XDSStoredQueryParamNumber
            }
            ParameterError::Syntax(_) | ParameterError::Value { .. } => ErrorCode::XDSRegistryError,
        };
        Self::new(code, error)
    }
}

/// Quotes a string as the value of a query parameter (3.18.4.1.2.3.5).
pub fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// Parses the text of one Value element: a list or a single item, quoted or not.
///
/// Returns `None` if the text does not follow the grammar.
pub fn parse_values(text: &str) -> Option<Vec<String>> {
    let text = text.trim();
    let is_list = text.starts_with('(');
    let mut rest = if is_list {
        text.strip_prefix('(')?.strip_suffix(')')?.trim()
    } else {
        text
    };
    let mut items = Vec::new();
    while let Some(first) = rest.chars().next() {
        let (item, after) = match first {
            '\'' | '"' => split_quoted(&rest[1..], first)?,
            // A comma ends an unquoted item only in a list.
            _ if is_list => split_unquoted(rest, rest.find(',').unwrap_or(rest.len()))?,
            _ => split_unquoted(rest, rest.len())?,
        };
        items.push(item);
        rest = after.trim_start();
        if !rest.is_empty() {
            rest = rest.strip_prefix(',')?.trim_start();
        }
    }
    Some(items)
}

/// Splits `text` into the unquoted item that ends at `end`, and what follows it.
fn split_unquoted(text: &str, end: usize) -> Option<(String, &str)> {
    let (item, after) = text.split_at(end);
    let item = item.trim();
    if item.is_empty() || item.ends_with('\'') {
        return None;
    }
    Some((item.to_owned(), after))
}

/// Splits the text after an opening quote into the item and what follows its closing quote.
/// A doubled quote stands for one.
fn split_quoted(mut text: &str, quote: char) -> Option<(String, &str)> {
    let mut item = String::new();
    loop {
        let (piece, rest) = text.split_once(quote)?;
        item.push_str(piece);
        let Some(after_doubled) = rest.strip_prefix(quote) else {
            return Some((item, rest));
        };
        item.push(quote);
        text = after_doubled;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_query_has_its_own_id() {
        for (query, id) in IDS {
            assert_eq!((query.id(), StoredQuery::from_id(id)), (id, Some(query)));
        }
    }

    #[test]
    fn values_are_read_quoted_or_not() {
        let cases: [(&str, &[&str]); 7] = [
            ("20240131", &["20240131"]),
            (" '20240131'\n", &["20240131"]),
            ("p1^^^&1.2&ISO", &["p1^^^&1.2&ISO"]),
            ("( 'a,b' , 'O''Neil',\"c)\")", &["a,b", "O'Neil", "c)"]),
            ("(1, 2)", &["1", "2"]),
            ("()", &[]),
            (&quote("it's"), &["it's"]),
        ];
        for (text, items) in cases {
            assert_eq!(parse_values(text).unwrap(), items, "{text}");
        }
        for text in ["'a", "('a'", "('a' 'b')", "a'", "(,)", "'a'b"] {
            assert_eq!(parse_values(text), None, "{text}");
        }
    }
}
