//! A submission request, and the rules that hold for every transaction that makes one.

use std::collections::{BTreeSet, HashMap, HashSet};

use disk::{Error, Transaction};
use soap::new_urn_uuid;
use xds::rim::association::{HAS_MEMBER, IS_SNAPSHOT_OF, RELATIONSHIPS};
use xds::rim::{APPROVED, Class, Link, RegistryObject, entry};
use xds::{Dtm, RegistryError};

use crate::violation::{Refusal, Violation};
use crate::{Operation, Policy, metadata, records};

pub struct Submission {
    /// With UUIDs in place of symbolic ids.
    pub objects: Vec<RegistryObject>,
    /// The id of the SubmissionSet.
    pub set: String,
    ids: HashSet<String>,
    /// The UUID that each symbolic id was given.
    assigned: HashMap<String, String>,
    /// The indexes of the SubmissionSet's HasMember associations, by their target.
    members: HashMap<String, Vec<usize>>,
    errors: Vec<RegistryError>,
}

impl Submission {
    /// Gives every symbolic id a UUID (3.42.4.1.3.7).
    pub fn new(mut objects: Vec<RegistryObject>) -> Self {
        let symbolic = |id: &str| !id.starts_with("urn:uuid:");
        let assigned: HashMap<_, _> = objects
            .iter()
            .filter(|o| symbolic(&o.id))
            .map(|o| (o.id.clone(), new_urn_uuid()))
            .collect();
        let resolve = |id: &mut String| {
            assigned
                .get(id)
                .into_iter()
                .for_each(|uuid| id.clone_from(uuid))
        };
        for object in &mut objects {
            object.home = None;
            resolve(&mut object.id);
            object.lid.iter_mut().for_each(resolve);
            if let Class::Association(link) = &mut object.class {
                [&mut link.source, &mut link.target]
                    .into_iter()
                    .for_each(resolve);
            }
            object
                .ids_mut()
                .filter(|id| symbolic(id))
                .for_each(|id| *id = new_urn_uuid());
        }
        let set = objects
            .iter()
            .find(|o| o.class == Class::SubmissionSet)
            .map(|set| set.id.clone())
            .unwrap_or_default();
        let mut members = HashMap::<_, Vec<_>>::new();
        for (index, link) in objects
            .iter()
            .enumerate()
            .filter_map(|(index, object)| Some((index, object.link()?)))
        {
            if link.kind == HAS_MEMBER && link.source == set {
                members.entry(link.target.clone()).or_default().push(index);
            }
        }
        let ids = objects.iter().map(|object| object.id.clone()).collect();
        Self {
            objects,
            set,
            ids,
            assigned,
            members,
            errors: Vec::new(),
        }
    }

    pub fn report<E: Into<RegistryError>>(&mut self, violations: impl IntoIterator<Item = E>) {
        self.errors.extend(violations.into_iter().map(Into::into));
    }

    /// The errors, which name objects by the ids that they were submitted under.
    pub fn into_errors(mut self) -> Vec<RegistryError> {
        const MOST: usize = 100;
        self.errors.dedup();
        self.errors.truncate(MOST);
        for error in &mut self.errors {
            for (symbol, uuid) in &self.assigned {
                if error.context.contains(uuid) {
                    error.context = error.context.replace(uuid, symbol);
                }
            }
        }
        self.errors
    }

    /// The id that an object has now, given the one that it was submitted under.
    pub fn resolved<'a>(&'a self, id: &'a str) -> &'a str {
        self.assigned.get(id).map_or(id, String::as_str)
    }

    pub fn contains(&self, id: &str) -> bool {
        self.ids.contains(id)
    }

    /// The one HasMember association from the SubmissionSet to an object.
    pub fn membership(&self, id: &str) -> Option<&RegistryObject> {
        match self.members.get(id)?[..] {
            [index] => self.objects.get(index),
            _ => None,
        }
    }

    pub fn links(&self) -> impl Iterator<Item = (&RegistryObject, &Link)> {
        self.objects
            .iter()
            .filter_map(|object| Some((object, object.link()?)))
    }

