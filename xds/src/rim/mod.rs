//! Models XDS metadata as ebRIM objects (TF-3 4.2).
//!
//! A gateway relays metadata without these types. They are for whoever must read or make it: the
//! embedded registry, staff and the command line.

mod build;
mod code;
mod read;
mod vocabulary;
mod write;

use serde::{Deserialize, Serialize};

use crate::{HomeCommunityId, Slot};

pub use build::{NewEntry, submission};
pub use code::Code;
pub use read::{ListError, read_list};
pub use vocabulary::*;
pub use write::object_ref;

/// A DocumentEntry, SubmissionSet, Folder or Association, with all of its parts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegistryObject {
    /// The kind of object, with the attributes that only this kind has.
    pub class: Class,
    /// The entryUUID, or a symbolic id in a submission.
    pub id: String,
    /// The logicalID, if it is stated. [`Self::lid()`] supplies the default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lid: Option<String>,
    /// The community that holds the object.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub home: Option<HomeCommunityId>,
    /// The availabilityStatus, such as [`APPROVED`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub status: Option<String>,
    /// The version number, which the registry assigns.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<u32>,
    /// The slots, title and comments.
    #[serde(flatten)]
    pub details: Details,
    /// The classifications, which hold the codes and the authors.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub classifications: Vec<Classification>,
    /// The external identifiers, such as the patientId and the uniqueId.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub identifiers: Vec<ExternalIdentifier>,
}

/// The kind of a [`RegistryObject`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Class {
    /// An ExtrinsicObject, which describes a document.
    DocumentEntry {
        /// The objectType: [`entry::STABLE`] or [`entry::ON_DEMAND`] in a valid entry.
        object_type: String,
        /// The MIME type of the document.
        mime_type: String,
    },
    /// A RegistryPackage that is classified as a SubmissionSet.
    SubmissionSet,
    /// A RegistryPackage that is classified as a Folder.
    Folder,
    /// A RegistryPackage that is classified as neither a SubmissionSet nor a Folder.
    Package,
    /// An Association between two objects.
    Association(Link),
}

/// The type and the two ends of an Association.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Link {
    /// The associationType, such as [`association::HAS_MEMBER`].
    pub kind: String,
    /// The id of the sourceObject.
    pub source: String,
    /// The id of the targetObject.
    pub target: String,
}

/// The slots, name and description that every kind of object may have.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Details {
    /// The slots, in their order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slots: Vec<Slot>,
    /// The Name, which XDS calls the title, in each of its languages.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub name: Vec<LocalizedString>,
    /// The Description, which XDS calls the comments, in each of its languages.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub description: Vec<LocalizedString>,
}

/// A text in one language.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LocalizedString {
    /// The text.
    pub value: String,
    /// The `xml:lang` attribute.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lang: Option<String>,
    /// The `charset` attribute.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub charset: Option<String>,
}

/// An ebRIM Classification: a code, an author, or the mark of a SubmissionSet or Folder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Classification {
    /// The classification's own id.
    pub id: String,
    /// The classificationScheme, which says what attribute this is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scheme: Option<String>,
    /// The classificationNode, such as [`set::NODE`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    /// The nodeRepresentation, which is the code of a coded attribute.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub representation: Option<String>,
    /// The slots and names, such as a code's codingScheme and display name.
    #[serde(flatten)]
    pub details: Details,
}

/// An ebRIM ExternalIdentifier, such as a patientId or a uniqueId.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ExternalIdentifier {
    /// The id of this element, which is not the identifier's value.
    pub id: String,
    /// The identificationScheme, which says what attribute this is.
    pub scheme: String,
    /// The identifier's value.
    pub value: String,
    /// The slots and names.
    #[serde(flatten)]
    pub details: Details,
}

impl Details {
    /// Returns the trimmed values of every slot with this name.
    pub fn values(&self, slot: &str) -> impl Iterator<Item = &str> {
        self.slots
            .iter()
            .filter(move |s| s.name == slot)
            .flat_map(|s| &s.values)
            .map(|value| value.trim())
    }

    /// Returns the first of a slot's [values](Self::values).
    pub fn value(&self, slot: &str) -> Option<&str> {
        self.values(slot).next()
    }

