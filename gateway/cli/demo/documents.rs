//! The demo's fictitious patient, and the documents that each community has about her.

use anyhow::ensure;
use soap::{Attachment, Content};
use xds::Dtm;
use xds::rim::{Code, NewEntry, RegistryObject, entry};

use super::community::Community;
use crate::cli::client::Client;

/// The patient's id, which is the same in all three communities.
pub const PATIENT: &str = "TEST-0001^^^&2.999.9&ISO";

/// The sourceId of the demo's submissions and updates.
pub const SOURCE_ID: &str = "2.999.1.9";

const LOINC: &str = "2.16.840.1.113883.6.1";

/// A document that is submitted before the story begins.
struct SampleDocument {
    /// The name of the community that stores it.
    community: &'static str,
    created: &'static str,
    loinc_code: &'static str,
    title: &'static str,
}

const DOCUMENTS: [SampleDocument; 4] = [
    SampleDocument {
        community: "Lakeside",
        created: "20260311",
        loinc_code: "11502-2",
        title: "Laboratory report",
    },
    SampleDocument {
        community: "Hillview",
        created: "20250902",
        loinc_code: "18842-5",
        title: "Discharge summary",
    },
    SampleDocument {
        community: "Stonebridge",
        created: "20240618",
        loinc_code: "11488-4",
        title: "Consultation note",
    },
    SampleDocument {
        community: "Stonebridge",
        created: "20240703",
        loinc_code: "18748-4",
        title: "Imaging report",
    },
];

impl SampleDocument {
    /// Builds the document's DocumentEntry.
    fn entry(&self) -> Option<RegistryObject> {
        let kind = Code::new(self.loinc_code, self.title, LOINC);
        let new = NewEntry {
            patient_id: PATIENT.to_owned(),
            unique_id: None,
            title: self.title.to_owned(),
            mime_type: "text/plain".to_owned(),
            created: Dtm::parse(self.created)?,
            language: "en".to_owned(),
            author: Some(format!("{} Clinic", self.community)),
            codes: vec![
                (entry::CLASS_CODE, kind.clone()),
                (entry::TYPE_CODE, kind),
                (entry::CONFIDENTIALITY_CODE, Code::confidentiality("N")?),
            ],
        };
        Some(new.build())
    }
}

/// Returns the text of the document with this title.
pub fn text_of(title: &str) -> String {
    format!("{title} for Tess Testpatient, who is fictitious.\n")
}

/// Submits a community's documents to its gateway, through ITI-41.
pub async fn submit(community: &Community, client: &Client) -> anyhow::Result<()> {
    let mut documents = Vec::new();
    for document in &DOCUMENTS {
        if document.community == community.name
            && let Some(entry) = document.entry()
        {
            let content = Content::in_memory(text_of(document.title));
            documents.push((entry, Attachment::Held(content)));
        }
    }
    let response = client
        .submit(&community.url("/iti41")?, SOURCE_ID, documents)
        .await?;
    ensure!(
        response.is_success(),
        "{} refused its documents: {:?}",
        community.name,
        response.errors
    );
    Ok(())
}