    /// Notes what is wrong whatever the operation. Fails only if going on would make no sense.
    pub fn check(
        &mut self,
        transaction: &Transaction<'_>,
        operation: Operation,
        policy: &Policy,
    ) -> Result<(), Refusal> {
        let mut found = Vec::new();
        let (mut ids, mut unique_ids) = (HashSet::new(), HashSet::new());
        for object in &self.objects {
            let id = || object.id.clone();
            found.extend(
                metadata::defects(object)
                    .into_iter()
                    .map(|defect| Violation::Metadata(id(), defect)),
            );
            let parts = object
                .classifications
                .iter()
                .map(|c| &c.id)
                .chain(object.identifiers.iter().map(|i| &i.id));
            found.extend(
                parts
                    .chain([&object.id])
                    .filter(|id| !is_uuid(id))
                    .map(|id| Violation::BadUuid(id.clone())),
            );
            found.extend((!ids.insert(&object.id)).then(|| Violation::RepeatedId(id())));
            let in_use = records::get(transaction, &object.id)?.is_some()
                || records::latest_id(transaction, &object.id)?.is_some();
            found.extend(in_use.then(|| Violation::IdInUse(id())));
            found.extend(
                object
                    .unique_id()
                    .filter(|&id| !unique_ids.insert(id))
                    .map(|id| Violation::RepeatedUniqueId(id.to_owned())),
            );
            let right_type = match (operation, object.object_type()) {
                (_, None) => true,
                (Operation::Register, Some(kind)) => kind == entry::STABLE,
                (Operation::RegisterOnDemand, Some(kind)) => kind == entry::ON_DEMAND,
                (_, Some(kind)) => matches!(kind, entry::STABLE | entry::ON_DEMAND),
            };
            found.extend((!right_type).then(|| Violation::WrongEntryType(id())));
            if object.class == Class::SubmissionSet {
                found.extend(unique_id_in_use(transaction, object)?);
                found.extend((object.lid() != object.id).then(|| Violation::NotOriginal(id())));
            }
        }
        if operation == Operation::RegisterOnDemand
            && !self.objects.iter().any(RegistryObject::is_entry)
        {
            found.push(Violation::Metadata(
                self.set.clone(),
                metadata::Defect::Missing("an on-demand DocumentEntry"),
            ));
        }
        for patient in self
            .objects
            .iter()
            .filter_map(RegistryObject::patient_id)
            .collect::<BTreeSet<_>>()
        {
            if policy.listed_patients_only && !records::is_listed(transaction, patient)? {
                found.push(Violation::UnknownPatient(patient.to_owned()));
            }
        }
        match self
            .objects
            .iter()
            .filter(|object| object.class == Class::SubmissionSet)
            .count()
        {
            1 => found.extend(
                self.links()
                    .all(|(_, link)| link.source != self.set)
                    .then(|| Violation::EmptySet(self.set.clone())),
            ),
            count => {
                self.report(found.into_iter().chain([Violation::SetCount(count)]));
                return Err(Refusal::Errors(std::mem::take(&mut self.errors)));
            }
        }
        self.report(found);
        Ok(())
    }
}

/// TF-3 4.2.3.1.5.
pub fn is_uuid(id: &str) -> bool {
    id.parse::<uuid::Uuid>()
        .is_ok_and(|uuid| uuid.urn().to_string() == id)
}

pub fn unique_id_in_use(
    transaction: &Transaction<'_>,
    object: &RegistryObject,
) -> Result<Option<Violation>, Error> {
    let Some(unique_id) = object.unique_id() else {
        return Ok(None);
    };
    let others = records::with_unique_id(transaction, unique_id)?;
    let clash = others
        .iter()
        .any(|other| !(other.is_entry() && object.is_entry()));
    Ok(clash.then(|| Violation::UniqueIdInUse(object.id.clone(), unique_id.to_owned())))
}

/// Stores an object as a version, with the attributes that only the registry sets.
pub fn install(
    transaction: &mut Transaction<'_>,
    object: &RegistryObject,
    version: u32,
    status: &str,
    now: &Dtm,
) -> Result<(), Error> {
    let lid = if version == 1 {
        &object.id
    } else {
        object.lid()
    };
    let mut object = RegistryObject {
        lid: Some(lid.to_owned()),
        version: Some(version),
        status: Some(status.to_owned()),
        ..object.clone()
    };
    if object.class == Class::Folder {
        object.details.set("lastUpdateTime", [now.to_string()]);
    }
    records::insert(transaction, &object)
}

/// Puts an entry in a folder, on behalf of a SubmissionSet (TF-3 4.2.2.1.4). Returns the association's id.
pub fn add_to_folder(
    transaction: &mut Transaction<'_>,
    set: &str,
    folder: &str,
    entry: &str,
    now: &Dtm,
) -> Result<String, Error> {
    let member = RegistryObject::association(HAS_MEMBER, folder, entry);
    install(transaction, &member, 1, APPROVED, now)?;
    install(
        transaction,
        &RegistryObject::association(HAS_MEMBER, set, &member.id),
        1,
        APPROVED,
        now,
    )?;
    touch(transaction, folder, now)?;
    Ok(member.id)
}

/// 3.42.4.1.3.6.
pub fn touch(transaction: &mut Transaction<'_>, folder: &str, now: &Dtm) -> Result<(), Error> {
    records::amend(transaction, folder, |folder| {
        folder.details.set("lastUpdateTime", [now.to_string()])
    })
}

/// The two objects that an association joins.
pub fn ends(
    transaction: &Transaction<'_>,
    id: &str,
    link: &Link,
) -> Result<Result<[RegistryObject; 2], Violation>, Error> {
    Ok(
        match (
            records::get(transaction, &link.source)?,
            records::get(transaction, &link.target)?,
        ) {
            (Some(source), Some(target)) => Ok([source, target]),
            (source, _) => Err(Violation::Unresolved(
                id.to_owned(),
                if source.is_none() {
                    &link.source
                } else {
                    &link.target
                }
                .clone(),
            )),
        },
    )
}

/// Whether this is a folder membership or a relationship, between objects of the right kinds (TF-3 4.2.2).
pub fn fits(link: &Link, [source, target]: &[RegistryObject; 2]) -> bool {
    match link.kind.as_str() {
        HAS_MEMBER => source.class == Class::Folder && target.is_entry(),
        IS_SNAPSHOT_OF => {
            source.object_type() == Some(entry::STABLE)
                && target.object_type() == Some(entry::ON_DEMAND)
        }
        kind => {
            RELATIONSHIPS.contains(&kind)
                && source.is_entry()
                && target.is_entry()
                && source.id != target.id
        }
    }
}

/// The patients at the two ends, if they differ.
pub fn two_patients([source, target]: &[RegistryObject; 2]) -> Option<(String, String)> {
    let (one, other) = source.patient_id().zip(target.patient_id())?;
    (one != other).then(|| (one.to_owned(), other.to_owned()))
}
