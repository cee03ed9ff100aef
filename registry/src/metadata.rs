//! What each object must carry, and in what form (TF-3 4.2.3 and Table 4.3.1-3).

use std::collections::HashSet;

use xds::rim::{Class, Details, OFFLINE, ONLINE, RegistryObject, association, entry, folder, set};
use xds::{Dtm, LONG_NAME, PatientId, is_oid};

use self::Count::{Any, AtLeastOne, AtMostOne, Never, One};

/// The most characters in a LocalizedString.
const FREE_FORM_TEXT: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Defect {
    #[error("{0} is required")]
    Missing(&'static str),
    #[error("{0} takes one value")]
    Repeated(&'static str),
    #[error("{0} is not allowed here")]
    Forbidden(&'static str),
    #[error("{0} must be {1}")]
    Format(&'static str, &'static str),
    #[error("the slot {0} appears twice")]
    RepeatedSlot(String),
    #[error("the slot {0} is not defined here, and an extra slot's name must be a URN")]
    UnknownSlot(String),
    #[error("the classification or identifier {0} is not defined for this kind of object")]
    UnknownScheme(String),
    #[error(
        "a value is longer than ebRIM allows: {LONG_NAME} characters, or {FREE_FORM_TEXT} in a name or description"
    )]
    TooLong,
    #[error("serviceStartTime is after serviceStopTime")]
    ServiceTimes,
    #[error("an author needs an authorPerson, authorInstitution or authorTelecommunication")]
    EmptyAuthor,
    #[error("a RegistryPackage must be classified as a SubmissionSet or as a Folder")]
    Unclassified,
}

#[derive(Clone, Copy, PartialEq)]
enum Count {
    Never,
    AtMostOne,
    One,
    AtLeastOne,
    Any,
}

#[derive(Clone, Copy)]
struct Format(&'static str, fn(&str) -> bool);

const TEXT: Format = Format("some text", |text| !text.is_empty());
const ANYTHING: Format = Format("anything", |_| true);
const DTM: Format = Format("a time in the form YYYY[MM[DD[hh[mm[ss]]]]]", |text| {
    Dtm::parse(text).is_some()
});
const OID: Format = Format("an OID", is_oid);
const CX: Format = Format("in the form id^^^&OID&ISO", |text| {
    PatientId::parse(text).is_some()
});
const SHA1: Format = Format("a SHA-1 hash in hexadecimal", |text| {
    text.len() == 40 && text.bytes().all(|b| b.is_ascii_hexdigit())
});
const SIZE: Format = Format("a number of bytes", |text| text.parse::<u64>().is_ok());
const AVAILABILITY: Format = Format("the URN for Online or Offline", |text| {
    matches!(text, ONLINE | OFFLINE)
});
const PID_FIELD: Format = Format("in the form PID-n|value", |text| {
    text.starts_with("PID-") && text.contains('|')
});
const CXI: Format = Format(
    "in the form id^^^authority^type",
    |text| matches!(text.split('^').collect::<Vec<_>>()[..], [id, "", "", _, kind, ..] if !id.is_empty() && !kind.is_empty()),
);
const LANGUAGE: Format = Format("a language tag such as en-US", |text| {
    text.split('-').all(|part| {
        (1..=8).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_alphanumeric())
    })
});
const MEDIA_TYPE: Format = Format("a media type such as application/pdf", |text| {
    text.contains('/')
});

pub fn defects(object: &RegistryObject) -> Vec<Defect> {
    let mut check = Check {
        object,
        defects: Vec::new(),
        known: HashSet::new(),
    };
    match &object.class {
        Class::DocumentEntry {
            object_type,
            mime_type,
        } => check.entry(object_type == entry::ON_DEMAND, mime_type),
        Class::SubmissionSet => {
            check.known.insert(set::NODE);
            check.slot("submissionTime", One, DTM);
            check.slot("intendedRecipient", Any, TEXT);
            check.code("contentTypeCode", set::CONTENT_TYPE_CODE, One);
            check.authors(set::AUTHOR);
            check.identifier("patientId", set::PATIENT_ID, CX);
            check.identifier("uniqueId", set::UNIQUE_ID, TEXT);
            check.identifier("sourceId", set::SOURCE_ID, OID);
        }
        Class::Folder => {
            check.known.insert(folder::NODE);
            check.slot("lastUpdateTime", AtMostOne, ANYTHING);
            check.values("title", object.details.title().into_iter(), One, TEXT);
            check.code("codeList", folder::CODE_LIST, AtLeastOne);
            check.identifier("patientId", folder::PATIENT_ID, CX);
            check.identifier("uniqueId", folder::UNIQUE_ID, TEXT);
        }
        Class::Association(link) => {
            let relationship = association::RELATIONSHIPS.contains(&link.kind.as_str());
            check.code(
                "a documentation classification",
                association::DOCUMENTATION,
                if relationship { Any } else { Never },
            );
            let annotations = [
                "SubmissionSetStatus",
                "PreviousVersion",
                "OriginalStatus",
                "NewStatus",
            ];
            for name in annotations
                .into_iter()
                .chain(["AssociationPropagation", "associationPropagation"])
            {
                check.slot(name, AtMostOne, ANYTHING);
            }
        }
        Class::Package => return vec![Defect::Unclassified],
    }
    check.rest();
    check.defects
}

struct Check<'a> {
    object: &'a RegistryObject,
    defects: Vec<Defect>,
    /// The slots, schemes and nodes that a rule has covered.
    known: HashSet<&'static str>,
}

