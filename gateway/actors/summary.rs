//! A DocumentEntry as people and programs are shown it.

use serde::{Deserialize, Serialize};
use xds::rim::{Code, RegistryObject, entry};

use crate::audit::AccessedDocument;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Entry {
    pub unique_id: String,
    pub repository: String,
    pub home: Option<String>,
    pub entry_uuid: Option<String>,
    pub version: Option<u32>,
    /// `Approved` or `Deprecated`.
    pub status: Option<String>,
    pub patient: Option<String>,
    pub title: Option<String>,
    /// As `2024-01-31 10:05` in UTC, as far as it is known.
    pub created: Option<String>,
    pub authors: Vec<String>,
    pub class_code: Option<Code>,
    pub type_code: Option<Code>,
    pub confidentiality: Vec<Code>,
    pub mime_type: Option<String>,
    pub size: Option<u64>,
}

impl Entry {
    /// A fingerprint of all its fields but the entryUUID.
    pub fn appearance(&self) -> String {
        xds::fingerprint(serde_json::to_string(&Self {
            entry_uuid: None,
            ..self.clone()
        }))
    }

    pub fn is_deprecated(&self) -> bool {
        self.status.as_deref() == Some("Deprecated")
    }

    pub fn confidentiality(&self) -> String {
        self.confidentiality
            .iter()
            .map(|code| {
                if code.display.is_empty() {
                    &*code.code
                } else {
                    &code.display
                }
            })
            .collect::<Vec<_>>()
            .join(", ")
    }
}

impl From<&Entry> for AccessedDocument {
    fn from(entry: &Entry) -> Self {
        Self {
            unique_id: entry.unique_id.clone(),
            patient: entry.patient.clone(),
        }
    }
}

impl From<&RegistryObject> for Entry {
    fn from(object: &RegistryObject) -> Self {
        let (details, owned) = (&object.details, |text: Option<&str>| {
            text.map(str::to_owned)
        });
        let readable = |time: &str| {
            xds::Dtm::parse_leniently(time).map_or(time.to_owned(), |time| time.readable())
        };
        let author = |author: &xds::rim::Classification| {
            let institution = || {
                author
                    .details
                    .value("authorInstitution")?
                    .split('^')
                    .next()
                    .map(str::to_owned)
            };
            author
                .details
                .value("authorPerson")
                .map(person)
                .or_else(institution)
        };
        Self {
            unique_id: object.unique_id().unwrap_or_default().to_owned(),
            repository: details
                .value("repositoryUniqueId")
                .unwrap_or_default()
                .to_owned(),
            home: object.home.as_ref().map(ToString::to_string),
            entry_uuid: Some(object.id.clone()),
            version: object.version,
            status: owned(
                object
                    .status
                    .as_deref()
                    .and_then(|urn| urn.rsplit(':').next()),
            ),
            patient: object.patient_id().map(xds::PatientId::normalize),
            title: owned(details.title()),
            created: details.value("creationTime").map(readable),
            authors: object
                .classified(entry::AUTHOR)
                .filter_map(author)
                .collect(),
            class_code: object.codes(entry::CLASS_CODE).next(),
            type_code: object.codes(entry::TYPE_CODE).next(),
            confidentiality: object.codes(entry::CONFIDENTIALITY_CODE).collect(),
            mime_type: owned(object.mime_type()),
            size: details.value("size").and_then(|size| size.parse().ok()),
        }
    }
}

/// An HL7 XCN as a name: prefix, given names, family name. Without any of them, its id.
fn person(xcn: &str) -> String {
    let parts: Vec<_> = xcn.split('^').collect();
    let name: Vec<_> = [5, 2, 3, 1]
        .iter()
        .filter_map(|&at| parts.get(at).copied())
        .filter(|part| !part.is_empty())
        .collect();
    if name.is_empty() {
        parts[0].to_owned()
    } else {
        name.join(" ").replace("\\T\\", "&")
    }
}
