//! Rules 2 to 10 of 3.92.4.1.3.5.

use xds::rim::association::HAS_MEMBER;
use xds::rim::{Class, Details, RegistryObject, entry};

use crate::Violation;

/// Attributes and slots that local policy keeps a restricted update from changing (rule 10).
#[derive(Clone, Debug, Default)]
pub struct Locks(Vec<String>);

impl Locks {
    /// The attributes that can be locked besides extra slots, whose names are URNs.
    pub const ATTRIBUTES: [&str; 21] = [
        "author",
        "classCode",
        "comments",
        "confidentialityCode",
        "creationTime",
        "eventCodeList",
        "formatCode",
        "hash",
        "healthcareFacilityTypeCode",
        "languageCode",
        "legalAuthenticator",
        "mimeType",
        "practiceSettingCode",
        "referenceIdList",
        "serviceStartTime",
        "serviceStopTime",
        "size",
        "sourcePatientInfo",
        "title",
        "typeCode",
        "URI",
    ];

    /// Fails with the first name that would lock nothing.
    pub fn new(names: Vec<String>) -> Result<Self, String> {
        match names
            .iter()
            .find(|name| !Self::ATTRIBUTES.contains(&name.as_str()) && !name.starts_with("urn:"))
        {
            Some(unknown) => Err(unknown.clone()),
            None => Ok(Self(names)),
        }
    }
}

/// What can be told from the request alone (rules 2 to 4).
pub fn check_request(objects: &[RegistryObject]) -> Vec<Violation> {
    let is_entry = |id: &str| {
        objects
            .iter()
            .any(|object| object.id == id && object.is_entry())
    };
    let check = |object: &RegistryObject| {
        let id = object.id.clone();
        match &object.class {
            Class::SubmissionSet | Class::Package => None,
            Class::DocumentEntry { .. } => {
                (object.lid() == object.id).then_some(Violation::OriginalVersion { id })
            }
            Class::Association(link) if link.kind == HAS_MEMBER && is_entry(&link.target) => {
                (object.propagation() == Some("no")).then(|| Violation::NoPropagation {
                    id: link.target.clone(),
                })
            }
            Class::Folder | Class::Association(_) => Some(Violation::NotAnEntry { id }),
        }
    };
    objects.iter().filter_map(check).collect()
}

/// Compares a submitted entry with the latest version that has its lid (rules 5 to 10).
pub fn check_successor(
    submitted: &RegistryObject,
    previous_version: Option<u32>,
    existing: Option<&RegistryObject>,
    locks: &Locks,
) -> Vec<Violation> {
    let id = || submitted.id.clone();
    let Some(existing) = existing.filter(|existing| existing.is_entry()) else {
        let unknown = Violation::UnknownEntry {
            id: id(),
            lid: submitted.lid().to_owned(),
        };
        return vec![
            unknown,
            Violation::Version {
                id: id(),
                current: "none".to_owned(),
            },
        ];
    };
    let mut violations = Vec::new();
    if previous_version != existing.version {
        violations.push(Violation::Version {
            id: id(),
            current: existing.version.unwrap_or(1).to_string(),
        });
    }
    if submitted.unique_id() != existing.unique_id() {
        violations.push(Violation::UniqueId { id: id() });
    }
    if submitted.patient_id() != existing.patient_id() {
        violations.push(Violation::PatientId { id: id() });
    }
    // 3.92.4.1.2.1. The registry assigns the version, and ignores a submitted one (TF-3 4.2.3.2.32).
    let changed = |attribute: &str| values(submitted, attribute) != values(existing, attribute);
    let unmodifiable = [
        (
            "availabilityStatus",
            submitted.status.is_some() && submitted.status != existing.status,
        ),
        (
            "objectType",
            submitted.object_type() != existing.object_type(),
        ),
        (
            "documentAvailability",
            submitted.document_availability() != existing.document_availability(),
        ),
        ("sourcePatientId", changed("sourcePatientId")),
        ("repositoryUniqueId", changed("repositoryUniqueId")),
    ];
    violations.extend(unmodifiable.iter().filter(|(_, changed)| *changed).map(
        |&(attribute, _)| Violation::Unmodifiable {
            id: id(),
            attribute,
        },
    ));
    violations.extend(
        locks
            .0
            .iter()
            .filter(|name| changed(name))
            .map(|name| Violation::Locked {
                id: id(),
                attribute: name.clone(),
            }),
    );
    violations
}

/// An attribute's values, in a form that compares equal when they mean the same.
fn values(object: &RegistryObject, attribute: &str) -> Vec<String> {
    let details = &object.details;
    let code = entry::CODES.iter().find(|(name, _)| *name == attribute);
    let mut values: Vec<String> = match (attribute, code) {
        (_, Some((_, scheme))) => object
            .codes(scheme)
            .map(|code| format!("{}^^{}", code.code, code.scheme))
            .collect(),
        ("author", _) => object
            .classified(entry::AUTHOR)
            .map(|author| slots(&author.details))
            .collect(),
        ("title", _) => details.name.iter().map(|name| name.value.clone()).collect(),
        ("comments", _) => details
            .description
            .iter()
            .map(|comment| comment.value.clone())
            .collect(),
        ("mimeType", _) => object.mime_type().map(str::to_owned).into_iter().collect(),
        ("hash", _) => details
            .values("hash")
            .map(str::to_ascii_lowercase)
            .collect(),
        ("referenceIdList", _) => details
            .values(entry::REFERENCE_ID_LIST)
            .map(str::to_owned)
            .collect(),
        (slot, _) => details.values(slot).map(str::to_owned).collect(),
    };
    values.sort();
    values
}

fn slots(details: &Details) -> String {
    let mut slots: Vec<_> = details
        .slots
        .iter()
        .map(|slot| format!("{}={:?}", slot.name, slot.values))
        .collect();
    slots.sort();
    slots.concat()
}
