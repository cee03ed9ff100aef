//! `match_patient`: a request must concern the patient whom its assertion names.

use registry::Operation;
use soap::Fault;
use xds::rim::RegistryObject;
use xds::{
    AdhocQueryRequest, DocumentRequest, PatientId, Request, ReturnType, Slot, StoredQuery, ns,
};

use crate::identity::xua::Rejection;
use crate::server::inbound::Inbound;
use crate::server::inbound::routes::{Embedded, Service};

/// Returns the rejection, if there is one. What names no patient is looked up in our own registry;
/// what goes to another community by id is for that community to check.
pub async fn check_patient(inbound: &Inbound) -> Result<Option<Rejection>, Fault> {
    let (config, body) = (&inbound.gateway.config, inbound.body()?);
    let Some(user) = inbound
        .user
        .as_ref()
        .filter(|_| config.xua.as_ref().is_some_and(|xua| xua.match_patient))
    else {
        return Ok(None);
    };
    let is_gateway = matches!(inbound.route.service, Service::Gateway(_));
    let is_ours = |home: Option<&_>| !is_gateway || home == Some(&config.home);
    let concerned = match inbound.route.service {
        Service::Gateway(kind) | Service::Embedded(Embedded::Read(kind)) => {
            match Request::read(kind, body)? {
                Request::Retrieve(items) => {
                    patients_of(
                        inbound,
                        items
                            .iter()
                            .filter(|item| is_ours(item.home.as_ref()))
                            .collect(),
                    )
                    .await?
                }
                // Nothing says whom the answer to a query that we do not know would concern.
                Request::Query(query) if query.stored_query().is_none() => vec![None],
                Request::Query(query) => match query.patient_id() {
                    Ok(None) if is_ours(query.home.as_ref()) => {
                        patients_found(inbound, *query).await?
                    }
                    // A query without its patient gets its own error later.
                    patient => patient.ok().flatten().map(Some).into_iter().collect(),
                },
            }
        }
        Service::Embedded(Embedded::RemoveDocuments) => {
            patients_of(
                inbound,
                DocumentRequest::read_all(body, ns::RMD, "RemoveDocumentsRequest")?
                    .iter()
                    .collect(),
            )
            .await?
        }
        Service::Embedded(Embedded::RemoveMetadata) => {
            referred_to(inbound, &xds::read_remove_objects(body)?).await?
        }
        service => {
            let objects: Vec<_> = body
                .descendants()
                .filter_map(RegistryObject::salvage)
                .collect();
            let schemes = [
                xds::rim::entry::PATIENT_ID,
                xds::rim::set::PATIENT_ID,
                xds::rim::folder::PATIENT_ID,
            ];
            let identifiers = body.descendants().filter(|e| {
                e.token("identificationScheme")
                    .is_some_and(|scheme| schemes.contains(&scheme.as_str()))
            });
            let mut patients: Vec<_> = identifiers
                .map(|identifier| identifier.token("value"))
                .collect();
            // Only ITI-57 can change an object of another patient than the one that it names.
            if service == Service::Embedded(Embedded::Submit(Operation::Update)) {
                let targets = objects.iter().map(|object| {
                    object
                        .link()
                        .map_or(object.lid(), |link| &link.target)
                        .to_owned()
                });
                patients.extend(referred_to(inbound, &targets.collect::<Vec<_>>()).await?);
            }
            patients
        }
    };
    let same = |one: &str, other: &str| PatientId::normalize(one) == PatientId::normalize(other);
    let is_named = |patient: &Option<String>| {
        patient
            .as_ref()
            .is_some_and(|patient| user.patients.iter().any(|named| same(named, patient)))
    };
    Ok((user.patients.is_empty() || !concerned.iter().all(is_named)).then_some(Rejection::Patient))
}

/// `None` stands for a patient who cannot be established.
type Patients = Vec<Option<String>>;

fn patients_in(found: &Option<Vec<RegistryObject>>) -> Patients {
    found.as_ref().map_or(vec![None], |objects| {
        objects
            .iter()
            .filter_map(RegistryObject::patient_id)
            .map(|id| Some(id.to_owned()))
            .collect()
    })
}

/// An association has no patient, but its ends have.
async fn patients_found(inbound: &Inbound, query: AdhocQueryRequest) -> Result<Patients, Fault> {
    let found = look_up(inbound, query).await?;
    let links = found.iter().flatten().filter_map(RegistryObject::link);
    let ends: Vec<_> = links
        .flat_map(|link| [link.source.clone(), link.target.clone()])
        .collect();
    let at_ends = if ends.is_empty() {
        Vec::new()
    } else {
        referred_to(inbound, &ends).await?
    };
    Ok([patients_in(&found), at_ends].concat())
}

async fn patients_of(inbound: &Inbound, items: Vec<&DocumentRequest>) -> Result<Patients, Fault> {
    if items.is_empty() {
        return Ok(Vec::new());
    }
    let ids = Slot::list(
        "$XDSDocumentEntryUniqueId",
        items.iter().map(|item| &item.document),
    );
    let found = look_up(
        inbound,
        AdhocQueryRequest::new(StoredQuery::GetDocuments, vec![ids]),
    )
    .await?
    .unwrap_or_default();
    let patient = |item: &&DocumentRequest| {
        found
            .iter()
            .find(|entry| entry.unique_id() == Some(&item.document))?
            .patient_id()
            .map(str::to_owned)
    };
    Ok(items.iter().map(patient).collect())
}

/// The patients of those of these objects that are entries or folders.
async fn referred_to(inbound: &Inbound, ids: &[String]) -> Result<Patients, Fault> {
    let mut patients = Vec::new();
    for (query, parameter) in [
        (StoredQuery::GetDocuments, "$XDSDocumentEntryEntryUUID"),
        (StoredQuery::GetFolders, "$XDSFolderEntryUUID"),
    ] {
        let slots = vec![
            Slot::list(parameter, ids),
            Slot::new("$MetadataLevel", ["2"]),
        ];
        patients.extend(patients_in(
            &look_up(inbound, AdhocQueryRequest::new(query, slots)).await?,
        ));
    }
    Ok(patients)
}

/// `None` if the registry answers with an error, as it does when the result has two patients.
async fn look_up(
    inbound: &Inbound,
    mut query: AdhocQueryRequest,
) -> Result<Option<Vec<RegistryObject>>, Fault> {
    query.return_type = ReturnType::LeafClass;
    let fetched = crate::actors::backend::ask(
        &inbound.gateway,
        &inbound.exchange(None, &Default::default()),
        query.into(),
        false,
    )
    .await;
    if fetched.outage.is_some() {
        return Err(Fault::receiver(
            "the registry cannot be asked just now which patient the request concerns",
        ));
    }
    let objects = fetched
        .results
        .objects
        .iter()
        .filter_map(|xml| RegistryObject::salvage(xml.parse().ok()?.root()));
    Ok((!fetched.results.has_errors()).then(|| objects.collect()))
}
