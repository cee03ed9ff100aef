//! Compares the objects of an earlier answer with what the registry returns now.

use std::collections::{HashMap, HashSet};

use xds::{ErrorCode, RegistryError};

use crate::actors::backend::Fetched;
use crate::actors::responding::work::object::Object;

/// What the registry returns for the query now.
pub struct CurrentAnswer {
    pub objects: Vec<Object>,
    /// The index in `objects` of each id. An object takes precedence over a reference to it.
    index_by_id: HashMap<String, usize>,
    appearances: HashSet<String>,
    /// Why the registry failed, if it did. An object may then exist although it is not in the answer.
    pub failure: Option<String>,
}

/// The objects of an earlier answer, by whether the registry still returns them.
#[derive(Default)]
pub struct Compared {
    pub current: Vec<Object>,
    pub gone: Vec<Object>,
    /// Some are counted as current only because the registry would not say.
    pub is_in_doubt: bool,
}

impl Compared {
    /// All of the objects, current or gone.
    pub fn all(&self) -> impl Iterator<Item = &Object> {
        self.current.iter().chain(&self.gone)
    }

    /// Counts all of the objects as current, without asking the registry.
    pub fn all_current(current: Vec<Object>) -> Self {
        Self {
            current,
            ..Self::default()
        }
    }
}

impl CurrentAnswer {
    pub fn new(fetched: &Fetched) -> Self {
        let objects = Object::read_all(&fetched.results.objects);
        let mut index_by_id = HashMap::new();
        for (index, object) in objects.iter().enumerate() {
            if !object.is_reference || !index_by_id.contains_key(&object.id) {
                index_by_id.insert(object.id.clone(), index);
            }
        }
        Self {
            appearances: objects.iter().filter_map(Object::appearance).collect(),
            failure: failure_of(fetched),
            objects,
            index_by_id,
        }
    }

    /// Brings the objects of an earlier answer up to date.
    pub fn compare(&self, earlier: Vec<Object>) -> Compared {
        let mut compared = Compared::default();
        for object in earlier {
            if let Some(same) = self.with_same_id(&object) {
                compared.current.push(same.clone());
            } else if self.has_lookalike(&object) {
                compared.current.push(object);
            } else if self.failure.is_none() {
                compared.gone.push(object);
            } else {
                compared.is_in_doubt = true;
                compared.current.push(object);
            }
        }
        compared
    }

    /// Finds the object with the same id. A mere reference does not stand in for a whole object.
    fn with_same_id(&self, earlier: &Object) -> Option<&Object> {
        let index = *self.index_by_id.get(&earlier.id)?;
        let same = &self.objects[index];
        if same.is_reference && !earlier.is_reference {
            return None;
        }
        Some(same)
    }

    /// Whether the answer has an entry that looks the same to staff, whatever its entryUUID.
    fn has_lookalike(&self, earlier: &Object) -> bool {
        earlier
            .appearance()
            .is_some_and(|appearance| self.appearances.contains(&appearance))
    }
}

/// Says why the registry refused the query, or answered it with nothing but a failure.
fn failure_of(fetched: &Fetched) -> Option<String> {
    if fetched.refusal.is_some() || fetched.results.has_content() {
        return fetched.refusal.clone();
    }
    // These two say that the patient has nothing here any more.
    let is_failure = |error: &&RegistryError| {
        error.is_error()
            && !error.has_code(ErrorCode::XDSUnknownPatientId)
            && !error.has_code(ErrorCode::XDSResultNotSinglePatient)
    };
    let error = fetched.results.errors.iter().find(is_failure)?;
    Some(format!(
        "The registry answered {}: {}",
        error.code, error.context
    ))
}
