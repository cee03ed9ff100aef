//! Checks a request against rules 1 to 10 of 3.92.4.1.3.5.

use soap::xml::Element;
use xds::HomeCommunityId;
use xds::rim::association::HAS_MEMBER;
use xds::rim::{Class, RegistryObject};

use crate::attributes::differs;
use crate::{Locks, Violation};

/// Returns the one community that the objects of a RegistryObjectList name, if they name any
/// (rule 1).
pub fn target(objects: Element<'_>) -> Result<Option<HomeCommunityId>, Violation> {
    let mut homes = objects
        .children()
        .filter_map(|object| object.token("home"))
        .map(|home| HomeCommunityId::claimed(&home));
    let Some(first) = homes.next() else {
        return Ok(None);
    };
    match homes.find(|home| *home != first) {
        Some(other) => Err(Violation::TwoHomes(first, other)),
        None => Ok(Some(first)),
    }
}

/// Checks what can be told from the request alone (rules 2 to 4).
pub fn check_request(objects: &[RegistryObject]) -> Vec<Violation> {
    let mut violations = Vec::new();
    for object in objects {
        match &object.class {
            Class::SubmissionSet | Class::Package => {}
            Class::DocumentEntry { .. } => {
                if object.lid() == object.id {
                    let id = object.id.clone();
                    violations.push(Violation::OriginalVersion { id });
                }
            }
            Class::Association(link)
                if link.kind == HAS_MEMBER && has_entry(objects, &link.target) =>
            {
                if object.propagation() == Some("no") {
                    let id = link.target.clone();
                    violations.push(Violation::NoPropagation { id });
                }
            }
            Class::Folder | Class::Association(_) => {
                let id = object.id.clone();
                violations.push(Violation::NotAnEntry { id });
            }
        }
    }
    violations
}

fn has_entry(objects: &[RegistryObject], id: &str) -> bool {
    objects
        .iter()
        .any(|object| object.id == id && object.is_entry())
}

/// Compares a submitted entry with the version that it replaces (rules 5 to 10).
///
/// `previous_version` is the PreviousVersion that the submission states, and `existing` is the
/// latest object in the registry that has the entry's lid.
pub fn check_successor(
    submitted: &RegistryObject,
    previous_version: Option<u32>,
    existing: Option<&RegistryObject>,
    locks: &Locks,
) -> Vec<Violation> {
    let id = || submitted.id.clone();
    let existing = match existing {
        Some(existing) if existing.is_entry() => existing,
        _ => {
            return vec![
                Violation::UnknownEntry {
                    id: id(),
                    lid: submitted.lid().to_owned(),
                },
                Violation::Version {
                    id: id(),
                    current: "none".to_owned(),
                },
            ];
        }
    };

    let mut violations = Vec::new();
    if previous_version != existing.version {
        let current = existing.version.unwrap_or(1).to_string();
        violations.push(Violation::Version { id: id(), current });
    }
    if submitted.unique_id() != existing.unique_id() {
        violations.push(Violation::UniqueId { id: id() });
    }
    if submitted.patient_id() != existing.patient_id() {
        violations.push(Violation::PatientId { id: id() });
    }
    for attribute in changed_unmodifiable_attributes(submitted, existing) {
        violations.push(Violation::Unmodifiable {
            id: id(),
            attribute,
        });
    }
    for attribute in locks.names() {
        if differs(submitted, existing, attribute) {
            violations.push(Violation::Locked {
                id: id(),
                attribute: attribute.clone(),
            });
        }
    }
    violations
}

/// Returns the attributes that `submitted` changes, of those that no restricted update may change
/// (3.92.4.1.2.1).
///
/// The version is not compared, since the registry assigns it and ignores a submitted one
/// (TF-3 4.2.3.2.32).
fn changed_unmodifiable_attributes(
    submitted: &RegistryObject,
    existing: &RegistryObject,
) -> Vec<&'static str> {
    let mut changed = Vec::new();
    if submitted.status.is_some() && submitted.status != existing.status {
        changed.push("availabilityStatus");
    }
    if submitted.object_type() != existing.object_type() {
        changed.push("objectType");
    }
    if submitted.document_availability() != existing.document_availability() {
        changed.push("documentAvailability");
    }
    for slot in ["sourcePatientId", "repositoryUniqueId"] {
        if differs(submitted, existing, slot) {
            changed.push(slot);
        }
    }
    changed
}
