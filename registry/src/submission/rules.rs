//! The rules that hold for every submission, whichever transaction makes it.

use std::collections::{BTreeSet, HashSet};

use disk::{Error, Transaction};
use xds::rim::{Class, RegistryObject, entry};

use super::Submission;
use crate::attributes::{self, Defect};
use crate::violation::{Refusal, Violation};
use crate::{Operation, Policy, records};

impl Submission {
    /// Checks the rules that hold for every submission, and records the violations.
    ///
    /// It refuses the submission at once only if there is not exactly one SubmissionSet, since the
    /// rules of each operation depend on that.
    pub fn check(
        &mut self,
        transaction: &Transaction<'_>,
        operation: Operation,
        policy: &Policy,
    ) -> Result<(), Refusal> {
        let mut violations = check_objects(transaction, &self.objects, operation)?;
        if operation == Operation::RegisterOnDemand
            && !self.objects.iter().any(RegistryObject::is_entry)
        {
            violations.push(Violation::Attribute {
                id: self.set_id.clone(),
                defect: Defect::Missing("an on-demand DocumentEntry"),
            });
        }
        if policy.listed_patients_only {
            violations.extend(unknown_patients(transaction, &self.objects)?);
        }

        let set_count = self
            .objects
            .iter()
            .filter(|object| object.class == Class::SubmissionSet)
            .count();
        if set_count != 1 {
            violations.push(Violation::SetCount(set_count));
            self.report(violations);
            return Err(Refusal::Errors(std::mem::take(&mut self.errors)));
        }
        if !self.associations().any(|(_, link)| self.is_from_set(link)) {
            violations.push(Violation::EmptySet(self.set_id.clone()));
        }
        self.report(violations);
        Ok(())
    }
}

/// Checks the attributes, ids and type of each object in turn.
fn check_objects(
    transaction: &Transaction<'_>,
    objects: &[RegistryObject],
    operation: Operation,
) -> Result<Vec<Violation>, Error> {
    let mut violations = Vec::new();
    let mut seen_ids = HashSet::new();
    let mut seen_unique_ids = HashSet::new();
    for object in objects {
        let id = &object.id;
        for defect in attributes::defects(object) {
            violations.push(Violation::Attribute {
                id: id.clone(),
                defect,
            });
        }
        violations.extend(malformed_uuids(object));
        if !seen_ids.insert(id) {
            violations.push(Violation::RepeatedId(id.clone()));
        }
        if is_id_in_use(transaction, id)? {
            violations.push(Violation::IdInUse(id.clone()));
        }
        if let Some(unique_id) = object.unique_id()
            && !seen_unique_ids.insert(unique_id)
        {
            violations.push(Violation::RepeatedUniqueId(unique_id.to_owned()));
        }
        if let Some(object_type) = object.object_type()
            && !takes_entry_type(operation, object_type)
        {
            violations.push(Violation::WrongEntryType(id.clone()));
        }
        if object.class == Class::SubmissionSet {
            if let Some(violation) = unique_id_in_use(transaction, object)? {
                violations.push(violation);
            }
            if object.lid() != id {
                violations.push(Violation::NotOriginal(id.clone()));
            }
        }
    }
    Ok(violations)
}

/// Checks the ids of an object's classifications and external identifiers, and then its own.
fn malformed_uuids(object: &RegistryObject) -> impl Iterator<Item = Violation> {
    let classification_ids = object.classifications.iter().map(|part| &part.id);
    let identifier_ids = object.identifiers.iter().map(|part| &part.id);
    classification_ids
        .chain(identifier_ids)
        .chain([&object.id])
        .filter(|id| !is_uuid(id))
        .map(|id| Violation::BadUuid(id.clone()))
}

/// Whether an id is a UUID, written as a URN in lower case (TF-3 4.2.3.1.5).
pub fn is_uuid(id: &str) -> bool {
    id.parse::<uuid::Uuid>()
        .is_ok_and(|uuid| uuid.urn().to_string() == id)
}

/// Whether a stored object has this id, either as its own or as its lid.
fn is_id_in_use(transaction: &Transaction<'_>, id: &str) -> Result<bool, Error> {
    Ok(records::get(transaction, id)?.is_some() || records::latest_id(transaction, id)?.is_some())
}

/// Whether the operation takes DocumentEntries of this objectType.
fn takes_entry_type(operation: Operation, object_type: &str) -> bool {
    match operation {
        Operation::Register => object_type == entry::STABLE,
        Operation::RegisterOnDemand => object_type == entry::ON_DEMAND,
        Operation::Update | Operation::RestrictedUpdate => {
            matches!(object_type, entry::STABLE | entry::ON_DEMAND)
        }
    }
}

/// Returns a violation if a stored object has this object's uniqueId. Only DocumentEntries may
/// share one.
pub fn unique_id_in_use(
    transaction: &Transaction<'_>,
    object: &RegistryObject,
) -> Result<Option<Violation>, Error> {
    let Some(unique_id) = object.unique_id() else {
        return Ok(None);
    };
    let others = records::with_unique_id(transaction, unique_id)?;
    let may_share = |other: &RegistryObject| other.is_entry() && object.is_entry();
    if others.iter().all(may_share) {
        return Ok(None);
    }
    Ok(Some(Violation::UniqueIdInUse {
        id: object.id.clone(),
        unique_id: unique_id.to_owned(),
    }))
}

/// Returns a violation for each patient of these objects who is not on the list of known patients.
fn unknown_patients(
    transaction: &Transaction<'_>,
    objects: &[RegistryObject],
) -> Result<Vec<Violation>, Error> {
    let patient_ids: BTreeSet<&str> = objects
        .iter()
        .filter_map(RegistryObject::patient_id)
        .collect();
    let mut violations = Vec::new();
    for patient_id in patient_ids {
        if !records::is_listed(transaction, patient_id)? {
            violations.push(Violation::UnknownPatient(patient_id.to_owned()));
        }
    }
    Ok(violations)
}
