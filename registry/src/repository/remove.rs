//! Remove Documents (ITI-86).

use disk::{Error, Transaction};
use xds::{DocumentRequest, RegistryResponse, Status};

use super::{document_key, find_document, not_found};
use crate::{Policy, Registry};

impl Registry {
    /// Removes each document with its bytes, or returns an error for it (Remove Documents, ITI-86).
    /// Its metadata stays in the registry.
    pub async fn remove_documents(
        &self,
        items: Vec<DocumentRequest>,
        policy: &Policy,
    ) -> Result<RegistryResponse, Error> {
        let repository_id = policy.repository_id.clone();
        self.database
            .write(move |transaction| remove_all(transaction, &items, &repository_id))
            .await
    }
}

fn remove_all(
    transaction: &mut Transaction<'_>,
    requests: &[DocumentRequest],
    repository_id: &str,
) -> Result<RegistryResponse, Error> {
    let mut errors = Vec::new();
    for request in requests {
        match find_document(transaction, request, repository_id)? {
            Some(document) => {
                transaction.remove(document_key(&request.document));
                transaction.release_file(&document.blob);
            }
            None => errors.push(not_found(request, repository_id)),
        }
    }
    let is_partial = !errors.is_empty() && errors.len() < requests.len();
    let mut response = RegistryResponse::new(errors);
    if is_partial {
        response.status = Status::PartialSuccess;
    }
    Ok(response)
}
