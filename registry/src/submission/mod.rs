//! A submission request: its objects, and the errors that have been found in it so far.

mod rules;

use std::collections::{HashMap, HashSet};

use soap::new_urn_uuid;
use xds::RegistryError;
use xds::rim::association::HAS_MEMBER;
use xds::rim::{Class, Link, RegistryObject};

pub use self::rules::{is_uuid, unique_id_in_use};

/// The most errors that [`Submission::into_errors`] returns.
const MAX_ERRORS: usize = 100;

/// The objects of one request, and the errors that have been found in them so far.
pub struct Submission {
    /// The submitted objects, with UUIDs in place of symbolic ids.
    pub objects: Vec<RegistryObject>,
    /// The id of the SubmissionSet. It is empty if there is none, which [`Self::check`] refuses.
    pub set_id: String,
    /// The ids of all of `objects`.
    ids: HashSet<String>,
    /// The UUID that each symbolic id was given.
    assigned_uuids: HashMap<String, String>,
    /// Where the SubmissionSet's HasMember associations are in `objects`, by their target's id.
    memberships: HashMap<String, Vec<usize>>,
    errors: Vec<RegistryError>,
}

impl Submission {
    /// Makes a submission of these objects, and gives every symbolic id a UUID (3.42.4.1.3.7).
    pub fn new(mut objects: Vec<RegistryObject>) -> Self {
        let assigned_uuids: HashMap<String, String> = objects
            .iter()
            .filter(|object| is_symbolic(&object.id))
            .map(|object| (object.id.clone(), new_urn_uuid()))
            .collect();
        for object in &mut objects {
            object.home = None;
            replace_symbolic_ids(object, &assigned_uuids);
        }
        let set_id = objects
            .iter()
            .find(|object| object.class == Class::SubmissionSet)
            .map(|set| set.id.clone())
            .unwrap_or_default();
        let memberships = index_memberships(&objects, &set_id);
        let ids = objects.iter().map(|object| object.id.clone()).collect();
        Self {
            objects,
            set_id,
            ids,
            assigned_uuids,
            memberships,
            errors: Vec::new(),
        }
    }

    /// Records violations. Any one of them makes the submission fail.
    pub fn report<E: Into<RegistryError>>(&mut self, violations: impl IntoIterator<Item = E>) {
        self.errors.extend(violations.into_iter().map(Into::into));
    }

    /// Returns the first errors, which name objects by the ids that they were submitted under.
    pub fn into_errors(mut self) -> Vec<RegistryError> {
        self.errors.dedup();
        self.errors.truncate(MAX_ERRORS);
        for error in &mut self.errors {
            for (symbolic_id, uuid) in &self.assigned_uuids {
                if error.context.contains(uuid) {
                    error.context = error.context.replace(uuid, symbolic_id);
                }
            }
        }
        self.errors
    }

    /// Returns the id that an object has now, given the one that it was submitted under.
    pub fn resolve_id<'a>(&'a self, id: &'a str) -> &'a str {
        self.assigned_uuids.get(id).map_or(id, String::as_str)
    }

    /// Whether the object with this id is part of the submission.
    pub fn contains(&self, id: &str) -> bool {
        self.ids.contains(id)
    }

    /// Returns the HasMember association from the SubmissionSet to an object, if there is exactly
    /// one.
    pub fn membership(&self, id: &str) -> Option<&RegistryObject> {
        match self.memberships.get(id)?[..] {
            [index] => self.objects.get(index),
            _ => None,
        }
    }

    /// Returns the submitted associations, each with its link.
    pub fn associations(&self) -> impl Iterator<Item = (&RegistryObject, &Link)> {
        self.objects
            .iter()
            .filter_map(|object| Some((object, object.link()?)))
    }

    /// Whether an association starts at this submission's SubmissionSet.
    pub fn is_from_set(&self, link: &Link) -> bool {
        link.source == self.set_id
    }
}

fn is_symbolic(id: &str) -> bool {
    !id.starts_with("urn:uuid:")
}

/// Puts the assigned UUIDs in place of an object's symbolic id and references.
fn replace_symbolic_ids(object: &mut RegistryObject, assigned_uuids: &HashMap<String, String>) {
    let resolve = |id: &mut String| {
        if let Some(uuid) = assigned_uuids.get(id) {
            id.clone_from(uuid);
        }
    };
    resolve(&mut object.id);
    if let Some(lid) = &mut object.lid {
        resolve(lid);
    }
    if let Class::Association(link) = &mut object.class {
        resolve(&mut link.source);
        resolve(&mut link.target);
    }
    // Nothing refers to a classification or an external identifier, so any new UUID will do.
    for id in object.ids_mut() {
        if is_symbolic(id) {
            *id = new_urn_uuid();
        }
    }
}

/// Finds where the SubmissionSet's HasMember associations are, by their target's id.
fn index_memberships(objects: &[RegistryObject], set_id: &str) -> HashMap<String, Vec<usize>> {
    let mut memberships: HashMap<String, Vec<usize>> = HashMap::new();
    for (index, object) in objects.iter().enumerate() {
        if let Some(link) = object.link()
            && link.kind == HAS_MEMBER
            && link.source == set_id
        {
            memberships
                .entry(link.target.clone())
                .or_default()
                .push(index);
        }
    }
    memberships
}
