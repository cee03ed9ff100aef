//! Which attributes each kind of object must carry, and in what form (TF-3 4.2.3 and Table
//! 4.3.1-3).

mod checker;
mod defect;
mod format;
mod lengths;

use xds::Dtm;
use xds::rim::{Class, Link, RegistryObject, association, entry, folder, set};

use self::checker::Checker;
use self::checker::Count::{Any, AtLeastOne, AtMostOne, Never, One};
pub use self::defect::Defect;
use self::format::{
    ANYTHING, AVAILABILITY, CX, CXI, DTM, LANGUAGE, MEDIA_TYPE, OID, PID_FIELD, SHA1, SIZE, TEXT,
};

/// The slots that an association may have. The supplements spell the last one in two ways.
const ASSOCIATION_SLOTS: [&str; 6] = [
    "SubmissionSetStatus",
    "PreviousVersion",
    "OriginalStatus",
    "NewStatus",
    "AssociationPropagation",
    "associationPropagation",
];

/// Returns everything that is wrong with an object's own attributes.
pub fn defects(object: &RegistryObject) -> Vec<Defect> {
    let mut check = Checker::new(object);
    match &object.class {
        Class::DocumentEntry {
            object_type,
            mime_type,
        } => {
            check_mime_type(&mut check, mime_type);
            check_content_slots(&mut check, object_type);
            check_entry(&mut check, object);
        }
        Class::SubmissionSet => check_submission_set(&mut check),
        Class::Folder => check_folder(&mut check, object),
        Class::Association(link) => check_association(&mut check, link),
        Class::Package => return vec![Defect::Unclassified],
    }
    check.finish()
}

fn check_mime_type(check: &mut Checker<'_>, mime_type: &str) {
    if mime_type.is_empty() {
        check.report(Defect::Missing("mimeType"));
    } else {
        check.values("mimeType", [mime_type], One, MEDIA_TYPE);
    }
}

/// Checks the slots that describe a stored document. An on-demand entry has no such document.
fn check_content_slots(check: &mut Checker<'_>, object_type: &str) {
    let on_demand = object_type == entry::ON_DEMAND;
    let required = if on_demand { Never } else { One };
    let optional = if on_demand { Never } else { AtMostOne };
    check.slot("creationTime", required, DTM);
    check.slot("hash", required, SHA1);
    check.slot("size", required, SIZE);
    check.slot("documentAvailability", optional, AVAILABILITY);
}

/// Checks the slots, codes and identifiers that stable and on-demand entries have alike.
fn check_entry(check: &mut Checker<'_>, object: &RegistryObject) {
    check.slot("languageCode", One, LANGUAGE);
    check.slot("legalAuthenticator", AtMostOne, ANYTHING);
    check.slot("repositoryUniqueId", One, OID);
    check.slot("serviceStartTime", AtMostOne, DTM);
    check.slot("serviceStopTime", AtMostOne, DTM);
    check.slot("sourcePatientId", One, CX);
    check.slot("sourcePatientInfo", Any, PID_FIELD);
    check.slot("URI", Any, ANYTHING);
    check.slot(entry::REFERENCE_ID_LIST, Any, CXI);
    for (name, scheme) in entry::CODES {
        let count = match scheme {
            entry::CONFIDENTIALITY_CODE => AtLeastOne,
            entry::EVENT_CODE_LIST => Any,
            _ => One,
        };
        check.code(name, scheme, count);
    }
    check.authors(entry::AUTHOR);
    check.identifier("patientId", entry::PATIENT_ID, CX);
    check.identifier("uniqueId", entry::UNIQUE_ID, TEXT);
    if service_starts_after_it_stops(object) {
        check.report(Defect::ServiceTimes);
    }
}

/// Whether serviceStartTime is after serviceStopTime (3.42.4.1.3.6). The two may differ in
/// precision, so each is taken as the whole period that it names.
fn service_starts_after_it_stops(entry: &RegistryObject) -> bool {
    let time = |slot| entry.details.value(slot).and_then(Dtm::parse);
    match (time("serviceStartTime"), time("serviceStopTime")) {
        (Some(start_time), Some(stop_time)) => start_time.start() >= stop_time.end(),
        _ => false,
    }
}

fn check_submission_set(check: &mut Checker<'_>) {
    check.allow_node(set::NODE);
    check.slot("submissionTime", One, DTM);
    check.slot("intendedRecipient", Any, TEXT);
    check.code("contentTypeCode", set::CONTENT_TYPE_CODE, One);
    check.authors(set::AUTHOR);
    check.identifier("patientId", set::PATIENT_ID, CX);
    check.identifier("uniqueId", set::UNIQUE_ID, TEXT);
    check.identifier("sourceId", set::SOURCE_ID, OID);
}

fn check_folder(check: &mut Checker<'_>, object: &RegistryObject) {
    check.allow_node(folder::NODE);
    check.slot("lastUpdateTime", AtMostOne, ANYTHING);
    check.values("title", object.details.title(), One, TEXT);
    check.code("codeList", folder::CODE_LIST, AtLeastOne);
    check.identifier("patientId", folder::PATIENT_ID, CX);
    check.identifier("uniqueId", folder::UNIQUE_ID, TEXT);
}

fn check_association(check: &mut Checker<'_>, link: &Link) {
    let is_relationship = association::RELATIONSHIPS.contains(&link.kind.as_str());
    let count = if is_relationship { Any } else { Never };
    check.code(
        "a documentation classification",
        association::DOCUMENTATION,
        count,
    );
    for name in ASSOCIATION_SLOTS {
        check.slot(name, AtMostOne, ANYTHING);
    }
}
