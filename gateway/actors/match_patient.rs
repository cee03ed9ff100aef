//! `xua.match_patient`: a request must concern the patient whom its assertion names.
//!
//! What names no patient is looked up in our own registry. What goes to another community by id is
//! for that community to check.

use registry::Operation;
use soap::Fault;
use soap::xml::Element;
use xds::rim::{RegistryObject, entry, folder, set};
use xds::{
    AdhocQueryRequest, DocumentRequest, HomeCommunityId, PatientId, Request, ReturnType, Slot,
    StoredQuery, User, ns,
};

use super::backend::{self, Streaming};
use super::request::Admitted;
use super::service::{Embedded, Service};
use crate::audit::Denial;
use crate::identity::xua::Rejection;

/// A patient whom a request concerns.
enum Patient {
    Known(String),
    /// One who cannot be established, and so matches no assertion.
    Unknown,
}

impl Patient {
    fn with_id(id: Option<&str>) -> Self {
        match id {
            Some(id) => Self::Known(id.to_owned()),
            None => Self::Unknown,
        }
    }

    fn is_named_by(&self, user: &User) -> bool {
        let Self::Known(id) = self else {
            return false;
        };
        let id = PatientId::normalize(id);
        user.patients
            .iter()
            .any(|named| PatientId::normalize(named) == id)
    }
}

/// Refuses a request that concerns another patient than its assertion names, if that is configured.
pub async fn check(admitted: &Admitted) -> Result<(), Fault> {
    let body = admitted.body()?;
    let is_demanded = admitted
        .gateway()
        .config
        .xua
        .as_ref()
        .is_some_and(|xua| xua.match_patient);
    if is_demanded && let Some(user) = &admitted.user {
        let concerned = patients_concerned(admitted, body).await?;
        if user.patients.is_empty() || !concerned.iter().all(|patient| patient.is_named_by(user)) {
            return Err(admitted
                .origin
                .deny(Denial::User, Rejection::Patient.into())
                .await);
        }
    }
    Ok(())
}

async fn patients_concerned(admitted: &Admitted, body: Element<'_>) -> Result<Vec<Patient>, Fault> {
    match admitted.service {
        Service::Gateway(kind) | Service::Embedded(Embedded::Read(kind)) => {
            match Request::read(kind, body)? {
                Request::Query(query) => patients_of_query(admitted, *query).await,
                Request::Retrieve(mut items) => {
                    items.retain(|item| is_answered_here(admitted, item.home.as_ref()));
                    patients_of_documents(admitted, &items).await
                }
            }
        }
        Service::Embedded(Embedded::RemoveDocuments) => {
            let items = DocumentRequest::read_all(body, ns::RMD, "RemoveDocumentsRequest")?;
            patients_of_documents(admitted, &items).await
        }
        Service::Embedded(Embedded::RemoveMetadata) => {
            patients_of_objects(admitted, &xds::read_remove_objects(body)?).await
        }
        // Only ITI-57 can change an object of another patient than the one that it names.
        Service::Embedded(Embedded::Submit(Operation::Update)) => {
            let mut patients = patients_submitted(body);
            patients.extend(patients_of_objects(admitted, &objects_changed(body)).await?);
            Ok(patients)
        }
        Service::RestrictedUpdate
        | Service::Embedded(Embedded::ProvideAndRegister | Embedded::Submit(_)) => {
            Ok(patients_submitted(body))
        }
        // Results have no assertion, and are compared with their exchange's patient.
        Service::DeferredResults(_) => Ok(Vec::new()),
    }
}

/// Whether our own backend answers for what is asked of this `home`.
fn is_answered_here(admitted: &Admitted, home: Option<&HomeCommunityId>) -> bool {
    !matches!(admitted.service, Service::Gateway(_))
        || home == Some(&admitted.gateway().config.home)
}

async fn patients_of_query(
    admitted: &Admitted,
    query: AdhocQueryRequest,
) -> Result<Vec<Patient>, Fault> {
    // Nothing says whom the answer to a query that we do not know would concern.
    if query.stored_query().is_none() {
        return Ok(vec![Patient::Unknown]);
    }
    match query.patient_id() {
        Ok(Some(id)) => Ok(vec![Patient::Known(id)]),
        Ok(None) if is_answered_here(admitted, query.home.as_ref()) => {
            patients_found_by(admitted, query).await
        }
        // A query without its patient gets its own error later.
        Ok(None) | Err(_) => Ok(Vec::new()),
    }
}

