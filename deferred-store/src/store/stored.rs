//! Saves results durably, and loads them again.

use disk::Blob;
use serde::{Deserialize, Serialize};
use soap::Content;
use xds::Results;

use super::Store;

/// The most bytes of JSON that are kept in an exchange's own record, which is written again with
/// every change.
const MAX_INLINE: usize = 2048;

/// A reference to results that have been saved durably.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stored {
    /// JSON of the results, without the documents' content.
    body: Place,
    /// The content of each document, in the order of the results.
    documents: Vec<Blob>,
}

/// Where the JSON of results is kept.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Place {
    Inline(String),
    File(Blob),
}

impl Stored {
    #[cfg(test)]
    pub(crate) fn inline(results: &Results<()>) -> Result<Self, disk::Error> {
        Ok(Self {
            body: Place::Inline(serde_json::to_string(results)?),
            documents: Vec::new(),
        })
    }

    /// The files of the documents, and then that of the body if it has one.
    pub(super) fn files(&self) -> impl Iterator<Item = &Blob> {
        let body = match &self.body {
            Place::Inline(_) => None,
            Place::File(blob) => Some(blob),
        };
        self.documents.iter().chain(body)
    }
}

impl Store {
    /// Saves results with their documents.
    ///
    /// Pass what this returns to [`Self::update`] in [`super::UpdateOptions::saved`].
    pub async fn save(&self, results: Results<Content>) -> Result<Stored, disk::Error> {
        let mut contents: Vec<_> = results
            .documents
            .iter()
            .map(|document| document.content.clone())
            .collect();
        let json = serde_json::to_string(&results.map(|_| ()))?;
        if json.len() <= MAX_INLINE {
            return Ok(Stored {
                body: Place::Inline(json),
                documents: self.database.save(contents).await?,
            });
        }
        contents.insert(0, Content::in_memory(json));
        let mut documents = self.database.save(contents).await?;
        Ok(Stored {
            body: Place::File(documents.remove(0)),
            documents,
        })
    }

    /// Reads saved results back, with their documents.
    pub async fn load(&self, stored: &Stored) -> Result<Results<Content>, disk::Error> {
        let mut contents = self.database.load(stored.files()).await?;
        let body_file = contents.split_off(stored.documents.len()).pop();
        let json = if let Some(file) = body_file {
            let bytes = file.bytes().await;
            bytes.map_err(|error| disk::Error::Damaged(error.to_string()))?
        } else if let Place::Inline(json) = &stored.body {
            json.clone().into_bytes()
        } else {
            Vec::new()
        };
        let results: Results<()> =
            disk::blocking(move || Ok(serde_json::from_slice(&json)?)).await?;
        let contents = contents.into_iter().map(Ok::<_, disk::Error>);
        Ok(results.with_contents(contents))
    }
}
