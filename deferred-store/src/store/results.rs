//! Saves results durably, and loads them again.

use soap::Content;
use xds::Results;

use super::Store;
use crate::stored::{Place, Stored};

/// The most bytes of JSON that are kept in an exchange's own record, which is written again with
/// every change.
const MAX_INLINE: usize = 2048;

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
