//! Retrieve Document Set (ITI-43).

use disk::{Error, Transaction};
use soap::Content;
use xds::rim::{OFFLINE, RegistryObject};
use xds::{DocumentRequest, DocumentResponse, ErrorCode, Results};

use super::{find_document, not_found};
use crate::{Policy, Registry, records};

impl Registry {
    /// Returns each requested document, or an error for it (Retrieve Document Set, ITI-43).
    pub async fn retrieve(
        &self,
        items: Vec<DocumentRequest>,
        policy: &Policy,
    ) -> Result<Results<Content>, Error> {
        let repository_id = policy.repository_id.clone();
        self.database
            .read(move |transaction| retrieve_all(transaction, items, &repository_id))
            .await
    }
}

fn retrieve_all(
    transaction: &Transaction<'_>,
    requests: Vec<DocumentRequest>,
    repository_id: &str,
) -> Result<Results<Content>, Error> {
    let mut results = Results::default();
    for request in requests {
        retrieve_one(transaction, request, repository_id, &mut results)?;
    }
    Ok(results)
}

/// Adds either the requested document or an error to `results`.
fn retrieve_one(
    transaction: &Transaction<'_>,
    request: DocumentRequest,
    repository_id: &str,
    results: &mut Results<Content>,
) -> Result<(), Error> {
    let entries = latest_entries(transaction, &request)?;
    let Some(document) = find_document(transaction, &request, repository_id)? else {
        results.errors.push(not_found(&request, repository_id));
        return Ok(());
    };
    if is_offline(&entries) {
        let error = request.error(ErrorCode::XDSDocumentUniqueIdError, "it is offline");
        results.errors.push(error);
        return Ok(());
    }
    let content = transaction.content(&document.blob)?;
    if let Err(damage) = content.check_size() {
        let error = request.error(ErrorCode::XDSRepositoryError, damage);
        results.errors.push(error);
        return Ok(());
    }

    // An update may have corrected the mimeType that the document was provided with.
    let mut mime_type = document.mime_type;
    if let [entry] = &entries[..]
        && let Some(current) = entry.mime_type()
    {
        mime_type = current.to_owned();
    }
    results.documents.push(DocumentResponse {
        id: request,
        new_repository: None,
        new_document: None,
        mime_type,
        content,
    });
    Ok(())
}

/// Returns the latest version of each entry that places the document in the requested repository.
fn latest_entries(
    transaction: &Transaction<'_>,
    request: &DocumentRequest,
) -> Result<Vec<RegistryObject>, Error> {
    let mut entries = Vec::new();
    for entry in records::with_unique_id(transaction, &request.document)? {
        if entry.details.value("repositoryUniqueId") == Some(&request.repository)
            && records::is_latest(transaction, &entry)?
        {
            entries.push(entry);
        }
    }
    Ok(entries)
}

/// Whether a document has entries, and all of them say that it is offline.
fn is_offline(entries: &[RegistryObject]) -> bool {
    !entries.is_empty()
        && entries
            .iter()
            .all(|entry| entry.document_availability() == OFFLINE)
}