    /// Replaces the slot with this name, or removes it if there are no values.
    pub fn set(&mut self, slot: &str, values: impl IntoIterator<Item = impl Into<String>>) {
        self.slots.retain(|existing| existing.name != slot);
        let replacement = Slot::new(slot, values);
        if !replacement.values.is_empty() {
            self.slots.push(replacement);
        }
    }

    /// Returns the name in its first language.
    pub fn title(&self) -> Option<&str> {
        self.name.first().map(|name| name.value.as_str())
    }
}

impl RegistryObject {
    /// Whether this is a DocumentEntry.
    pub fn is_entry(&self) -> bool {
        matches!(self.class, Class::DocumentEntry { .. })
    }

    /// Returns the objectType, if this is a DocumentEntry.
    pub fn object_type(&self) -> Option<&str> {
        match &self.class {
            Class::DocumentEntry { object_type, .. } => Some(object_type),
            _ => None,
        }
    }

    /// Returns the mimeType, if this is a DocumentEntry.
    pub fn mime_type(&self) -> Option<&str> {
        match &self.class {
            Class::DocumentEntry { mime_type, .. } => Some(mime_type),
            _ => None,
        }
    }

    /// Returns the type and the ends, if this is an Association.
    pub fn link(&self) -> Option<&Link> {
        match &self.class {
            Class::Association(link) => Some(link),
            _ => None,
        }
    }

    /// Returns the logicalID, which is the first version's entryUUID.
    pub fn lid(&self) -> &str {
        self.lid.as_deref().unwrap_or(&self.id)
    }

    /// Whether the availabilityStatus is Deprecated.
    pub fn is_deprecated(&self) -> bool {
        self.status.as_deref() == Some(DEPRECATED)
    }

    /// Returns the documentAvailability, which is Online unless it is stated (TF-3 4.2.3.2.30).
    pub fn document_availability(&self) -> &str {
        self.details.value("documentAvailability").unwrap_or(ONLINE)
    }

    /// Returns an Association's AssociationPropagation annotation, which the supplements spell in
    /// two ways.
    pub fn propagation(&self) -> Option<&str> {
        self.details
            .value("AssociationPropagation")
            .or_else(|| self.details.value("associationPropagation"))
    }

    /// Returns the value of the first external identifier with this scheme.
    pub fn identifier(&self, scheme: &str) -> Option<&str> {
        self.identifiers
            .iter()
            .find(|identifier| identifier.scheme == scheme)
            .map(|identifier| identifier.value.as_str())
    }

    /// Returns the patientId of a DocumentEntry, SubmissionSet or Folder.
    pub fn patient_id(&self) -> Option<&str> {
        match self.class {
            Class::DocumentEntry { .. } => self.identifier(entry::PATIENT_ID),
            Class::SubmissionSet => self.identifier(set::PATIENT_ID),
            Class::Folder => self.identifier(folder::PATIENT_ID),
            Class::Package | Class::Association(_) => None,
        }
    }

    /// Returns the uniqueId of a DocumentEntry, SubmissionSet or Folder.
    pub fn unique_id(&self) -> Option<&str> {
        match self.class {
            Class::DocumentEntry { .. } => self.identifier(entry::UNIQUE_ID),
            Class::SubmissionSet => self.identifier(set::UNIQUE_ID),
            Class::Folder => self.identifier(folder::UNIQUE_ID),
            Class::Package | Class::Association(_) => None,
        }
    }

    /// Returns the classifications with this scheme.
    pub fn classified(&self, scheme: &str) -> impl Iterator<Item = &Classification> {
        self.classifications
            .iter()
            .filter(move |c| c.scheme.as_deref() == Some(scheme))
    }

    /// Returns the codes of the attribute that has this classification scheme.
    pub fn codes(&self, scheme: &str) -> impl Iterator<Item = Code> {
        self.classified(scheme).map(Classification::to_code)
    }
}

impl Classification {
    /// Reads the classification as a code. A part that it lacks is empty.
    fn to_code(&self) -> Code {
        let code = self.representation.as_deref().unwrap_or_default();
        let display = self.details.title().unwrap_or_default();
        let scheme = self.details.value("codingScheme").unwrap_or_default();
        Code::new(code, display, scheme)
    }
}
