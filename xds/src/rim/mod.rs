//! XDS metadata as ebRIM objects (TF-3 4.2).
//!
//! A gateway relays metadata without these types. They are for whoever must read or make it: the
//! embedded registry, staff and the command line.

mod build;
mod read;
mod vocabulary;
mod write;

pub use build::{Code, NewEntry, submission};
pub use read::{ListError, read_list};
use serde::{Deserialize, Serialize};
pub use vocabulary::*;
pub use write::object_ref;

use crate::{HomeCommunityId, Slot};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegistryObject {
    pub class: Class,
    pub id: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lid: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub home: Option<HomeCommunityId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub status: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<u32>,
    #[serde(flatten)]
    pub details: Details,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub classifications: Vec<Classification>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub identifiers: Vec<ExternalIdentifier>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Class {
    DocumentEntry {
        object_type: String,
        mime_type: String,
    },
    SubmissionSet,
    Folder,
    /// A RegistryPackage that is classified as neither.
    Package,
    Association(Link),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Link {
    pub kind: String,
    pub source: String,
    pub target: String,
}

/// What every kind of object may carry.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Details {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slots: Vec<Slot>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub name: Vec<LocalizedString>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub description: Vec<LocalizedString>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LocalizedString {
    pub value: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lang: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub charset: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Classification {
    pub id: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scheme: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub representation: Option<String>,
    #[serde(flatten)]
    pub details: Details,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ExternalIdentifier {
    pub id: String,
    pub scheme: String,
    pub value: String,
    #[serde(flatten)]
    pub details: Details,
}

impl Details {
    pub fn values(&self, slot: &str) -> impl Iterator<Item = &str> {
        self.slots
            .iter()
            .filter(move |s| s.name == slot)
            .flat_map(|s| &s.values)
            .map(|value| value.trim())
    }

    pub fn value(&self, slot: &str) -> Option<&str> {
        self.values(slot).next()
    }

    /// Replaces the slot, or removes it if there are no values.
    pub fn set(&mut self, slot: &str, values: impl IntoIterator<Item = impl Into<String>>) {
        self.slots.retain(|s| s.name != slot);
        self.slots
            .extend(Some(Slot::new(slot, values)).filter(|slot| !slot.values.is_empty()));
    }

    pub fn title(&self) -> Option<&str> {
        self.name.first().map(|name| name.value.as_str())
    }
}

impl RegistryObject {
    pub fn is_entry(&self) -> bool {
        matches!(self.class, Class::DocumentEntry { .. })
    }

    pub fn object_type(&self) -> Option<&str> {
        match &self.class {
            Class::DocumentEntry { object_type, .. } => Some(object_type),
            _ => None,
        }
    }

    pub fn mime_type(&self) -> Option<&str> {
        match &self.class {
            Class::DocumentEntry { mime_type, .. } => Some(mime_type),
            _ => None,
        }
    }

    pub fn link(&self) -> Option<&Link> {
        match &self.class {
            Class::Association(link) => Some(link),
            _ => None,
        }
    }

    /// The logicalID, which is the first version's entryUUID.
    pub fn lid(&self) -> &str {
        self.lid.as_deref().unwrap_or(&self.id)
    }

    pub fn is_deprecated(&self) -> bool {
        self.status.as_deref() == Some(DEPRECATED)
    }

    /// Online unless it says otherwise (TF-3 4.2.3.2.30).
    pub fn document_availability(&self) -> &str {
        self.details.value("documentAvailability").unwrap_or(ONLINE)
    }

    /// An association's AssociationPropagation annotation. The supplements spell it in two ways.
    pub fn propagation(&self) -> Option<&str> {
        self.details
            .value("AssociationPropagation")
            .or_else(|| self.details.value("associationPropagation"))
    }

    pub fn identifier(&self, scheme: &str) -> Option<&str> {
        self.identifiers
            .iter()
            .find(|identifier| identifier.scheme == scheme)
            .map(|identifier| identifier.value.as_str())
    }

    /// The schemes of this class's patientId and uniqueId.
    fn id_schemes(&self) -> Option<(&'static str, &'static str)> {
        match self.class {
            Class::DocumentEntry { .. } => Some((entry::PATIENT_ID, entry::UNIQUE_ID)),
            Class::SubmissionSet => Some((set::PATIENT_ID, set::UNIQUE_ID)),
            Class::Folder => Some((folder::PATIENT_ID, folder::UNIQUE_ID)),
            Class::Package | Class::Association(_) => None,
        }
    }

    pub fn patient_id(&self) -> Option<&str> {
        self.identifier(self.id_schemes()?.0)
    }

    pub fn unique_id(&self) -> Option<&str> {
        self.identifier(self.id_schemes()?.1)
    }

    pub fn classified(&self, scheme: &str) -> impl Iterator<Item = &Classification> {
        self.classifications
            .iter()
            .filter(move |c| c.scheme.as_deref() == Some(scheme))
    }

    pub fn codes(&self, scheme: &str) -> impl Iterator<Item = Code> {
        self.classified(scheme).map(|c| Code {
            code: c.representation.clone().unwrap_or_default(),
            scheme: c
                .details
                .value("codingScheme")
                .unwrap_or_default()
                .to_owned(),
            display: c.details.title().unwrap_or_default().to_owned(),
        })
    }
}
