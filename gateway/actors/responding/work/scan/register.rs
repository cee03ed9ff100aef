//! Registers the scans that staff release, with ITI-41.

use std::collections::BTreeMap;

use chrono::Utc;
use registry::Metadata;
use soap::Attachment;
use soap::xml::Fragment;
use xds::rim::{self, RegistryObject};
use xds::transaction::ITI_41;
use xds::{Dtm, ProvideAndRegister, RegistryResponse};

use crate::actors::lookup::{self, FoundEntry};
use crate::actors::responding::work::error::Error;
use crate::actors::responding::work::object::Object;
use crate::actors::responding::work::open_item::OpenItem;
use crate::actors::responding::work::scan_refusal::Refusal;
use crate::actors::responding::work::staged_scan::StagedScan;
use crate::actors::summary::Entry;
use crate::audit::{Event, Outcome};
use crate::config::Registry;
use crate::state::Gateway;
use crate::transport::outbound::Endpoint;

/// Registers those of the scans that have no entry yet. For a query, returns the entries of all.
///
/// A scan has an entry if an earlier release failed after registering it, or if it is a requested
/// document that was registered while it was on paper. A registry would refuse a second one.
pub async fn register(
    gateway: &Gateway,
    item: OpenItem<'_>,
    scans: &[&StagedScan],
) -> Result<Vec<Object>, Error> {
    let registered = look_up_entries(gateway, item, scans).await?;
    // A submission has one patient (TF-3 4.2.3.3.8).
    let by_patient = unregistered_by_patient(scans, &registered)?;
    for scans in by_patient.values() {
        let response = submit(gateway, item, scans).await?;
        check_success(&response)?;
    }
    if !item.is_query() {
        return Ok(Vec::new());
    }
    read_back(gateway, item, scans).await
}

/// Groups the scans that have no entry by their patient. It fails if a scan's entry names another patient.
fn unregistered_by_patient<'a>(
    scans: &[&'a StagedScan],
    registered: &[FoundEntry],
) -> Result<BTreeMap<Option<String>, Vec<&'a StagedScan>>, Refusal> {
    let mut by_patient = BTreeMap::<_, Vec<_>>::new();
    for &scan in scans {
        let patient = scan.summary().patient;
        match entry_for(scan, registered) {
            None => by_patient.entry(patient).or_default().push(scan),
            Some(entry) if Entry::from(&entry.metadata).patient == patient => {}
            Some(_) => return Err(Refusal::OtherPatient),
        }
    }
    Ok(by_patient)
}

fn check_success(response: &RegistryResponse) -> Result<(), Refusal> {
    if response.is_success() {
        return Ok(());
    }
    let causes: Vec<_> = response
        .errors
        .iter()
        .map(|error| error.context.as_str())
        .collect();
    Err(Refusal::NotRegistered(causes.join("; ")))
}

/// Returns the scans' entries as the registry has them, with the id, hash and size that the repository added.
async fn read_back(
    gateway: &Gateway,
    item: OpenItem<'_>,
    scans: &[&StagedScan],
) -> Result<Vec<Object>, Error> {
    let registered = look_up_entries(gateway, item, scans).await?;
    let mut objects = Vec::new();
    for scan in scans {
        let entry = entry_for(scan, &registered);
        let Some(object) = entry.and_then(|entry| Object::read(&entry.xml)) else {
            let cause = "The scan is registered, but the registry does not return it yet";
            return Err(Error::Backend(cause.to_owned()));
        };
        objects.push(object);
    }
    Ok(objects)
}

/// Asks the registry for the entries that have the scans' uniqueIds.
async fn look_up_entries(
    gateway: &Gateway,
    item: OpenItem<'_>,
    scans: &[&StagedScan],
) -> Result<Vec<FoundEntry>, Error> {
    let unique_ids: Vec<_> = scans
        .iter()
        .map(|scan| scan.document.id.document.clone())
        .collect();
    let found = lookup::entries(gateway, item.exchange, &unique_ids)
        .await
        .map_err(Error::Backend)?;
    Ok(found.entries)
}

/// Finds a scan's entry: the latest version, preferring one that is not deprecated.
fn entry_for<'a>(scan: &StagedScan, entries: &'a [FoundEntry]) -> Option<&'a FoundEntry> {
    let own = entries
        .iter()
        .filter(|entry| entry.metadata.unique_id() == scan.entry.unique_id());
    own.max_by_key(|entry| (!entry.metadata.is_deprecated(), entry.metadata.version))
}

/// Sends one patient's scans to the repository.
async fn submit(
    gateway: &Gateway,
    item: OpenItem<'_>,
    scans: &[&StagedScan],
) -> Result<RegistryResponse, Error> {
    let entries: Vec<RegistryObject> = scans.iter().map(|scan| scan.entry.clone()).collect();
    let objects = rim::submission(entries, gateway.config.home.oid(), &Dtm::at(Utc::now()));
    let Some((registry, policy)) = gateway.embedded() else {
        return submit_to_external(gateway, item, scans, objects).await;
    };
    let documents = scans
        .iter()
        .map(|scan| (scan.entry.id.clone(), Ok(scan.document.content.clone())))
        .collect();
    let response = registry
        .provide_and_register(Metadata::from(objects), documents, policy)
        .await?;
    Ok(response)
}

/// Sends the scans, and the `objects` of their submission, to the ITI-41 URL of an external repository.
async fn submit_to_external(
    gateway: &Gateway,
    item: OpenItem<'_>,
    scans: &[&StagedScan],
    objects: Vec<RegistryObject>,
) -> Result<RegistryResponse, Error> {
    let Registry::Xds {
        submit: Some(url), ..
    } = &gateway.config.backend.registry
    else {
        return Err(Refusal::NoRepository.into());
    };
    let submission = Fragment::build(|w| xds::write_submit_objects(w, &objects))
        .parse()
        .map_err(|error| Refusal::NotRegistered(error.to_string()))?;
    // The partner's user did not make this submission, so its assertion stays out of it.
    let event = Event::to_service(&gateway.auditor, item.exchange, ITI_41, "repository")
        .about_change(submission.root())
        .without_user();
    let documents = scans
        .iter()
        .map(|scan| {
            let file = Attachment::Held(scan.document.content.clone());
            (scan.entry.id.clone(), file)
        })
        .collect();
    let call = |endpoint: Endpoint| async move {
        let write =
            |w: &mut _, parts: &mut _| ProvideAndRegister::write(w, parts, &objects, documents);
        let reply = endpoint
            .call(ITI_41, endpoint.header(None), None, write)
            .await?;
        Ok(RegistryResponse::read(reply.envelope.body()?)?)
    };
    let timeout = gateway.config.backend.timeout;
    let destination = gateway.destinations.service(url, timeout, item.exchange);
    let response = destination
        .send(event, call, |response| Outcome::of_response(response, &[]))
        .await;
    response.map_err(|failure| Error::Backend(format!("The repository {failure}")))
}
