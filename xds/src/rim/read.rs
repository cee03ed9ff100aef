//! Reads registry objects from XML.

use std::collections::HashMap;

use soap::xml::Element;

use super::{
    Class, Classification, Details, ExternalIdentifier, Link, LocalizedString, RegistryObject,
    folder, set,
};
use crate::malformed::{expect_element, required_attribute};
use crate::{HomeCommunityId, Malformed, Slot, ns};

/// Why the RegistryObjectList of a submission cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ListError {
    /// An object does not have the structure that it should.
    #[error(transparent)]
    Malformed(#[from] Malformed),
    /// A Classification or ExternalIdentifier names an object that it cannot belong to.
    #[error(
        "the {element} {id} belongs to {owner}, which is not in the submission or is not the object around it"
    )]
    Misplaced {
        /// The name of the misplaced element.
        element: String,
        /// The id of the misplaced element.
        id: String,
        /// The id of the object that it names, or `nothing`.
        owner: String,
    },
}

impl ListError {
    fn misplaced(part: Element<'_>) -> Self {
        Self::Misplaced {
            element: part.name().to_owned(),
            id: part.token("id").unwrap_or_default(),
            owner: owner_id(part).unwrap_or_else(|| "nothing".to_owned()),
        }
    }
}

/// Reads the objects in the RegistryObjectList of a submission.
///
/// A Classification or ExternalIdentifier that stands beside its object is added to that object.
/// ObjectRefs are skipped.
pub fn read_list(list: Element<'_>) -> Result<Vec<RegistryObject>, ListError> {
    let mut objects = Vec::new();
    let mut loose_parts = Vec::new();
    for element in list.children() {
        if is_part(element) {
            loose_parts.push(element);
        } else if !element.is(ns::RIM, "ObjectRef") {
            let object = RegistryObject::read(element)?;
            check_nested_parts(element, &object.id)?;
            objects.push(object);
        }
    }
    attach_loose_parts(&mut objects, loose_parts)?;
    Ok(objects)
}

/// Whether the element is a part of an object: a Classification or an ExternalIdentifier.
fn is_part(element: Element<'_>) -> bool {
    element.is(ns::RIM, "Classification") || element.is(ns::RIM, "ExternalIdentifier")
}

/// Returns the id of the object that a part says it belongs to.
fn owner_id(part: Element<'_>) -> Option<String> {
    part.token("classifiedObject")
        .or_else(|| part.token("registryObject"))
}

/// Fails if a part inside an object says that it belongs to another object.
fn check_nested_parts(object: Element<'_>, object_id: &str) -> Result<(), ListError> {
    for child in object.children() {
        if is_part(child) && owner_id(child).is_some_and(|owner| owner != object_id) {
            return Err(ListError::misplaced(child));
        }
    }
    Ok(())
}

/// Adds each part that stood beside the objects to the object that it names.
fn attach_loose_parts(
    objects: &mut [RegistryObject],
    parts: Vec<Element<'_>>,
) -> Result<(), ListError> {
    let positions: HashMap<_, _> = objects
        .iter()
        .enumerate()
        .map(|(position, object)| (object.id.clone(), position))
        .collect();
    let mut defects = Vec::new();
    for part in parts {
        let Some(&position) = owner_id(part).and_then(|id| positions.get(&id)) else {
            return Err(ListError::misplaced(part));
        };
        objects[position].add_part(part, &mut defects);
    }
    fail_on_first(defects)?;
    Ok(())
}

fn fail_on_first(defects: Vec<Malformed>) -> Result<(), Malformed> {
    match defects.into_iter().next() {
        Some(defect) => Err(defect),
        None => Ok(()),
    }
}

impl RegistryObject {
    /// Reads an object, and fails if it has any defect.
    fn read(element: Element<'_>) -> Result<Self, Malformed> {
        let mut defects = Vec::new();
        let object = Self::read_leniently(element, &mut defects)?;
        required_attribute(element, "id")?;
        fail_on_first(defects)?;
        Ok(object)
    }

    /// Reads whatever can be read of someone else's object, so that a poor entry is still shown.
    pub fn salvage(element: Element<'_>) -> Option<Self> {
        Self::read_leniently(element, &mut Vec::new()).ok()
    }

