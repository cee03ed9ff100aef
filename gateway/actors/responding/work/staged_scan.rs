//! A scan as it is stored in its work item.

use deferred_store::Stored;
use soap::Content;
use xds::DocumentResponse;
use xds::rim::RegistryObject;

use super::error::Error;
use super::object::Object;
use crate::actors::summary::Entry;
use crate::state::Gateway;

/// A scan that waits in its work item.
pub struct StagedScan {
    pub stored: Stored,
    pub entry: RegistryObject,
    /// The file. For a retrieve, it has the ids by which it was requested.
    pub document: DocumentResponse<Content>,
}

impl StagedScan {
    pub async fn load(gateway: &Gateway, stored: &Stored) -> Result<Self, Error> {
        let mut results = gateway.store.load(stored).await?;
        let entry = results
            .objects
            .first()
            .and_then(Object::read)
            .and_then(|object| object.metadata);
        match (entry, results.documents.pop()) {
            (Some(entry), Some(document)) => Ok(Self {
                stored: stored.clone(),
                entry,
                document,
            }),
            _ => Err(disk::Error::Damaged("a scan lacks its entry or its file".to_owned()).into()),
        }
    }

    /// The id of its row. Another file with the same description gets a different id.
    pub fn row_id(&self) -> String {
        xds::fingerprint([&self.entry.id])
    }

    /// What staff and the audit trail are shown of it.
    pub fn summary(&self) -> Entry {
        Entry {
            repository: self.document.id.repository.clone(),
            size: Some(self.document.content.digest().size),
            ..Entry::from(&self.entry)
        }
    }
}
