//! From XML to registry objects.

use std::collections::HashMap;

use soap::xml::Element;

use super::{
    Class, Classification, Details, ExternalIdentifier, Link, LocalizedString, RegistryObject,
    folder, set,
};
use crate::error::{expect, required};
use crate::{HomeCommunityId, Malformed, Slot, ns};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ListError {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error(
        "the {element} {id} belongs to {owner}, which is not in the submission or is not the object around it"
    )]
    Misplaced {
        element: String,
        id: String,
        owner: String,
    },
}

/// The objects of a submission, each with the classifications that stood beside it.
pub fn read_list(list: Element<'_>) -> Result<Vec<RegistryObject>, ListError> {
    let is_part =
        |e: &Element<'_>| e.is(ns::RIM, "Classification") || e.is(ns::RIM, "ExternalIdentifier");
    let owner = |part: Element<'_>| {
        part.token("classifiedObject")
            .or_else(|| part.token("registryObject"))
    };
    let misplaced = |part: Element<'_>| ListError::Misplaced {
        element: part.name().to_owned(),
        id: part.token("id").unwrap_or_default(),
        owner: owner(part).unwrap_or_else(|| "nothing".to_owned()),
    };
    let (parts, elements): (Vec<_>, Vec<_>) = list
        .children()
        .filter(|e| !e.is(ns::RIM, "ObjectRef"))
        .partition(is_part);
    let mut objects = Vec::new();
    for element in elements {
        let object = RegistryObject::read(element)?;
        if let Some(part) = element
            .children()
            .filter(is_part)
            .find(|&part| owner(part).is_some_and(|id| id != object.id))
        {
            return Err(misplaced(part));
        }
        objects.push(object);
    }
    let index: HashMap<_, _> = objects
        .iter()
        .enumerate()
        .map(|(at, object)| (object.id.clone(), at))
        .collect();
    let mut defects = Vec::new();
    for part in parts {
        let at = owner(part)
            .and_then(|id| index.get(&id))
            .ok_or_else(|| misplaced(part))?;
        objects[*at].add(part, &mut defects);
    }
    defects
        .into_iter()
        .next()
        .map_or(Ok(objects), |defect| Err(defect.into()))
}

impl RegistryObject {
    fn read(element: Element<'_>) -> Result<Self, Malformed> {
        let mut defects = Vec::new();
        let object = Self::read_noting(element, &mut defects)?;
        required(element, "id")?;
        defects.into_iter().next().map_or(Ok(object), Err)
    }

    /// Whatever can be read of someone else's object, so that a poor entry is still shown.
    pub fn salvage(element: Element<'_>) -> Option<Self> {
        Self::read_noting(element, &mut Vec::new()).ok()
    }

    fn read_noting(element: Element<'_>, defects: &mut Vec<Malformed>) -> Result<Self, Malformed> {
        let class = match (element.namespace(), element.name()) {
            (ns::RIM, "RegistryPackage") => Class::Package,
            (ns::RIM, "Association") => Class::Association(Link {
                kind: required(element, "associationType")?,
                source: required(element, "sourceObject")?,
                target: required(element, "targetObject")?,
            }),
            _ => Class::DocumentEntry {
                object_type: expect(element, ns::RIM, "ExtrinsicObject")?
                    .token("objectType")
                    .unwrap_or_default(),
                mime_type: element.token("mimeType").unwrap_or_default(),
            },
        };
        let mut object = Self {
            lid: element.token("lid"),
            home: element
                .token("home")
                .map(|home| HomeCommunityId::claimed(&home)),
            status: element.token("status"),
            details: details(element, defects),
            ..Self::new(class, element.token("id").unwrap_or_default())
        };
        for child in element.children() {
            match (child.namespace(), child.name()) {
                (ns::RIM, "Slot" | "Name" | "Description" | "ContentVersionInfo") => {}
                (ns::RIM, "RegistryObjectList") if child.children().next().is_none() => {}
                (ns::RIM, "VersionInfo") => {
                    object.version = child
                        .token("versionName")
                        .and_then(|name| name.parse().ok())
                }
                (ns::RIM, "Classification" | "ExternalIdentifier") => object.add(child, defects),
                _ => defects.push(Malformed::unexpected(element, child)),
            }
        }
        Ok(object)
    }

    fn add(&mut self, part: Element<'_>, defects: &mut Vec<Malformed>) {
        let (id, details) = (part.token("id").unwrap_or_default(), details(part, defects));
        if part.name() == "ExternalIdentifier" {
            let [scheme, value] =
                ["identificationScheme", "value"].map(|name| part.token(name).unwrap_or_default());
            return self.identifiers.push(ExternalIdentifier {
                id,
                scheme,
                value,
                details,
            });
        }
        let node = part.token("classificationNode");
        match (&self.class, node.as_deref()) {
            (Class::Package, Some(set::NODE)) => self.class = Class::SubmissionSet,
            (Class::Package, Some(folder::NODE)) => self.class = Class::Folder,
            _ => {}
        }
        let representation = part
            .attribute("nodeRepresentation")
            .map(|code| code.trim().to_owned());
        self.classifications.push(Classification {
            id,
            scheme: part.token("classificationScheme"),
            node,
            representation,
            details,
        });
    }
}

fn details(element: Element<'_>, defects: &mut Vec<Malformed>) -> Details {
    let strings = |name| {
        let localized = |string: Element<'_>| LocalizedString {
            value: string.attribute("value").unwrap_or_default().into_owned(),
            lang: string.token("xml:lang"),
            charset: string.token("charset"),
        };
        element
            .children_named(ns::RIM, name)
            .flat_map(Element::children)
            .map(localized)
            .collect()
    };
    let slots = element
        .children_named(ns::RIM, "Slot")
        .filter_map(|slot| Slot::read(slot).map_err(|defect| defects.push(defect)).ok());
    Details {
        slots: slots.collect(),
        name: strings("Name"),
        description: strings("Description"),
    }
}
