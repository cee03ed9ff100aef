//! Checks an object one attribute at a time, and then finds what no rule has covered.

use std::collections::HashSet;

use xds::rim::{Classification, RegistryObject};

use super::defect::Defect;
use super::format::{ANYTHING, CODE, Format};
use super::lengths::has_overlong_value;

/// The slots that say who an author is. An author needs at least one of them.
const AUTHOR_IDENTITY_SLOTS: [&str; 3] = [
    "authorPerson",
    "authorInstitution",
    "authorTelecommunication",
];

/// How many values an attribute takes.
#[derive(Clone, Copy)]
pub enum Count {
    Never,
    AtMostOne,
    One,
    AtLeastOne,
    Any,
}

/// Collects the defects of one object, in the order in which its attributes are checked.
pub struct Checker<'a> {
    object: &'a RegistryObject,
    defects: Vec<Defect>,
    /// The slots, schemes and nodes that a rule has covered.
    known: HashSet<&'static str>,
}

impl<'a> Checker<'a> {
    /// Starts to check an object.
    pub fn new(object: &'a RegistryObject) -> Self {
        Self {
            object,
            defects: Vec::new(),
            known: HashSet::new(),
        }
    }

    /// Records a defect that the caller found.
    pub fn report(&mut self, defect: Defect) {
        self.defects.push(defect);
    }

    /// Allows the classification node that marks a package as a SubmissionSet or a Folder.
    pub fn allow_node(&mut self, node: &'static str) {
        self.known.insert(node);
    }

    /// Checks the number of an attribute's values and, if that is right, their format.
    pub fn values<'v>(
        &mut self,
        name: &'static str,
        values: impl IntoIterator<Item = &'v str>,
        count: Count,
        format: Format,
    ) {
        let values: Vec<&str> = values.into_iter().collect();
        let defect = match (count, values.len()) {
            (Count::Never, 1..) => Defect::Forbidden(name),
            (Count::One | Count::AtLeastOne, 0) => Defect::Missing(name),
            (Count::One | Count::AtMostOne, 2..) => Defect::Repeated(name),
            _ if values.into_iter().all(format.accepts) => return,
            _ => Defect::Format {
                name,
                expected: format.description,
            },
        };
        self.report(defect);
    }

    /// Checks an attribute that is written as a slot.
    pub fn slot(&mut self, name: &'static str, count: Count, format: Format) {
        self.known.insert(name);
        self.values(name, self.object.details.values(name), count, format);
    }

    /// Checks a required attribute that is written as an external identifier.
    pub fn identifier(&mut self, name: &'static str, scheme: &'static str, format: Format) {
        self.known.insert(scheme);
        let values = self
            .object
            .identifiers
            .iter()
            .filter(|identifier| identifier.scheme == scheme)
            .map(|identifier| identifier.value.as_str());
        self.values(name, values, Count::One, format);
    }

    /// Checks a coded attribute, which is written as classifications.
    pub fn code(&mut self, name: &'static str, scheme: &'static str, count: Count) {
        self.known.insert(scheme);
        let codes = self
            .object
            .classified(scheme)
            .map(|classification| code_of(classification).unwrap_or_default());
        self.values(name, codes, count, CODE);
    }

    /// Checks that each author is identified, and is at most one person (TF-3 4.2.3.1.4).
    pub fn authors(&mut self, scheme: &'static str) {
        self.known.insert(scheme);
        for author in self.object.classified(scheme) {
            let persons = author.details.values("authorPerson");
            self.values("authorPerson", persons, Count::AtMostOne, ANYTHING);
            let is_identified = AUTHOR_IDENTITY_SLOTS
                .iter()
                .any(|slot| author.details.value(slot).is_some());
            if !is_identified {
                self.report(Defect::EmptyAuthor);
            }
        }
    }

    /// Checks what no rule has covered and the lengths of all values, and returns every defect.
    pub fn finish(mut self) -> Vec<Defect> {
        self.check_slot_names();
        self.check_schemes();
        if has_overlong_value(self.object) {
            self.report(Defect::TooLong);
        }
        self.defects
    }

    /// No slot may appear twice, and extra metadata must be named by a URN (TF-3 4.2.3.1.6).
    fn check_slot_names(&mut self) {
        let mut seen = HashSet::new();
        for slot in &self.object.details.slots {
            let name = slot.name.as_str();
            if !seen.insert(name) {
                self.report(Defect::RepeatedSlot(name.to_owned()));
            } else if !self.known.contains(name) && !name.starts_with("urn:") {
                self.report(Defect::UnknownSlot(name.to_owned()));
            }
        }
    }

    /// Every classification and external identifier must be one that a rule has covered.
    fn check_schemes(&mut self) {
        for classification in &self.object.classifications {
            let scheme = classification.scheme.as_deref();
            let node = classification.node.as_deref();
            self.check_scheme(scheme.or(node).unwrap_or("without a scheme"));
        }
        for identifier in &self.object.identifiers {
            self.check_scheme(&identifier.scheme);
        }
    }

    fn check_scheme(&mut self, scheme: &str) {
        if !self.known.contains(scheme) {
            self.report(Defect::UnknownScheme(scheme.to_owned()));
        }
    }
}

/// Returns a classification's code, provided that it has exactly one codingScheme.
fn code_of(classification: &Classification) -> Option<&str> {
    let coding_schemes: Vec<&str> = classification.details.values("codingScheme").collect();
    match coding_schemes[..] {
        [scheme] if !scheme.is_empty() => classification.representation.as_deref(),
        _ => None,
    }
}
