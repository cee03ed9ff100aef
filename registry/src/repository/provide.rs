//! Provide and Register Document Set-b (ITI-41).

use std::collections::HashMap;

use disk::{Blob, Error, Transaction};
use soap::{Content, Digest};
use xds::RegistryResponse;
use xds::rim::RegistryObject;

use super::{Document, document_key};
use crate::submission::Submission;
use crate::violation::{Refusal, Violation};
use crate::{Metadata, Operation, Policy, Registry, apply_submission};

/// The provided documents, after each has been matched with its DocumentEntry.
#[derive(Default)]
struct MatchedDocuments {
    /// What the entries say about the documents, in the order of `contents`.
    descriptions: Vec<Description>,
    contents: Vec<Content>,
    violations: Vec<Violation>,
}

/// The attributes of a DocumentEntry that the repository keeps with the document.
struct Description {
    unique_id: String,
    mime_type: String,
}

impl Registry {
    /// Stores documents and registers their metadata, either all of them or none (Provide and
    /// Register Document Set-b, ITI-41). Each document comes with the id of its DocumentEntry.
    pub async fn provide_and_register(
        &self,
        metadata: Metadata,
        documents: Vec<(String, Result<Content, soap::Error>)>,
        policy: &Policy,
    ) -> Result<RegistryResponse, Error> {
        let mut submission = match metadata.into_submission() {
            Ok(submission) => submission,
            Err(violation) => return Ok(RegistryResponse::new([violation.into()])),
        };
        let matched = match_documents(&mut submission, documents, &policy.repository_id);
        if !matched.violations.is_empty() {
            submission.report(matched.violations);
            return Ok(RegistryResponse::new(submission.into_errors()));
        }

        // A file must be durable before the record that names it.
        let blobs = self.database.save(matched.contents).await?;
        let saved = blobs.clone();
        let descriptions = matched.descriptions;
        let policy = policy.clone();
        let response = self
            .change(move |transaction| {
                store_and_register(transaction, submission, descriptions, blobs, &policy)
            })
            .await?;
        if !response.is_success() {
            self.database
                .write(move |transaction| release_files(transaction, &saved))
                .await?;
        }
        Ok(response)
    }
}

/// Matches the documents with the submission's entries one to one, and completes those entries.
fn match_documents(
    submission: &mut Submission,
    documents: Vec<(String, Result<Content, soap::Error>)>,
    repository_id: &str,
) -> MatchedDocuments {
    let mut matched = MatchedDocuments::default();
    let mut by_entry_id = HashMap::new();
    for (id, content) in documents {
        let entry_id = submission.resolve_id(&id).to_owned();
        let is_repeated = by_entry_id.insert(entry_id, content).is_some();
        if is_repeated {
            matched.violations.push(Violation::MissingMetadata(id));
        }
    }

    for entry in submission
        .objects
        .iter_mut()
        .filter(|object| object.is_entry())
    {
        match by_entry_id.remove(&entry.id) {
            Some(Ok(content)) => {
                let violations = complete_entry(entry, content.digest(), repository_id);
                matched.violations.extend(violations);
                matched.descriptions.push(Description {
                    unique_id: entry.unique_id().unwrap_or_default().to_owned(),
                    mime_type: entry.mime_type().unwrap_or_default().to_owned(),
                });
                matched.contents.push(content);
            }
            Some(Err(error)) => {
                let id = entry.id.clone();
                matched
                    .violations
                    .push(Violation::UnreadableDocument { id, error });
            }
            None => {
                let id = entry.id.clone();
                matched.violations.push(Violation::MissingDocument(id));
            }
        }
    }

    for id in by_entry_id.into_keys() {
        matched.violations.push(Violation::MissingMetadata(id));
    }
    matched
}

/// Gives an entry its hash, size and repositoryUniqueId. A hash or size that it had already must be
/// right (3.41.4.1.3).
fn complete_entry(
    entry: &mut RegistryObject,
    digest: &Digest,
    repository_id: &str,
) -> Vec<Violation> {
    let mut violations = Vec::new();
    let actual_values = [
        ("hash", digest.sha1.clone()),
        ("size", digest.size.to_string()),
    ];
    for (slot, actual) in actual_values {
        let is_wrong = |claimed: &str| !claimed.eq_ignore_ascii_case(&actual);
        if entry.details.values(slot).any(is_wrong) {
            violations.push(Violation::WrongDigest {
                id: entry.id.clone(),
                slot,
                actual: actual.clone(),
            });
        }
        entry.details.set(slot, [actual]);
    }
    entry.details.set("repositoryUniqueId", [repository_id]);
    violations
}

/// Writes a record for each saved file, and then registers the submission.
fn store_and_register(
    transaction: &mut Transaction<'_>,
    mut submission: Submission,
    descriptions: Vec<Description>,
    blobs: Vec<Blob>,
    policy: &Policy,
) -> Result<(), Refusal> {
    for (description, blob) in descriptions.into_iter().zip(blobs) {
        let document = Document {
            repository: policy.repository_id.clone(),
            mime_type: description.mime_type,
            blob,
        };
        if let Some(violation) = store_document(transaction, &description.unique_id, document)? {
            submission.report([violation]);
        }
    }
    apply_submission(transaction, Operation::Register, submission, policy)
}

/// Writes a document's record, or returns a violation if its uniqueId is known with other bytes.
/// The same bytes may be provided again (3.41.4.1.3.2).
fn store_document(
    transaction: &mut Transaction<'_>,
    unique_id: &str,
    mut document: Document,
) -> Result<Option<Violation>, Error> {
    if let Some(earlier) = transaction.get::<Document>(&document_key(unique_id))? {
        if earlier.blob.digest != document.blob.digest {
            return Ok(Some(Violation::OtherHash {
                unique_id: unique_id.to_owned(),
            }));
        }
        // The new file takes the place of the earlier one, which repairs any damage to that.
        transaction.release_file(&earlier.blob);
        document.mime_type = earlier.mime_type;
    }
    transaction.keep_file(&document.blob)?;
    transaction.put(document_key(unique_id), &document)?;
    Ok(None)
}

/// Removes the files that were saved for a submission that was then refused.
fn release_files(transaction: &mut Transaction<'_>, blobs: &[Blob]) -> Result<(), Error> {
    for blob in blobs {
        transaction.release_file(blob);
    }
    Ok(())
}
