//! Compares the patient of each object in an answer with the patient who was asked for.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::Deserialize;
use soap::xml::{Element, trim};

use crate::rim::{entry, folder, set};
use crate::{ErrorCode, PatientId, RegistryError, Response};

/// The policy for objects whose patient id differs from the one that was asked for, but has the
/// same assigning authority.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OtherPatients {
    /// The objects are left out, with an error.
    #[default]
    Drop,
    /// The objects stay, with a warning. This is for a source that returns linked ids of one
    /// authority.
    Warn,
}

/// The patient whom a query asks for.
#[derive(Clone, Debug, Default)]
pub struct AskedPatient {
    /// The ids that are known to be this patient's. A query by identifier has none.
    pub ids: Vec<PatientId>,
    /// What to do with the objects of other patients.
    pub others: OtherPatients,
}

/// The patient ids in an answer besides those that were asked for. Each needs an audit record.
#[derive(Clone, Debug, Default)]
pub struct PatientsFound {
    /// The ids in objects that stay in the answer.
    pub kept: BTreeSet<String>,
    /// The ids in objects that were left out.
    pub left_out: BTreeSet<String>,
}

/// How an id in an answer relates to the patient who was asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Relation {
    /// It is one of the patient's ids.
    Same,
    /// It is another id under an authority that was asked for.
    Other,
    /// It is under another authority, which proves nothing.
    Unrelated,
    /// It cannot be parsed, and so cannot be compared.
    Unreadable,
}

/// What one pass over the objects of an answer finds out about their patient ids.
#[derive(Default)]
struct Comparison {
    /// The relation of each id, by its spelling. Most answers repeat one id many times.
    relations: HashMap<String, Relation>,
    /// The positions of the objects that name another patient.
    other_patients_objects: BTreeSet<usize>,
    /// How often an unreadable id occurs.
    unreadable: usize,
}

impl Response<'_> {
    /// Applies [`AskedPatient::compare`] to the response's objects, and adds the resulting errors
    /// to the response.
    pub fn compare_patients(&mut self, asked: &AskedPatient, source: &str) -> PatientsFound {
        let (found, errors) = asked.compare(&mut self.objects, source);
        self.head.errors.extend(errors);
        found
    }
}

impl AskedPatient {
    /// Finds the objects of other patients and, under [`OtherPatients::Drop`], leaves them out
    /// together with whatever points to them.
    ///
    /// Returns the ids that it found, and the errors that tell the requester (TF-3 Table
    /// 4.2.4.1-2). `source` is the name of the sender in those errors.
    pub fn compare(
        &self,
        objects: &mut Vec<Element<'_>>,
        source: &str,
    ) -> (PatientsFound, Vec<RegistryError>) {
        let comparison = self.compare_ids(objects);
        let found = comparison.patients_found(self.others);
        let errors = comparison.errors(self.others, source);
        if self.others == OtherPatients::Drop && !comparison.other_patients_objects.is_empty() {
            leave_out(objects, comparison.other_patients_objects);
        }
        (found, errors)
    }

    fn compare_ids(&self, objects: &[Element<'_>]) -> Comparison {
        let mut comparison = Comparison::default();
        for (position, object) in objects.iter().enumerate() {
            for written in written_ids(*object) {
                let relation = *comparison
                    .relations
                    .entry(written)
                    .or_insert_with_key(|id| self.relation(id));
                match relation {
                    Relation::Other => {
                        comparison.other_patients_objects.insert(position);
                    }
                    Relation::Unreadable => comparison.unreadable += 1,
                    Relation::Same | Relation::Unrelated => {}
                }
            }
        }
        comparison
    }

    fn relation(&self, written: &str) -> Relation {
        match PatientId::parse_leniently(written) {
            Some(id) if self.ids.contains(&id) => Relation::Same,
            Some(id) if self.ids.iter().any(|asked| asked.domain == id.domain) => Relation::Other,
            Some(_) => Relation::Unrelated,
            None if self.ids.is_empty() => Relation::Unrelated,
            None if self.matches_without_authority(written) => Relation::Same,
            None => Relation::Unreadable,
        }
    }

    /// Whether `written` is a single CX whose first component is one of the patient's ids.
    fn matches_without_authority(&self, written: &str) -> bool {
        let is_list = written.contains('~');
        let bare_id = written.split('^').next().unwrap_or_default();
        !is_list && self.ids.iter().any(|asked| asked.id() == bare_id)
    }
}

impl Comparison {
    fn patients_found(&self, policy: OtherPatients) -> PatientsFound {
        let mut found = PatientsFound::default();
        for (written, &relation) in &self.relations {
            if relation == Relation::Other && policy == OtherPatients::Drop {
                found.left_out.insert(PatientId::normalize(written));
            } else if relation != Relation::Same {
                found.kept.insert(PatientId::normalize(written));
            }
        }
        found
    }