    /// Reads an object, and adds what it must skip to `defects`. Fails only if its class cannot
    /// be read.
    fn read_leniently(
        element: Element<'_>,
        defects: &mut Vec<Malformed>,
    ) -> Result<Self, Malformed> {
        let class = read_class(element)?;
        let mut object = Self::new(class, element.token("id").unwrap_or_default());
        object.lid = element.token("lid");
        object.home = element
            .token("home")
            .map(|home| HomeCommunityId::claimed(&home));
        object.status = element.token("status");
        object.details = read_details(element, defects);
        for child in element.children() {
            match (child.namespace(), child.name()) {
                // These are among the details.
                (ns::RIM, "Slot" | "Name" | "Description") => {}
                // These are allowed, but not kept.
                (ns::RIM, "ContentVersionInfo") => {}
                (ns::RIM, "RegistryObjectList") if child.children().next().is_none() => {}
                (ns::RIM, "VersionInfo") => {
                    let name = child.token("versionName");
                    object.version = name.and_then(|name| name.parse().ok());
                }
                (ns::RIM, "Classification" | "ExternalIdentifier") => {
                    object.add_part(child, defects)
                }
                _ => defects.push(Malformed::unexpected(element, child)),
            }
        }
        Ok(object)
    }

    /// Adds a Classification or an ExternalIdentifier. A Classification may show that a package is
    /// a SubmissionSet or a Folder.
    fn add_part(&mut self, part: Element<'_>, defects: &mut Vec<Malformed>) {
        if part.name() == "ExternalIdentifier" {
            self.identifiers.push(read_identifier(part, defects));
            return;
        }
        let classification = read_classification(part, defects);
        if self.class == Class::Package {
            match classification.node.as_deref() {
                Some(set::NODE) => self.class = Class::SubmissionSet,
                Some(folder::NODE) => self.class = Class::Folder,
                _ => {}
            }
        }
        self.classifications.push(classification);
    }
}

fn read_class(element: Element<'_>) -> Result<Class, Malformed> {
    if element.is(ns::RIM, "RegistryPackage") {
        return Ok(Class::Package);
    }
    if element.is(ns::RIM, "Association") {
        return Ok(Class::Association(Link {
            kind: required_attribute(element, "associationType")?,
            source: required_attribute(element, "sourceObject")?,
            target: required_attribute(element, "targetObject")?,
        }));
    }
    expect_element(element, ns::RIM, "ExtrinsicObject")?;
    Ok(Class::DocumentEntry {
        object_type: element.token("objectType").unwrap_or_default(),
        mime_type: element.token("mimeType").unwrap_or_default(),
    })
}

fn read_identifier(element: Element<'_>, defects: &mut Vec<Malformed>) -> ExternalIdentifier {
    ExternalIdentifier {
        id: element.token("id").unwrap_or_default(),
        scheme: element.token("identificationScheme").unwrap_or_default(),
        value: element.token("value").unwrap_or_default(),
        details: read_details(element, defects),
    }
}

fn read_classification(element: Element<'_>, defects: &mut Vec<Malformed>) -> Classification {
    // An empty nodeRepresentation, which authors have, is not the same as none.
    let representation = element.attribute("nodeRepresentation");
    Classification {
        id: element.token("id").unwrap_or_default(),
        scheme: element.token("classificationScheme"),
        node: element.token("classificationNode"),
        representation: representation.map(|code| code.trim().to_owned()),
        details: read_details(element, defects),
    }
}

fn read_details(element: Element<'_>, defects: &mut Vec<Malformed>) -> Details {
    let mut slots = Vec::new();
    for child in element.children_named(ns::RIM, "Slot") {
        match Slot::read(child) {
            Ok(slot) => slots.push(slot),
            Err(defect) => defects.push(defect),
        }
    }
    Details {
        slots,
        name: read_localized_strings(element, "Name"),
        description: read_localized_strings(element, "Description"),
    }
}

/// Reads the LocalizedStrings in the children of `parent` that have this name.
fn read_localized_strings(parent: Element<'_>, name: &str) -> Vec<LocalizedString> {
    parent
        .children_named(ns::RIM, name)
        .flat_map(Element::children)
        .map(read_localized_string)
        .collect()
}

fn read_localized_string(element: Element<'_>) -> LocalizedString {
    LocalizedString {
        value: element.attribute("value").unwrap_or_default().into_owned(),
        lang: element.token("xml:lang"),
        charset: element.token("charset"),
    }
}
