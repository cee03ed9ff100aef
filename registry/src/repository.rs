//! The Document Repository: ITI-41, ITI-43 and ITI-86.

use std::collections::HashMap;

use disk::{Blob, Error, Transaction, key};
use serde::{Deserialize, Serialize};
use soap::{Content, Digest};
use xds::rim::{OFFLINE, RegistryObject};
use xds::{
    DocumentRequest, DocumentResponse, ErrorCode, RegistryError, RegistryResponse, Results, Status,
};

use crate::submission::Submission;
use crate::violation::Violation;
use crate::{Metadata, Operation, Policy, Registry, records};

#[derive(Serialize, Deserialize)]
struct Document {
    /// Kept with the document, so that it can be retrieved if the configured id changes.
    repository: String,
    mime_type: String,
    blob: Blob,
}

fn document_key(unique_id: &str) -> String {
    key(&["document", unique_id])
}

impl Registry {
    /// ITI-41. Each document comes with the id of its entry.
    pub async fn provide_and_register(
        &self,
        metadata: Metadata,
        documents: Vec<(String, Result<Content, soap::Error>)>,
        policy: &Policy,
    ) -> Result<RegistryResponse, Error> {
        let mut submission = match metadata.0 {
            Ok(objects) => Submission::new(objects),
            Err(violation) => return Ok(RegistryResponse::new([violation.into()])),
        };
        let (mut found, mut by_entry) = (Vec::new(), HashMap::new());
        for (id, content) in documents {
            found.extend(
                by_entry
                    .insert(submission.resolved(&id).to_owned(), content)
                    .map(|_| Violation::MissingMetadata(id)),
            );
        }
        let (mut described, mut contents) = (Vec::new(), Vec::new());
        for entry in submission
            .objects
            .iter_mut()
            .filter(|object| object.is_entry())
        {
            match by_entry.remove(&entry.id) {
                Some(Ok(content)) => {
                    found.extend(describe(entry, content.digest(), &policy.repository_id));
                    described.push(
                        [entry.unique_id(), entry.mime_type()]
                            .map(|text| text.unwrap_or_default().to_owned()),
                    );
                    contents.push(content);
                }
                Some(Err(error)) => {
                    found.push(Violation::UnreadableDocument(entry.id.clone(), error))
                }
                None => found.push(Violation::MissingDocument(entry.id.clone())),
            }
        }
        found.extend(by_entry.into_keys().map(Violation::MissingMetadata));
        if !found.is_empty() {
            submission.report(found);
            return Ok(RegistryResponse::new(submission.into_errors()));
        }

        let blobs = self.database.save(contents).await?;
        let (saved, policy) = (blobs.clone(), policy.clone());
        let register = move |transaction: &mut Transaction<'_>| {
            for ([unique_id, mime_type], blob) in described.into_iter().zip(blobs) {
                submission.report(store(
                    transaction,
                    &unique_id,
                    Document {
                        repository: policy.repository_id.clone(),
                        mime_type,
                        blob,
                    },
                )?);
            }
            crate::apply(transaction, Operation::Register, submission, &policy)
        };
        let response = self.change(register).await?;
        if !response.is_success() {
            let release = move |transaction: &mut Transaction<'_>| {
                saved.iter().for_each(|blob| transaction.release_file(blob));
                Ok::<_, Error>(())
            };
            self.database.write(release).await?;
        }
        Ok(response)
    }

    /// ITI-43.
    pub async fn retrieve(
        &self,
        items: Vec<DocumentRequest>,
        policy: &Policy,
    ) -> Result<Results<Content>, Error> {
        let repository_id = policy.repository_id.clone();
        let read = move |transaction: &Transaction<'_>| {
            let mut results = Results::default();
            for id in items {
                let entries = current_entries(transaction, &id)?;
                let is_offline = !entries.is_empty()
                    && entries
                        .iter()
                        .all(|entry| entry.document_availability() == OFFLINE);
                match find(transaction, &id, &repository_id)? {
                    Ok(_) if is_offline => results
                        .errors
                        .push(id.error(ErrorCode::XDSDocumentUniqueIdError, "it is offline")),
                    Ok(Document {
                        mut mime_type,
                        blob,
                        ..
                    }) => {
                        // An update may have corrected it.
                        if let [entry] = &entries[..] {
                            mime_type = entry.mime_type().map_or(mime_type, str::to_owned);
                        }
                        let content = transaction.content(&blob)?;
                        match content.check_size() {
                            Ok(()) => results.documents.push(DocumentResponse {
                                id,
                                new_repository: None,
                                new_document: None,
                                mime_type,
                                content,
                            }),
                            Err(error) => results
                                .errors
                                .push(id.error(ErrorCode::XDSRepositoryError, error)),
                        }
                    }
                    Err(error) => results.errors.push(error),
                }
            }
            Ok(results)
        };
        self.database.read(read).await
    }

    /// ITI-86. Each document is removed, bytes and all, or has its error.
    pub async fn remove_documents(
        &self,
        items: Vec<DocumentRequest>,
        policy: &Policy,
    ) -> Result<RegistryResponse, Error> {
        let repository_id = policy.repository_id.clone();
        let remove = move |transaction: &mut Transaction<'_>| {
            let mut errors = Vec::new();
            for item in &items {
                match find(transaction, item, &repository_id)? {
                    Ok(document) => {
                        transaction.remove(document_key(&item.document));
                        transaction.release_file(&document.blob);
                    }
                    Err(error) => errors.push(error),
                }
            }
            let some = (1..items.len()).contains(&errors.len());
            let response = RegistryResponse::new(errors);
            Ok(if some {
                RegistryResponse {
                    status: Status::PartialSuccess,
                    ..response
                }
            } else {
                response
            })
        };
        self.database.write(remove).await
    }
}

