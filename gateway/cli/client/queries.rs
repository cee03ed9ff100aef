//! Builds the stored queries that the commands and the demo send, and reads the entries in their results.

use xds::rim::{self, RegistryObject};
use xds::{AdhocQueryRequest, Results, Slot, StoredQuery, quote};

/// Builds a FindDocuments query for a patient's approved entries, both stable and on-demand.
pub fn find_documents(patient_id: &str) -> AdhocQueryRequest {
    let slots = vec![
        Slot::new("$XDSDocumentEntryPatientId", [quote(patient_id)]),
        Slot::list("$XDSDocumentEntryStatus", [rim::APPROVED]),
        Slot::list(
            "$XDSDocumentEntryType",
            [rim::entry::STABLE, rim::entry::ON_DEMAND],
        ),
    ];
    AdhocQueryRequest::new(StoredQuery::FindDocuments, slots)
}

/// Builds a GetDocuments query for the entries with these uniqueIds.
pub fn get_documents<'a>(unique_ids: impl IntoIterator<Item = &'a str>) -> AdhocQueryRequest {
    let slots = vec![Slot::list("$XDSDocumentEntryUniqueId", unique_ids)];
    AdhocQueryRequest::new(StoredQuery::GetDocuments, slots)
}

/// Returns the DocumentEntries among a query's results, leaving out those that cannot be read.
pub fn document_entries<C>(results: &Results<C>) -> Vec<RegistryObject> {
    results
        .objects
        .iter()
        .filter_map(|xml| RegistryObject::salvage(xml.parse().ok()?.root()))
        .filter(RegistryObject::is_entry)
        .collect()
}