    /// Makes the errors for the requester, who must not learn the other patient's id from them.
    fn errors(&self, policy: OtherPatients, source: &str) -> Vec<RegistryError> {
        let error = |count: usize, description: &str| {
            let context = format!("{source} returned {count} object(s) {description}");
            RegistryError::new(ErrorCode::XDSResultNotSinglePatient, context)
        };
        let mut errors = Vec::new();
        if self.unreadable > 0 {
            let description = "whose patient id cannot be read, and was not compared";
            errors.push(error(self.unreadable, description).warning());
        }
        let count = self.other_patients_objects.len();
        if count > 0 {
            errors.push(match policy {
                OtherPatients::Warn => {
                    error(count, "under another patient id than was asked for").warning()
                }
                OtherPatients::Drop => error(count, "of another patient, which were left out"),
            });
        }
        errors
    }
}

/// Returns the patient ids in an object and in the objects inside it, each in its normal spelling.
pub fn patients_named(object: Element<'_>) -> impl Iterator<Item = String> {
    written_ids(object).map(|written| PatientId::normalize(&written))
}

/// Returns the patient ids in an object and in the objects inside it, as they are written.
fn written_ids(object: Element<'_>) -> impl Iterator<Item = String> {
    std::iter::once(object)
        .chain(object.descendants())
        .filter(|element| element.name() == "ExternalIdentifier" && has_patient_scheme(*element))
        .filter_map(|identifier| identifier.token("value"))
}

fn has_patient_scheme(identifier: Element<'_>) -> bool {
    let scheme = identifier
        .attribute("identificationScheme")
        .unwrap_or_default();
    let schemes = [entry::PATIENT_ID, set::PATIENT_ID, folder::PATIENT_ID];
    schemes
        .iter()
        .any(|known| known.eq_ignore_ascii_case(trim(&scheme)))
}

/// Removes the objects at these positions, and every reference, association, classification and
/// identifier that leads to one of them, however indirectly.
fn leave_out(objects: &mut Vec<Element<'_>>, positions: BTreeSet<usize>) {
    let mut referrers = referrers_by_id(objects);
    let mut removed = HashSet::new();
    let mut pending = Vec::from_iter(positions);
    while let Some(position) = pending.pop() {
        if !removed.insert(position) {
            continue;
        }
        for id in ids_removed_with(objects[position]) {
            if let Some(positions) = referrers.remove(&id) {
                pending.extend(positions);
            }
        }
    }
    for (position, object) in std::mem::take(objects).into_iter().enumerate() {
        if !removed.contains(&position) {
            objects.push(object);
        }
    }
}

/// Maps each id to the positions of the objects that have it or point to it.
fn referrers_by_id(objects: &[Element<'_>]) -> HashMap<String, Vec<usize>> {
    const ID_ATTRIBUTES: [&str; 5] = [
        "id",
        "sourceObject",
        "targetObject",
        "classifiedObject",
        "registryObject",
    ];

    let mut referrers = HashMap::<String, Vec<usize>>::new();
    for (position, object) in objects.iter().enumerate() {
        for attribute in ID_ATTRIBUTES {
            if let Some(id) = lower_case_id(*object, attribute) {
                referrers.entry(id).or_default().push(position);
            }
        }
    }
    referrers
}

/// Returns the ids that nothing may point to once this object is removed.
fn ids_removed_with(object: Element<'_>) -> Vec<String> {
    let mut ids = Vec::new();
    if let Some(id) = lower_case_id(object, "id") {
        ids.push(id);
    }
    // A patient's identifier may stand beside its object instead of inside it.
    if has_patient_scheme(object)
        && let Some(owner) = lower_case_id(object, "registryObject")
    {
        ids.push(owner);
    }
    ids.extend(
        object
            .descendants()
            .filter_map(|inner| lower_case_id(inner, "id")),
    );
    ids
}

fn lower_case_id(object: Element<'_>, attribute: &str) -> Option<String> {
    object.token(attribute).map(|id| id.to_ascii_lowercase())
}
