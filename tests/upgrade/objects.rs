//! Converts registry objects between ebRIM and the JSON form that the release recorded them in.
//!
//! In that form an element is an object. Its attributes are strings, a slot is an array under
//! `Slot NAME`, and any other child is an object under its element's name and, if it has one, its id.

use roxmltree::Node;

use crate::support::{ENTRY_UNIQUE_ID, Value, json, uuid};

pub const ENTRY_PATIENT_ID: &str = "urn:uuid:58a6f841-87b3-4a3e-92fd-a8ffeff98427";

/// The children that an entry and its parts have, in the order that the schema demands.
const CHILDREN: [&str; 6] = [
    "Slot",
    "Name",
    "LocalizedString",
    "VersionInfo",
    "Classification",
    "ExternalIdentifier",
];

/// Reads an element into the JSON form.
pub fn to_json(element: Node<'_, '_>) -> Value {
    let mut object = json!({});
    for attribute in element.attributes() {
        object[attribute.name()] = json!(attribute.value());
    }
    for child in element.children().filter(Node::is_element) {
        let name = child.tag_name().name();
        let key = match child.attribute("name").or(child.attribute("id")) {
            Some(label) => format!("{name} {label}"),
            None => name.to_owned(),
        };
        assert!(
            object.get(&key).is_none(),
            "{key} occurs twice in one object"
        );
        object[key] = if name == "Slot" {
            slot_values(child)
        } else {
            to_json(child)
        };
    }
    object
}

fn slot_values(slot: Node<'_, '_>) -> Value {
    let values = slot
        .descendants()
        .filter(|node| node.tag_name().name() == "Value");
    values
        .map(|value| value.text().unwrap_or_default())
        .collect()
}

/// Writes the JSON form as an element called `name`, in the default namespace.
pub fn to_xml(name: &str, object: &Value) -> String {
    let fields = object.as_object().unwrap();
    let mut xml = format!("<{name}");
    for (key, value) in fields {
        if let Some(text) = value.as_str() {
            xml += &format!(" {key}=\"{}\"", escape(text));
        }
    }
    xml += ">";
    for child in CHILDREN {
        for (key, value) in fields {
            let (element, label) = key.split_once(' ').unwrap_or((key, ""));
            if element != child {
                continue;
            }
            if child == "Slot" {
                xml += &slot_to_xml(label, value);
            } else {
                xml += &to_xml(child, value);
            }
        }
    }
    xml + &format!("</{name}>")
}

fn slot_to_xml(name: &str, values: &Value) -> String {
    let mut list = String::new();
    for value in values.as_array().unwrap() {
        list += &format!("<Value>{}</Value>", escape(value.as_str().unwrap()));
    }
    format!("<Slot name=\"{name}\"><ValueList>{list}</ValueList></Slot>")
}

/// Escapes text for an element, or for an attribute in double quotes.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('"', "&quot;")
}

/// The uniqueId of an entry.
pub fn unique_id(entry: &Value) -> &str {
    identifier(entry, ENTRY_UNIQUE_ID)
}

/// The patientId of an entry.
pub fn patient_id(entry: &Value) -> &str {
    identifier(entry, ENTRY_PATIENT_ID)
}

fn identifier<'a>(entry: &'a Value, scheme: &str) -> &'a str {
    let mut children = entry.as_object().unwrap().values();
    let identifier = children
        .find(|child| child["identificationScheme"] == scheme)
        .unwrap();
    identifier["value"].as_str().unwrap()
}

/// Changes the value of an entry's external identifier of this scheme.
pub fn set_identifier(entry: &mut Value, scheme: &str, value: &str) {
    let mut children = entry.as_object_mut().unwrap().values_mut();
    let identifier = children
        .find(|child| child["identificationScheme"] == scheme)
        .unwrap();
    identifier["value"] = json!(value);
}

/// A copy of an entry in which the entry itself and each of its parts has a new id.
pub fn with_new_ids(entry: &Value) -> Value {
    let id = uuid();
    let mut copy = entry.clone();
    copy["id"] = json!(id);
    for child in copy.as_object_mut().unwrap().values_mut() {
        for owner in ["classifiedObject", "registryObject"] {
            if child.get(owner).is_some() {
                child[owner] = json!(id);
                child["id"] = json!(uuid());
            }
        }
    }
    copy
}