/// The patients of what a query finds. An association has no patient, but its ends have.
async fn patients_found_by(
    admitted: &Admitted,
    query: AdhocQueryRequest,
) -> Result<Vec<Patient>, Fault> {
    let Some(objects) = look_up(admitted, query).await? else {
        return Ok(vec![Patient::Unknown]);
    };
    let mut ends = Vec::new();
    for link in objects.iter().filter_map(RegistryObject::link) {
        ends.push(link.source.clone());
        ends.push(link.target.clone());
    }
    let mut patients = patients_named_by(&objects);
    if !ends.is_empty() {
        patients.extend(patients_of_objects(admitted, &ends).await?);
    }
    Ok(patients)
}

/// The patient of each document.
async fn patients_of_documents(
    admitted: &Admitted,
    items: &[DocumentRequest],
) -> Result<Vec<Patient>, Fault> {
    if items.is_empty() {
        return Ok(Vec::new());
    }
    let ids = Slot::list(
        "$XDSDocumentEntryUniqueId",
        items.iter().map(|item| &item.document),
    );
    let query = AdhocQueryRequest::new(StoredQuery::GetDocuments, vec![ids]);
    let entries = look_up(admitted, query).await?.unwrap_or_default();
    let mut patients = Vec::new();
    for item in items {
        let entry = entries
            .iter()
            .find(|entry| entry.unique_id() == Some(&item.document));
        patients.push(Patient::with_id(entry.and_then(RegistryObject::patient_id)));
    }
    Ok(patients)
}

/// The patients of the entries and folders that have these entryUUIDs.
async fn patients_of_objects(admitted: &Admitted, ids: &[String]) -> Result<Vec<Patient>, Fault> {
    const QUERIES: [(StoredQuery, &str); 2] = [
        (StoredQuery::GetDocuments, "$XDSDocumentEntryEntryUUID"),
        (StoredQuery::GetFolders, "$XDSFolderEntryUUID"),
    ];
    let mut patients = Vec::new();
    for (query, parameter) in QUERIES {
        let slots = vec![
            Slot::list(parameter, ids),
            Slot::new("$MetadataLevel", ["2"]),
        ];
        match look_up(admitted, AdhocQueryRequest::new(query, slots)).await? {
            Some(objects) => patients.extend(patients_named_by(&objects)),
            None => patients.push(Patient::Unknown),
        }
    }
    Ok(patients)
}

fn patients_named_by(objects: &[RegistryObject]) -> Vec<Patient> {
    objects
        .iter()
        .filter_map(RegistryObject::patient_id)
        .map(|id| Patient::Known(id.to_owned()))
        .collect()
}

/// The patients whom a submission names, wherever in it their identifiers stand.
fn patients_submitted(body: Element<'_>) -> Vec<Patient> {
    let schemes = [entry::PATIENT_ID, set::PATIENT_ID, folder::PATIENT_ID];
    let mut patients = Vec::new();
    for element in body.descendants() {
        if let Some(scheme) = element.token("identificationScheme")
            && schemes.contains(&scheme.as_str())
        {
            patients.push(Patient::with_id(element.token("value").as_deref()));
        }
    }
    patients
}

/// The ids of the registered objects that an update replaces, or that its associations point at.
fn objects_changed(body: Element<'_>) -> Vec<String> {
    let mut ids = Vec::new();
    for object in body.descendants().filter_map(RegistryObject::salvage) {
        match object.link() {
            Some(link) => ids.push(link.target.clone()),
            None => ids.push(object.lid().to_owned()),
        }
    }
    ids
}

/// Asks our registry. Returns `None` if it answers with an error, as it does when the result has two patients.
async fn look_up(
    admitted: &Admitted,
    mut query: AdhocQueryRequest,
) -> Result<Option<Vec<RegistryObject>>, Fault> {
    query.return_type = ReturnType::LeafClass;
    let exchange = admitted.exchange_for_calls();
    let fetched = backend::ask(
        admitted.gateway(),
        &exchange,
        query.into(),
        Streaming::Forbidden,
    )
    .await;
    if fetched.outage.is_some() {
        return Err(Fault::receiver(
            "the registry cannot be asked just now which patient the request concerns",
        ));
    }
    if fetched.results.has_errors() {
        return Ok(None);
    }
    let objects = fetched
        .results
        .objects
        .iter()
        .filter_map(|xml| RegistryObject::salvage(xml.parse().ok()?.root()));
    Ok(Some(objects.collect()))
}
