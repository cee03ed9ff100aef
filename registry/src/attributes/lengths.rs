//! The limits that the ebRIM schema sets on the length of values.

use xds::rim::{Classification, Details, ExternalIdentifier, RegistryObject};
use xds::{LONG_NAME, Slot};

use super::defect::FREE_FORM_TEXT;

/// Whether any value in an object, its classifications or its identifiers is too long.
pub fn has_overlong_value(object: &RegistryObject) -> bool {
    details_are_too_long(&object.details)
        || object.mime_type().is_some_and(exceeds_long_name)
        || object
            .classifications
            .iter()
            .any(classification_is_too_long)
        || object.identifiers.iter().any(identifier_is_too_long)
}

fn classification_is_too_long(classification: &Classification) -> bool {
    let code = classification.representation.as_deref();
    details_are_too_long(&classification.details) || code.is_some_and(exceeds_long_name)
}

fn identifier_is_too_long(identifier: &ExternalIdentifier) -> bool {
    details_are_too_long(&identifier.details) || exceeds_long_name(&identifier.value)
}

fn details_are_too_long(details: &Details) -> bool {
    let mut texts = details.name.iter().chain(&details.description);
    details.slots.iter().any(slot_is_too_long)
        || texts.any(|text| text.value.chars().count() > FREE_FORM_TEXT)
}

fn slot_is_too_long(slot: &Slot) -> bool {
    exceeds_long_name(&slot.name) || slot.values.iter().any(|value| exceeds_long_name(value))
}

fn exceeds_long_name(text: &str) -> bool {
    text.chars().count() > LONG_NAME
}
