//! Results at rest.

use disk::Blob;
use serde::{Deserialize, Serialize};
use soap::Content;
use xds::Results;

use super::Store;

/// The most that stands in an exchange's own record, which is written again with every change.
const INLINE: usize = 2048;

/// Refers to results that are durable.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stored {
    /// JSON of the results, without the documents' content.
    body: Place,
    documents: Vec<Blob>,
}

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

    pub(super) fn files(&self) -> impl Iterator<Item = &Blob> {
        self.documents.iter().chain(match &self.body {
            Place::Inline(_) => None,
            Place::File(blob) => Some(blob),
        })
    }
}

impl Store {
    /// Pass what this returns to [`Self::update`] in [`super::Alongside::saved`].
    pub async fn save(&self, results: Results<Content>) -> Result<Stored, disk::Error> {
        let mut contents: Vec<_> = results
            .documents
            .iter()
            .map(|document| document.content.clone())
            .collect();
        let json = serde_json::to_string(&results.map(|_| ()))?;
        if json.len() <= INLINE {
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

    pub async fn load(&self, stored: &Stored) -> Result<Results<Content>, disk::Error> {
        let mut contents = self.database.load(stored.files()).await?;
        let json = match (
            &stored.body,
            contents.split_off(stored.documents.len()).pop(),
        ) {
            (_, Some(file)) => file
                .bytes()
                .await
                .map_err(|e| disk::Error::Damaged(e.to_string()))?,
            (Place::Inline(json), None) => json.clone().into_bytes(),
            (Place::File(_), None) => Vec::new(),
        };
        let results: Results<()> =
            disk::blocking(move || Ok(serde_json::from_slice(&json)?)).await?;
        let contents = contents.into_iter().map(Ok::<_, disk::Error>);
        Ok(results.with_contents(contents))
    }
}
