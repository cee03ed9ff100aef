//! The reference by which an exchange names its saved results.

use disk::Blob;
use serde::{Deserialize, Serialize};

/// A reference to results that have been saved durably.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stored {
    /// JSON of the results, without the documents' content.
    pub(crate) body: Place,
    /// The content of each document, in the order of the results.
    pub(crate) documents: Vec<Blob>,
}

/// Where the JSON of results is kept.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Place {
    Inline(String),
    File(Blob),
}

impl Stored {
    #[cfg(test)]
    pub(crate) fn inline(results: &xds::Results<()>) -> Result<Self, disk::Error> {
        Ok(Self {
            body: Place::Inline(serde_json::to_string(results)?),
            documents: Vec::new(),
        })
    }

    /// The files of the documents, and then that of the body if it has one.
    pub(crate) fn files(&self) -> impl Iterator<Item = &Blob> {
        let body = match &self.body {
            Place::Inline(_) => None,
            Place::File(blob) => Some(blob),
        };
        self.documents.iter().chain(body)
    }
}
