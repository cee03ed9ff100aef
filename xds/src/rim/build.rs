//! Makes metadata, as a Document Source or an Update Initiator does.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use soap::new_urn_uuid;

use super::association::HAS_MEMBER;
use super::{
    Class, Classification, Details, ExternalIdentifier, Link, LocalizedString, RegistryObject,
    entry, set,
};
use crate::Dtm;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Code {
    pub code: String,
    pub scheme: String,
    pub display: String,
}

impl Code {
    pub fn new(code: &str, display: &str, scheme: &str) -> Self {
        Self {
            code: code.to_owned(),
            scheme: scheme.to_owned(),
            display: display.to_owned(),
        }
    }

    /// HL7's confidentiality codes, by their letter.
    pub fn confidentiality(letter: &str) -> Option<Self> {
        let known = [
            ("N", "normal"),
            ("R", "restricted"),
            ("V", "very restricted"),
        ];
        let (code, display) = known
            .into_iter()
            .find(|(code, _)| code.eq_ignore_ascii_case(letter))?;
        Some(Self::new(code, display, "2.16.840.1.113883.5.25"))
    }

    /// HL7's null flavour, for a required code that nobody gave.
    pub fn unknown() -> Self {
        Self::new("UNK", "unknown", "2.16.840.1.113883.5.1008")
    }
}

impl FromStr for Code {
    type Err = String;

    /// `code^display^scheme`, as HL7 writes it. The display name may be empty.
    fn from_str(text: &str) -> Result<Self, String> {
        match text.split('^').map(str::trim).collect::<Vec<_>>()[..] {
            [code, display, scheme] if !code.is_empty() && !scheme.is_empty() => Ok(Self::new(
                code,
                if display.is_empty() { code } else { display },
                scheme,
            )),
            _ => Err(format!(
                "{text:?} is not a code; write code^display^scheme, such as N^normal^2.16.840.1.113883.5.25"
            )),
        }
    }
}

/// What a source says about a new document.
pub struct NewEntry {
    pub patient_id: String,
    /// A new one, unless it is given.
    pub unique_id: Option<String>,
    pub title: String,
    pub mime_type: String,
    pub created: Dtm,
    pub language: String,
    pub author: Option<String>,
    /// By classification scheme. A required code that is not here becomes [`Code::unknown`].
    pub codes: Vec<(&'static str, Code)>,
}

impl NewEntry {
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
        object.set_authors(Vec::from_iter(self.author.as_deref()).as_slice());
        for (_, scheme) in entry::CODES {
            let mut codes: Vec<_> = self
                .codes
                .iter()
                .filter(|(s, _)| *s == scheme)
                .map(|(_, code)| code.clone())
                .collect();
            if codes.is_empty() && scheme != entry::EVENT_CODE_LIST {
                codes.push(Code::unknown());
            }
            object.set_codes(scheme, &codes);
        }
        object.identify(
            entry::PATIENT_ID,
            "XDSDocumentEntry.patientId",
            &self.patient_id,
        );
        object.identify(
            entry::UNIQUE_ID,
            "XDSDocumentEntry.uniqueId",
            &self.unique_id.unwrap_or_else(new_oid),
        );
        object
    }
}

/// The entries, in a new SubmissionSet. One that has a `version` goes as that version's successor.
pub fn submission(entries: Vec<RegistryObject>, source_id: &str, now: &Dtm) -> Vec<RegistryObject> {
    let mut package = RegistryObject::new(Class::SubmissionSet, new_urn_uuid());
    package.home = entries.first().and_then(|entry| entry.home.clone());
    package.details.set("submissionTime", [now.to_string()]);
    package.classify(None, Some(set::NODE), None);
    let content_type = entries
        .iter()
        .flat_map(|entry| entry.codes(entry::CLASS_CODE))
        .next();
    package.set_codes(
        set::CONTENT_TYPE_CODE,
        &[content_type.unwrap_or_else(Code::unknown)],
    );
    let patient_id = entries
        .iter()
        .find_map(RegistryObject::patient_id)
        .unwrap_or_default();
    package.identify(set::PATIENT_ID, "XDSSubmissionSet.patientId", patient_id);
    package.identify(set::UNIQUE_ID, "XDSSubmissionSet.uniqueId", &new_oid());
    package.identify(set::SOURCE_ID, "XDSSubmissionSet.sourceId", source_id);

    let mut objects = Vec::new();
    for mut entry in entries {
        let previous = entry.version.take();
        if previous.is_some() {
            entry.lid = Some(entry.lid().to_owned());
            entry.renew_ids();
        }
        let mut member = RegistryObject::association(HAS_MEMBER, &package.id, &entry.id);
        member.details.set("SubmissionSetStatus", ["Original"]);
        member.details.set(
            "PreviousVersion",
            previous.map(|version| version.to_string()),
        );
        objects.extend([entry, member]);
    }
    objects.insert(0, package);
    objects
}

/// An OID that needs no registration (ITU-T X.667).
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

impl RegistryObject {
    pub(super) fn new(class: Class, id: String) -> Self {
        let (details, classifications, identifiers) = Default::default();
        Self {
            class,
            id,
            lid: None,
            home: None,
            status: None,
            version: None,
            details,
            classifications,
            identifiers,
        }
    }

    pub fn association(kind: &str, source: &str, target: &str) -> Self {
        let link = Link {
            kind: kind.to_owned(),
            source: source.to_owned(),
            target: target.to_owned(),
        };
        Self::new(Class::Association(link), new_urn_uuid())
    }

    /// Makes it another object with the same content.
    pub fn renew_ids(&mut self) {
        self.ids_mut().for_each(|id| *id = new_urn_uuid());
    }

    /// Its own id, and then those of its classifications and identifiers.
    pub fn ids_mut(&mut self) -> impl Iterator<Item = &mut String> {
        let parts = self
            .classifications
            .iter_mut()
            .map(|c| &mut c.id)
            .chain(self.identifiers.iter_mut().map(|i| &mut i.id));
        std::iter::once(&mut self.id).chain(parts)
    }

    pub fn set_codes(&mut self, scheme: &str, codes: &[Code]) {
        self.classifications
            .retain(|c| c.scheme.as_deref() != Some(scheme));
        for code in codes {
            let details = self.classify(Some(scheme), None, Some(&code.code));
            details.set("codingScheme", [&code.scheme]);
            details.set_title(&code.display);
        }
    }

    /// Each is an HL7 XCN, or a plain name, which goes where the family name does.
    pub fn set_authors(&mut self, authors: &[&str]) {
        self.classifications
            .retain(|c| c.scheme.as_deref() != Some(entry::AUTHOR));
        for author in authors {
            let xcn = if author.contains('^') {
                (*author).to_owned()
            } else {
                format!("^{}", author.replace('&', "\\T\\"))
            };
            self.classify(Some(entry::AUTHOR), None, Some(""))
                .set("authorPerson", [xcn]);
        }
    }

    pub fn set_mime_type(&mut self, new: &str) {
        if let Class::DocumentEntry { mime_type, .. } = &mut self.class {
            new.clone_into(mime_type);
        }
    }

    fn classify(
        &mut self,
        scheme: Option<&str>,
        node: Option<&str>,
        representation: Option<&str>,
    ) -> &mut Details {
        let [scheme, node, representation] =
            [scheme, node, representation].map(|text| text.map(str::to_owned));
        let classification = Classification {
            id: new_urn_uuid(),
            scheme,
            node,
            representation,
            details: Details::default(),
        };
        &mut self.classifications.push_mut(classification).details
    }

    fn identify(&mut self, scheme: &str, name: &str, value: &str) {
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