impl Check<'_> {
    fn entry(&mut self, on_demand: bool, mime_type: &str) {
        let of_content = if on_demand { Never } else { One };
        self.values(
            "mimeType",
            Some(mime_type).filter(|text| !text.is_empty()).into_iter(),
            One,
            MEDIA_TYPE,
        );
        self.slot("creationTime", of_content, DTM);
        self.slot("hash", of_content, SHA1);
        self.slot("size", of_content, SIZE);
        self.slot(
            "documentAvailability",
            if on_demand { Never } else { AtMostOne },
            AVAILABILITY,
        );
        self.slot("languageCode", One, LANGUAGE);
        self.slot("legalAuthenticator", AtMostOne, ANYTHING);
        self.slot("repositoryUniqueId", One, OID);
        self.slot("serviceStartTime", AtMostOne, DTM);
        self.slot("serviceStopTime", AtMostOne, DTM);
        self.slot("sourcePatientId", One, CX);
        self.slot("sourcePatientInfo", Any, PID_FIELD);
        self.slot("URI", Any, ANYTHING);
        self.slot(entry::REFERENCE_ID_LIST, Any, CXI);
        for (name, scheme) in entry::CODES {
            let count = match scheme {
                entry::CONFIDENTIALITY_CODE => AtLeastOne,
                entry::EVENT_CODE_LIST => Any,
                _ => One,
            };
            self.code(name, scheme, count);
        }
        self.authors(entry::AUTHOR);
        self.identifier("patientId", entry::PATIENT_ID, CX);
        self.identifier("uniqueId", entry::UNIQUE_ID, TEXT);

        // 3.42.4.1.3.6
        let time = |slot| Dtm::parse(self.object.details.value(slot)?);
        if time("serviceStartTime")
            .zip(time("serviceStopTime"))
            .is_some_and(|(start, stop)| start.start() >= stop.end())
        {
            self.defects.push(Defect::ServiceTimes);
        }
    }

    fn values<'v>(
        &mut self,
        name: &'static str,
        values: impl Iterator<Item = &'v str>,
        count: Count,
        format: Format,
    ) {
        let values: Vec<_> = values.collect();
        self.defects.extend(match (count, values.len()) {
            (Never, 1..) => Some(Defect::Forbidden(name)),
            (One | AtLeastOne, 0) => Some(Defect::Missing(name)),
            (One | AtMostOne, 2..) => Some(Defect::Repeated(name)),
            _ => (!values.into_iter().all(format.1)).then_some(Defect::Format(name, format.0)),
        });
    }

    fn slot(&mut self, name: &'static str, count: Count, format: Format) {
        self.known.insert(name);
        self.values(name, self.object.details.values(name), count, format);
    }

    fn identifier(&mut self, name: &'static str, scheme: &'static str, format: Format) {
        self.known.insert(scheme);
        let identifiers = self
            .object
            .identifiers
            .iter()
            .filter(|identifier| identifier.scheme == scheme);
        self.values(
            name,
            identifiers.map(|identifier| identifier.value.as_str()),
            One,
            format,
        );
    }

    fn code(&mut self, name: &'static str, scheme: &'static str, count: Count) {
        self.known.insert(scheme);
        let codes = self.object.classified(scheme).map(|c| {
            match c.details.values("codingScheme").collect::<Vec<_>>()[..] {
                [scheme] if !scheme.is_empty() => c.representation.as_deref().unwrap_or_default(),
                _ => "",
            }
        });
        self.values(
            name,
            codes,
            count,
            Format("a nodeRepresentation with one codingScheme", TEXT.1),
        );
    }

    /// TF-3 4.2.3.1.4.
    fn authors(&mut self, scheme: &'static str) {
        self.known.insert(scheme);
        for author in self.object.classified(scheme) {
            self.values(
                "authorPerson",
                author.details.values("authorPerson"),
                AtMostOne,
                ANYTHING,
            );
            let naming = [
                "authorPerson",
                "authorInstitution",
                "authorTelecommunication",
            ];
            if naming
                .iter()
                .all(|slot| author.details.value(slot).is_none())
            {
                self.defects.push(Defect::EmptyAuthor);
            }
        }
    }

    /// Extra metadata (TF-3 4.2.3.1.6), and the lengths that the schema sets.
    fn rest(&mut self) {
        let (object, mut seen) = (self.object, HashSet::new());
        for name in object.details.slots.iter().map(|slot| &slot.name) {
            if !seen.insert(name) {
                self.defects.push(Defect::RepeatedSlot(name.clone()));
            } else if !self.known.contains(name.as_str()) && !name.starts_with("urn:") {
                self.defects.push(Defect::UnknownSlot(name.clone()));
            }
        }
        let classified = object.classifications.iter().map(|c| {
            c.scheme
                .as_deref()
                .or(c.node.as_deref())
                .unwrap_or("without a scheme")
        });
        let schemes = classified.chain(
            object
                .identifiers
                .iter()
                .map(|identifier| identifier.scheme.as_str()),
        );
        self.defects.extend(
            schemes
                .filter(|scheme| !self.known.contains(scheme))
                .map(|scheme| Defect::UnknownScheme(scheme.to_owned())),
        );

        let long = |text: &str| text.chars().count() > LONG_NAME;
        let overlong = |details: &Details| {
            details
                .slots
                .iter()
                .any(|slot| long(&slot.name) || slot.values.iter().any(|value| long(value)))
                || details
                    .name
                    .iter()
                    .chain(&details.description)
                    .any(|text| text.value.chars().count() > FREE_FORM_TEXT)
        };
        if overlong(&object.details)
            || object.mime_type().is_some_and(long)
            || object
                .classifications
                .iter()
                .any(|c| overlong(&c.details) || c.representation.as_deref().is_some_and(long))
            || object
                .identifiers
                .iter()
                .any(|identifier| overlong(&identifier.details) || long(&identifier.value))
        {
            self.defects.push(Defect::TooLong);
        }
    }
}
