//! Compares one attribute of two versions of a DocumentEntry.

use xds::rim::{Details, LocalizedString, RegistryObject, entry};

/// Whether two versions differ in the attribute or slot with this name. The order of its values
/// does not matter.
pub(crate) fn differs(
    submitted: &RegistryObject,
    existing: &RegistryObject,
    attribute: &str,
) -> bool {
    let mut submitted_values = comparable_values(submitted, attribute);
    let mut existing_values = comparable_values(existing, attribute);
    submitted_values.sort();
    existing_values.sort();
    submitted_values != existing_values
}

/// Returns an attribute's values, each in a form that compares equal when it means the same.
fn comparable_values(object: &RegistryObject, attribute: &str) -> Vec<String> {
    if let Some((_, scheme)) = entry::CODES.iter().find(|(name, _)| *name == attribute) {
        // A display name is no part of a code's meaning.
        return object
            .codes(scheme)
            .map(|code| format!("{}^^{}", code.code, code.scheme))
            .collect();
    }
    let details = &object.details;
    match attribute {
        "author" => object
            .classified(entry::AUTHOR)
            .map(|author| comparable_slots(&author.details))
            .collect(),
        "title" => texts(&details.name),
        "comments" => texts(&details.description),
        "mimeType" => match object.mime_type() {
            Some(mime_type) => vec![mime_type.to_owned()],
            None => Vec::new(),
        },
        "hash" => details
            .values("hash")
            .map(str::to_ascii_lowercase)
            .collect(),
        "referenceIdList" => slot_values(details, entry::REFERENCE_ID_LIST),
        slot => slot_values(details, slot),
    }
}

fn texts(strings: &[LocalizedString]) -> Vec<String> {
    strings.iter().map(|string| string.value.clone()).collect()
}

fn slot_values(details: &Details, slot: &str) -> Vec<String> {
    details.values(slot).map(str::to_owned).collect()
}

/// Joins all slots into one text, in which the order of the slots does not matter.
fn comparable_slots(details: &Details) -> String {
    let mut slots: Vec<_> = details
        .slots
        .iter()
        .map(|slot| format!("{}={:?}", slot.name, slot.values))
        .collect();
    slots.sort();
    slots.concat()
}
