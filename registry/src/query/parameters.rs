//! Which query parameters may be given in more than one slot (3.18.4.1.2.3.5).

use xds::{AdhocQueryRequest, ParameterError};

/// The parameters that the tables of 3.18.4.1.2.3.7 give AND/OR semantics: an object must match every slot.
const REPEATABLE: [&str; 4] = [
    "$XDSDocumentEntryConfidentialityCode",
    "$XDSDocumentEntryEventCodeList",
    "$XDSDocumentEntryReferenceIdList",
    "$XDSFolderCodeList",
];

/// The values of each slot with this name. There is at most one slot, unless the parameter may repeat.
pub fn slots(request: &AdhocQueryRequest, name: &str) -> Result<Vec<Vec<String>>, ParameterError> {
    let slots = request.groups(name)?;
    if slots.len() > 1 && !REPEATABLE.contains(&name) {
        return Err(ParameterError::Surplus(name.to_owned()));
    }
    Ok(slots)
}

/// The values of a parameter that may not repeat, of which an object must match one. To join the values of
/// two slots would turn the requester's AND into an OR, and return more than it asked for.
pub fn alternatives(
    request: &AdhocQueryRequest,
    name: &str,
) -> Result<Vec<String>, ParameterError> {
    Ok(slots(request, name)?.concat())
}
