//! Makes and changes metadata, as a Document Source or an Update Initiator does.

use soap::new_urn_uuid;

use super::association::HAS_MEMBER;
use super::{
    Class, Classification, Code, Details, ExternalIdentifier, Link, LocalizedString,
    RegistryObject, entry, set,
};
use crate::Dtm;

/// The attributes that a source gives a new document.
pub struct NewEntry {
    /// The patientId, which also serves as the sourcePatientId.
    pub patient_id: String,
    /// The uniqueId. Without one, a new OID is made.
    pub unique_id: Option<String>,
    /// The title.
    pub title: String,
    /// The mimeType.
    pub mime_type: String,
    /// The creationTime.
    pub created: Dtm,
    /// The languageCode.
    pub language: String,
    /// The author, as an HL7 XCN or a plain name.
    pub author: Option<String>,
    /// The codes, each after its classification scheme. A required code that is not here becomes
    /// [`Code::unknown`].
    pub codes: Vec<(&'static str, Code)>,
}

impl NewEntry {
    /// Builds a stable DocumentEntry with a new entryUUID.
    pub fn build(self) -> RegistryObject {
        let class = Class::DocumentEntry {
            object_type: entry::STABLE.to_owned(),
            mime_type: self.mime_type,
        };
        let mut object = RegistryObject::new(class, new_urn_uuid());
        object
            .details
            .set("creationTime", [self.created.to_string()]);
        object.details.set("languageCode", [self.language]);
        object.details.set("sourcePatientId", [&self.patient_id]);
        object.details.set_title(&self.title);
        if let Some(author) = &self.author {
            object.set_authors(&[author]);
        }
        for (_name, scheme) in entry::CODES {
            object.set_codes(scheme, &codes_or_unknown(&self.codes, scheme));
        }
        let unique_id = self.unique_id.unwrap_or_else(new_oid);
        object.add_identifier(
            entry::PATIENT_ID,
            "XDSDocumentEntry.patientId",
            &self.patient_id,
        );
        object.add_identifier(entry::UNIQUE_ID, "XDSDocumentEntry.uniqueId", &unique_id);
        object
    }
}

/// Returns the given codes of one scheme, or [`Code::unknown`] if a required attribute has none.
fn codes_or_unknown(given: &[(&str, Code)], scheme: &str) -> Vec<Code> {
    let mut codes = Vec::new();
    for (given_scheme, code) in given {
        if *given_scheme == scheme {
            codes.push(code.clone());
        }
    }
    let is_required = scheme != entry::EVENT_CODE_LIST;
    if codes.is_empty() && is_required {
        codes.push(Code::unknown());
    }
    codes
}

/// Makes the objects of a submission: a new SubmissionSet, then each entry and its membership.
///
/// An entry that has a `version` is submitted as the successor of that version.
pub fn submission(entries: Vec<RegistryObject>, source_id: &str, now: &Dtm) -> Vec<RegistryObject> {
    let submission_set = new_submission_set(&entries, source_id, now);
    let set_id = submission_set.id.clone();
    let mut objects = vec![submission_set];
    for mut entry in entries {
        let previous_version = entry.version.take();
        if previous_version.is_some() {
            entry.lid = Some(entry.lid().to_owned());
            entry.renew_ids();
        }
        let mut membership = RegistryObject::association(HAS_MEMBER, &set_id, &entry.id);
        membership.details.set("SubmissionSetStatus", ["Original"]);
        if let Some(version) = previous_version {
            membership
                .details
                .set("PreviousVersion", [version.to_string()]);
        }
        objects.push(entry);
        objects.push(membership);
    }
    objects
}

/// Makes a SubmissionSet that takes its home, content type and patient from its entries.
fn new_submission_set(entries: &[RegistryObject], source_id: &str, now: &Dtm) -> RegistryObject {
    let content_type = entries
        .iter()
        .find_map(|entry| entry.codes(entry::CLASS_CODE).next())
        .unwrap_or_else(Code::unknown);
    let patient_id = entries
        .iter()
        .find_map(RegistryObject::patient_id)
        .unwrap_or_default();

    let mut object = RegistryObject::new(Class::SubmissionSet, new_urn_uuid());
    object.home = entries.first().and_then(|entry| entry.home.clone());
    object.details.set("submissionTime", [now.to_string()]);
    object
        .classifications
        .push(Classification::by_node(set::NODE));
    object.set_codes(set::CONTENT_TYPE_CODE, &[content_type]);
    object.add_identifier(set::PATIENT_ID, "XDSSubmissionSet.patientId", patient_id);
    object.add_identifier(set::UNIQUE_ID, "XDSSubmissionSet.uniqueId", &new_oid());
    object.add_identifier(set::SOURCE_ID, "XDSSubmissionSet.sourceId", source_id);
    object
}

/// Makes an OID from a random UUID, which needs no registration (ITU-T X.667).
fn new_oid() -> String {
    format!("2.25.{}", uuid::Uuid::new_v4().as_u128())
}

impl From<&str> for LocalizedString {
    fn from(text: &str) -> Self {
        Self {
            value: text.to_owned(),
            lang: None,
            charset: None,
        }
    }
}

impl Details {
    fn set_title(&mut self, title: &str) {
        self.name = vec![title.into()];
    }
}

impl Classification {
    fn by_node(node: &str) -> Self {
        Self {
            id: new_urn_uuid(),
            scheme: None,
            node: Some(node.to_owned()),
            representation: None,
            details: Details::default(),
        }
    }

