//! A DocumentEntry as people and programs are shown it.

use serde::{Deserialize, Serialize};
use xds::rim::{Code, RegistryObject, entry};

use crate::audit::AccessedDocument;

#[derive(Clone, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Entry {
    pub unique_id: String,
    pub repository: String,
    #[schema(required)]
    pub home: Option<String>,
    #[schema(required)]
    pub entry_uuid: Option<String>,
    #[schema(required)]
    pub version: Option<u32>,
    /// `Approved` or `Deprecated`.
    #[schema(required)]
    pub status: Option<String>,
    #[schema(required)]
    pub patient: Option<String>,
    #[schema(required)]
    pub title: Option<String>,
    /// As `2024-01-31 10:05` in UTC, as far as it is known.
    #[schema(required)]
    pub created: Option<String>,
    pub authors: Vec<String>,
    #[schema(required, value_type = Option<Object>)]
    pub class_code: Option<Code>,
    #[schema(required, value_type = Option<Object>)]
    pub type_code: Option<Code>,
    #[schema(value_type = Vec<Object>)]
    pub confidentiality: Vec<Code>,
    #[schema(required)]
    pub mime_type: Option<String>,
    #[schema(required)]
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

    /// The names of its confidentiality codes, as one text.
    pub fn confidentiality(&self) -> String {
        let names: Vec<_> = self.confidentiality.iter().map(code_name).collect();
        names.join(", ")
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
        let details = &object.details;
        let status = object
            .status
            .as_deref()
            .and_then(|urn| urn.rsplit(':').next());
        Self {
            unique_id: object.unique_id().unwrap_or_default().to_owned(),
            repository: details
                .value("repositoryUniqueId")
                .unwrap_or_default()
                .to_owned(),
            home: object.home.as_ref().map(ToString::to_string),
            entry_uuid: Some(object.id.clone()),
            version: object.version,
            status: status.map(str::to_owned),
            patient: object.patient_id().map(xds::PatientId::normalize),
            title: details.title().map(str::to_owned),
            created: details.value("creationTime").map(readable_time),
            authors: object
                .classified(entry::AUTHOR)
                .filter_map(author_name)
                .collect(),
            class_code: object.codes(entry::CLASS_CODE).next(),
            type_code: object.codes(entry::TYPE_CODE).next(),
            confidentiality: object.codes(entry::CONFIDENTIALITY_CODE).collect(),
            mime_type: object.mime_type().map(str::to_owned),
            size: details.value("size").and_then(|size| size.parse().ok()),
        }
    }
}

/// A code's display name, or without one, the code itself.
fn code_name(code: &Code) -> &str {
    if code.display.is_empty() {
        &code.code
    } else {
        &code.display
    }
}

/// An HL7 DTM as people write a time. What is no DTM stays as it is.
fn readable_time(text: &str) -> String {
    match xds::Dtm::parse_leniently(text) {
        Some(time) => time.readable(),
        None => text.to_owned(),
    }
}

/// The name of an author's person, or else of their institution.
fn author_name(author: &xds::rim::Classification) -> Option<String> {
    if let Some(person) = author.details.value("authorPerson") {
        return Some(person_name(person));
    }
    let institution = author.details.value("authorInstitution")?;
    institution.split('^').next().map(str::to_owned)
}

/// An HL7 XCN as a name. Without any part of a name, its id.
fn person_name(xcn: &str) -> String {
    // The places of the prefix, the given name, further given names and the family name.
    const NAME_PARTS: [usize; 4] = [5, 2, 3, 1];
    let components: Vec<_> = xcn.split('^').collect();
    let mut name = Vec::new();
    for place in NAME_PARTS {
        if let Some(&part) = components.get(place)
            && !part.is_empty()
        {
            name.push(part);
        }
    }
    if name.is_empty() {
        return components[0].to_owned();
    }
    name.join(" ").replace("\\T\\", "&")
}
