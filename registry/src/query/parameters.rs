//! Reads query parameters, and knows which may be given in more than one slot (3.18.4.1.2.3.5).

use xds::{AdhocQueryRequest, ParameterError};

/// The parameters that may have several slots, of which an object must match every one. The tables
/// of 3.18.4.1.2.3.7 call this AND/OR semantics.
const REPEATABLE: [&str; 4] = [
    "$XDSDocumentEntryConfidentialityCode",
    "$XDSDocumentEntryEventCodeList",
    "$XDSDocumentEntryReferenceIdList",
    "$XDSFolderCodeList",
];

/// Returns the values of each slot with this name. There is at most one slot, unless the parameter
/// may repeat.
pub fn slots(request: &AdhocQueryRequest, name: &str) -> Result<Vec<Vec<String>>, ParameterError> {
    let slots = request.groups(name)?;
    if slots.len() > 1 && !REPEATABLE.contains(&name) {
        return Err(ParameterError::Surplus(name.to_owned()));
    }
    Ok(slots)
}

/// Returns the values of a parameter that may not repeat, of which an object must match one.
///
/// A second slot is an error. Joining the values of two slots would turn the requester's AND into
/// an OR, and return more than it asked for.
pub fn alternatives(
    request: &AdhocQueryRequest,
    name: &str,
) -> Result<Vec<String>, ParameterError> {
    Ok(slots(request, name)?.concat())
}

/// Returns the [`alternatives`] of a parameter that must have at least one value.
pub fn required(request: &AdhocQueryRequest, name: &str) -> Result<Vec<String>, ParameterError> {
    let values = alternatives(request, name)?;
    if values.is_empty() {
        return Err(ParameterError::Missing(name.to_owned()));
    }
    Ok(values)
}

/// Returns the error for a parameter whose value is not what `expected` describes.
pub fn invalid(name: &str, expected: &'static str) -> ParameterError {
    ParameterError::Value {
        name: name.to_owned(),
        expected,
    }
}
