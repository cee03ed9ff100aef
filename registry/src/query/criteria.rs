//! Which parameters each stored query filters by (3.18.4.1.2.3.7).
//!
//! Only the first faulty parameter is reported, so the order in which they are read matters.

use xds::rim::{RegistryObject, entry, folder, set};
use xds::{AdhocQueryRequest, ParameterError};

use super::filter::Filter;
use super::like::like;
use crate::records::nfc;

/// Builds the filter of FindDocuments.
pub fn find_documents(request: &AdhocQueryRequest) -> Result<Filter<'_>, ParameterError> {
    let mut filter = contained_entries(request)?;
    filter.by_status("$XDSDocumentEntryStatus")?;
    filter.by_code("$XDSDocumentEntryClassCode", entry::CLASS_CODE)?;
    filter.by_code("$XDSDocumentEntryTypeCode", entry::TYPE_CODE)?;
    filter.by_code(
        "$XDSDocumentEntryPracticeSettingCode",
        entry::PRACTICE_SETTING_CODE,
    )?;
    filter.by_code(
        "$XDSDocumentEntryHealthcareFacilityTypeCode",
        entry::HEALTHCARE_FACILITY_TYPE_CODE,
    )?;
    filter.by_code("$XDSDocumentEntryEventCodeList", entry::EVENT_CODE_LIST)?;
    filter.by_period("$XDSDocumentEntryCreationTime", "creationTime")?;
    filter.by_period("$XDSDocumentEntryServiceStartTime", "serviceStartTime")?;
    filter.by_period("$XDSDocumentEntryServiceStopTime", "serviceStopTime")?;
    filter.by_author("$XDSDocumentEntryAuthorPerson", entry::AUTHOR)?;
    filter.by_value("$XDSDocumentEntryDocumentAvailability", |object, wanted| {
        object.document_availability() == wanted
    })?;
    Ok(filter)
}

/// Builds the filter of FindDocumentsByReferenceId, which adds a required parameter to
/// FindDocuments.
pub fn find_documents_by_reference_id(
    request: &AdhocQueryRequest,
) -> Result<Filter<'_>, ParameterError> {
    const NAME: &str = "$XDSDocumentEntryReferenceIdList";
    if request.values(NAME)?.is_empty() {
        return Err(ParameterError::Missing(NAME.to_owned()));
    }
    let mut filter = find_documents(request)?;
    filter.by_value(NAME, has_reference_id)?;
    Ok(filter)
}

fn has_reference_id(object: &RegistryObject, pattern: &str) -> bool {
    let mut reference_ids = object.details.values(entry::REFERENCE_ID_LIST);
    reference_ids.any(|id| like(pattern, &nfc(id)))
}

/// Builds the filter of FindSubmissionSets.
pub fn find_submission_sets(request: &AdhocQueryRequest) -> Result<Filter<'_>, ParameterError> {
    // Unlike an entry's author, this parameter takes only one value. Reading it checks that.
    request.value("$XDSSubmissionSetAuthorPerson")?;
    let mut filter = status(request, "$XDSSubmissionSetStatus")?;
    filter.by_value("$XDSSubmissionSetSourceId", |object, wanted| {
        object.identifier(set::SOURCE_ID) == Some(wanted)
    })?;
    filter.by_period("$XDSSubmissionSetSubmissionTime", "submissionTime")?;
    filter.by_author("$XDSSubmissionSetAuthorPerson", set::AUTHOR)?;
    filter.by_code("$XDSSubmissionSetContentType", set::CONTENT_TYPE_CODE)?;
    Ok(filter)
}

/// Builds the filter of FindFolders.
pub fn find_folders(request: &AdhocQueryRequest) -> Result<Filter<'_>, ParameterError> {
    let mut filter = status(request, "$XDSFolderStatus")?;
    filter.by_period("$XDSFolderLastUpdateTime", "lastUpdateTime")?;
    filter.by_code("$XDSFolderCodeList", folder::CODE_LIST)?;
    Ok(filter)
}

/// Builds the filter on entries that the queries for a package's contents use. GetAll and
/// FindDocuments add to it.
pub fn contained_entries(request: &AdhocQueryRequest) -> Result<Filter<'_>, ParameterError> {
    let mut filter = entry_type(request)?;
    filter.by_code("$XDSDocumentEntryFormatCode", entry::FORMAT_CODE)?;
    filter.by_code(
        "$XDSDocumentEntryConfidentialityCode",
        entry::CONFIDENTIALITY_CODE,
    )?;
    Ok(filter)
}

/// Builds a filter on the objectType of entries alone.
pub fn entry_type(request: &AdhocQueryRequest) -> Result<Filter<'_>, ParameterError> {
    let mut filter = Filter::new(request);
    filter.by_entry_type()?;
    Ok(filter)
}

/// Builds a filter on one required status parameter alone.
pub fn status<'a>(
    request: &'a AdhocQueryRequest,
    name: &str,
) -> Result<Filter<'a>, ParameterError> {
    let mut filter = Filter::new(request);
    filter.by_status(name)?;
    Ok(filter)
}

/// Builds the filter on the status of associations, which is optional in every query.
pub fn association_status(request: &AdhocQueryRequest) -> Result<Filter<'_>, ParameterError> {
    let mut filter = Filter::new(request);
    filter.by_value("$XDSAssociationStatus", |object, wanted| {
        object.status.as_deref() == Some(wanted)
    })?;
    Ok(filter)
}
