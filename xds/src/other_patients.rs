//! Compares the patient of each object in an answer with the patient who was asked for.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::Deserialize;
use soap::xml::{Element, trim};

use crate::rim::{entry, folder, set};
use crate::{ErrorCode, PatientId, RegistryError, Response};

/// What happens to objects that name another id under an assigning authority that was asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OtherPatients {
    /// They are left out, with an error.
    #[default]
    Drop,
    /// They stay, with a warning. This is for a source that returns linked ids of one authority.
    Warn,
}

/// The ids that are known to be those of the patient whom a query concerns. A query by
/// identifier has none.
#[derive(Clone, Debug, Default)]
pub struct AskedPatient {
    pub ids: Vec<PatientId>,
    pub others: OtherPatients,
}

/// The patient ids in an answer besides those that were asked for. Each needs an audit record.
#[derive(Clone, Debug, Default)]
pub struct PatientsFound {
    /// Those of objects that stay in the answer.
    pub kept: BTreeSet<String>,
    /// Those of objects that were left out.
    pub left_out: BTreeSet<String>,
}

/// How an id in an answer relates to the patient who was asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Relation {
    Same,
    Other,
    /// It is under another authority, which proves nothing.
    Unrelated,
    Unreadable,
}

impl AskedPatient {
    fn relation(&self, written: &str) -> Relation {
        match PatientId::parse_leniently(written) {
            Some(id) if self.ids.contains(&id) => Relation::Same,
            Some(id) if self.ids.iter().any(|asked| asked.domain == id.domain) => Relation::Other,
            Some(_) => Relation::Unrelated,
            None if self.ids.is_empty() => Relation::Unrelated,
            None => {
                let bare_id = written.split('^').next().unwrap_or_default();
                let is_asked =
                    !written.contains('~') && self.ids.iter().any(|asked| asked.id() == bare_id);
                if is_asked {
                    Relation::Same
                } else {
                    Relation::Unreadable
                }
            }
        }
    }
}

/// The patient ids that an object and the objects inside it name, each in its normal spelling.
pub fn patients_named(object: Element<'_>) -> impl Iterator<Item = String> {
    written_ids(object).map(|written| PatientId::normalize(&written))
}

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

impl Response<'_> {
    /// Applies [`AskedPatient::compare`] to its objects, and adds the errors to its own.
    pub fn compare_patients(&mut self, asked: &AskedPatient, source: &str) -> PatientsFound {
        let (found, errors) = asked.compare(&mut self.objects, source);
        self.head.errors.extend(errors);
        found
    }
}

impl AskedPatient {
    /// Leaves out the objects of other patients and whatever points to them, and returns the errors
    /// that say so (TF-3 Table 4.2.4.1-2). `source` is what those call the sender.
    pub fn compare(
        &self,
        objects: &mut Vec<Element<'_>>,
        source: &str,
    ) -> (PatientsFound, Vec<RegistryError>) {
        let mut errors = Vec::new();
        let mut found = PatientsFound::default();
        // Most answers spell one id many times.
        let mut relations = HashMap::new();
        let mut of_others = BTreeSet::new();
        let mut unreadable = 0;
        for (place, object) in objects.iter().enumerate() {
            for written in written_ids(*object) {
                let relation = *relations
                    .entry(written)
                    .or_insert_with_key(|id| self.relation(id));
                match relation {
                    Relation::Other => drop(of_others.insert(place)),
                    Relation::Unreadable => unreadable += 1,
                    Relation::Same | Relation::Unrelated => {}
                }
            }
        }
        for (written, relation) in relations {
            if relation == Relation::Other && self.others == OtherPatients::Drop {
                found.left_out.insert(PatientId::normalize(&written));
            } else if relation != Relation::Same {
                found.kept.insert(PatientId::normalize(&written));
            }
        }

        // None of these names the other patient, since the requester reads them.
        let error = |what: String| {
            RegistryError::new(
                ErrorCode::XDSResultNotSinglePatient,
                format!("{source} returned {what}"),
            )
        };
        if unreadable > 0 {
            let what = format!(
                "{unreadable} object(s) whose patient id cannot be read, and was not compared"
            );
            errors.push(error(what).warning());
        }
        if !of_others.is_empty() {
            let count = of_others.len();
            let error = match self.others {
                OtherPatients::Warn => error(format!(
                    "{count} object(s) under another patient id than was asked for"
                ))
                .warning(),
                OtherPatients::Drop => {
                    leave_out(objects, of_others);
                    error(format!(
                        "{count} object(s) of another patient, which were left out"
                    ))
                }
            };
            errors.push(error);
        }
        (found, errors)
    }
}

/// Removes the objects at these places, and every reference, association, classification and
/// identifier that leads to one of them, however indirectly.
fn leave_out(objects: &mut Vec<Element<'_>>, places: BTreeSet<usize>) {
    const POINTERS: [&str; 5] = [
        "id",
        "sourceObject",
        "targetObject",
        "classifiedObject",
        "registryObject",
    ];
    let id_in =
        |object: Element<'_>, attribute| Some(object.token(attribute)?.to_ascii_lowercase());

    let mut pointing_to = HashMap::<String, Vec<usize>>::new();
    for (place, object) in objects.iter().enumerate() {
        for id in POINTERS
            .iter()
            .filter_map(|attribute| id_in(*object, attribute))
        {
            pointing_to.entry(id).or_default().push(place);
        }
    }
    let mut removed = HashSet::new();
    let mut pending = Vec::from_iter(places);
    while let Some(place) = pending.pop() {
        if !removed.insert(place) {
            continue;
        }
        let object = objects[place];
        let mut ids = Vec::from_iter(id_in(object, "id"));
        // A patient's identifier may stand beside its object instead of inside it.
        if has_patient_scheme(object) {
            ids.extend(id_in(object, "registryObject"));
        }
        ids.extend(object.descendants().filter_map(|inner| id_in(inner, "id")));
        for id in ids {
            pending.extend(pointing_to.remove(&id).unwrap_or_default());
        }
    }
    let all = std::mem::take(objects).into_iter().enumerate();
    objects.extend(
        all.filter(|(place, _)| !removed.contains(place))
            .map(|(_, object)| object),
    );
}