    fn by_scheme(scheme: &str, representation: &str) -> Self {
        Self {
            id: new_urn_uuid(),
            scheme: Some(scheme.to_owned()),
            node: None,
            representation: Some(representation.to_owned()),
            details: Details::default(),
        }
    }
}

impl RegistryObject {
    pub(super) fn new(class: Class, id: String) -> Self {
        Self {
            class,
            id,
            lid: None,
            home: None,
            status: None,
            version: None,
            details: Details::default(),
            classifications: Vec::new(),
            identifiers: Vec::new(),
        }
    }

    /// Makes an Association of the type `kind` between the objects with these ids.
    pub fn association(kind: &str, source: &str, target: &str) -> Self {
        let link = Link {
            kind: kind.to_owned(),
            source: source.to_owned(),
            target: target.to_owned(),
        };
        Self::new(Class::Association(link), new_urn_uuid())
    }

    /// Gives the object and its parts new ids, which makes it another object with the same content.
    pub fn renew_ids(&mut self) {
        for id in self.ids_mut() {
            *id = new_urn_uuid();
        }
    }

    /// Returns the object's own id, and then those of its classifications and identifiers.
    pub fn ids_mut(&mut self) -> impl Iterator<Item = &mut String> {
        let classification_ids = self.classifications.iter_mut().map(|part| &mut part.id);
        let identifier_ids = self.identifiers.iter_mut().map(|part| &mut part.id);
        std::iter::once(&mut self.id)
            .chain(classification_ids)
            .chain(identifier_ids)
    }

    /// Replaces the codes of the attribute that has this classification scheme.
    pub fn set_codes(&mut self, scheme: &str, codes: &[Code]) {
        self.remove_classifications(scheme);
        for code in codes {
            let mut classification = Classification::by_scheme(scheme, &code.code);
            classification.details.set("codingScheme", [&code.scheme]);
            classification.details.set_title(&code.display);
            self.classifications.push(classification);
        }
    }

    /// Replaces the authors of a DocumentEntry.
    ///
    /// Each is an HL7 XCN, or a plain name, which goes where an XCN has the family name.
    pub fn set_authors(&mut self, authors: &[&str]) {
        self.remove_classifications(entry::AUTHOR);
        for author in authors {
            let xcn = if author.contains('^') {
                (*author).to_owned()
            } else {
                format!("^{}", author.replace('&', "\\T\\"))
            };
            let mut classification = Classification::by_scheme(entry::AUTHOR, "");
            classification.details.set("authorPerson", [xcn]);
            self.classifications.push(classification);
        }
    }

    /// Sets the mimeType of a DocumentEntry. Any other object stays as it is.
    pub fn set_mime_type(&mut self, new: &str) {
        if let Class::DocumentEntry { mime_type, .. } = &mut self.class {
            new.clone_into(mime_type);
        }
    }

    fn remove_classifications(&mut self, scheme: &str) {
        self.classifications
            .retain(|classification| classification.scheme.as_deref() != Some(scheme));
    }

    fn add_identifier(&mut self, scheme: &str, name: &str, value: &str) {
        let mut details = Details::default();
        details.set_title(name);
        self.identifiers.push(ExternalIdentifier {
            id: new_urn_uuid(),
            scheme: scheme.to_owned(),
            value: value.to_owned(),
            details,
        });
    }
}
