//! The Document Repository: the record of a stored document, and a submodule for each transaction.

mod provide;
mod remove;
mod retrieve;

use disk::{Blob, Error, Transaction, key};
use serde::{Deserialize, Serialize};
use xds::{DocumentRequest, ErrorCode, RegistryError};

/// The record of a stored document, which is kept under its uniqueId.
#[derive(Serialize, Deserialize)]
struct Document {
    /// The repositoryUniqueId that it was provided under, so that it can still be retrieved if the
    /// configured id changes.
    repository: String,
    mime_type: String,
    /// The file that holds its bytes.
    blob: Blob,
}

fn document_key(unique_id: &str) -> String {
    key(&["document", unique_id])
}

/// Finds a requested document. The request must name either the configured `repository_id` or the
/// one that the document was provided under.
fn find_document(
    transaction: &Transaction<'_>,
    request: &DocumentRequest,
    repository_id: &str,
) -> Result<Option<Document>, Error> {
    let document = transaction.get::<Document>(&document_key(&request.document))?;
    Ok(document.filter(|document| {
        request.repository == repository_id || request.repository == document.repository
    }))
}

/// Returns the error for a document that [`find_document`] did not find.
fn not_found(request: &DocumentRequest, repository_id: &str) -> RegistryError {
    if request.repository == repository_id {
        request.error(
            ErrorCode::XDSDocumentUniqueIdError,
            "it is not in the repository",
        )
    } else {
        request.unknown_repository()
    }
}