/// Gives an entry its repository, hash and size, and checks those that it had (3.41.4.1.3).
fn describe(entry: &mut RegistryObject, digest: &Digest, repository_id: &str) -> Vec<Violation> {
    let mut found = Vec::new();
    for (slot, actual) in [
        ("hash", digest.sha1.clone()),
        ("size", digest.size.to_string()),
    ] {
        if entry
            .details
            .values(slot)
            .any(|claimed| !claimed.eq_ignore_ascii_case(&actual))
        {
            found.push(Violation::WrongDigest(
                entry.id.clone(),
                slot,
                actual.clone(),
            ));
        }
        entry.details.set(slot, [actual]);
    }
    entry.details.set("repositoryUniqueId", [repository_id]);
    found
}

/// The same bytes may be provided again, and no others (3.41.4.1.3.2).
fn store(
    transaction: &mut Transaction<'_>,
    unique_id: &str,
    mut document: Document,
) -> Result<Option<Violation>, Error> {
    if let Some(earlier) = transaction.get::<Document>(&document_key(unique_id))? {
        if earlier.blob.digest != document.blob.digest {
            return Ok(Some(Violation::OtherHash(unique_id.to_owned())));
        }
        // Keeping the new file mends a damaged one.
        transaction.release_file(&earlier.blob);
        document.mime_type = earlier.mime_type;
    }
    transaction.keep_file(&document.blob)?;
    transaction
        .put(document_key(unique_id), &document)
        .map(|()| None)
}

fn find(
    transaction: &Transaction<'_>,
    item: &DocumentRequest,
    repository_id: &str,
) -> Result<Result<Document, RegistryError>, Error> {
    let document = transaction.get::<Document>(&document_key(&item.document))?;
    Ok(document
        .filter(|document| {
            item.repository == repository_id || item.repository == document.repository
        })
        .ok_or_else(|| match item.repository == repository_id {
            true => item.error(
                ErrorCode::XDSDocumentUniqueIdError,
                "it is not in the repository",
            ),
            false => item.unknown_repository(),
        }))
}

/// The latest version of each entry for a document of this repository.
fn current_entries(
    transaction: &Transaction<'_>,
    item: &DocumentRequest,
) -> Result<Vec<RegistryObject>, Error> {
    let mut current = Vec::new();
    for entry in records::with_unique_id(transaction, &item.document)? {
        if entry.details.value("repositoryUniqueId") == Some(&item.repository)
            && records::is_latest(transaction, &entry)?
        {
            current.push(entry);
        }
    }
    Ok(current)
}
