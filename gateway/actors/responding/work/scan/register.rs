//! Registers the scans that staff release, with ITI-41.

use std::collections::BTreeMap;

use chrono::Utc;
use registry::Metadata;
use soap::Attachment;
use soap::xml::Fragment;
use xds::rim::{self, RegistryObject};
use xds::transaction::ITI_41;
use xds::{Dtm, ProvideAndRegister, RegistryResponse};

use super::{Refusal, StagedScan};
use crate::actors::lookup::{self, FoundEntry};
use crate::actors::responding::work::object::Object;
use crate::actors::responding::work::{Error, OpenItem};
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
    let registered = entries_of(gateway, item, scans).await?;
    // A submission has one patient (TF-3 4.2.3.3.8).
    let mut by_patient = BTreeMap::<_, Vec<_>>::new();
    for &scan in scans {
        let patient = scan.summary().patient;
        match entry_for(scan, &registered) {
            None => by_patient.entry(patient).or_default().push(scan),
            Some(entry) if Entry::from(&entry.metadata).patient == patient => {}
            Some(_) => return Err(Refusal::OtherPatient.into()),
        }
    }
    for scans in by_patient.values() {
        let response = submit(gateway, item, scans).await?;
        if !response.is_success() {
            let causes: Vec<_> = response
                .errors
                .iter()
                .map(|error| error.context.as_str())
                .collect();
            return Err(Refusal::NotRegistered(causes.join("; ")).into());
        }
    }
    if !item.is_query() {
        return Ok(Vec::new());
    }

    // The repository has added its id, the hash and the size.
    let registered = entries_of(gateway, item, scans).await?;
    let object_for = |scan: &&StagedScan| Object::read(&entry_for(scan, &registered)?.xml);
    let unlisted = || {
        Error::Backend("The scan is registered, but the registry does not return it yet".to_owned())
    };
    scans
        .iter()
        .map(|scan| object_for(scan).ok_or_else(unlisted))
        .collect()
}

async fn entries_of(
    gateway: &Gateway,
    item: OpenItem<'_>,
    scans: &[&StagedScan],
) -> Result<Vec<FoundEntry>, Error> {
    let unique_ids: Vec<_> = scans
        .iter()
        .map(|scan| scan.document.id.document.clone())
        .collect();
    Ok(lookup::entries(gateway, item.exchange, &unique_ids)
        .await
        .map_err(Error::Backend)?
        .entries)
}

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
    let documents = scans
        .iter()
        .map(|scan| (scan.entry.id.clone(), scan.document.content.clone()));
    if let Some((registry, policy)) = gateway.embedded() {
        let documents = documents.map(|(id, content)| (id, Ok(content))).collect();
        return Ok(registry
            .provide_and_register(Metadata::from(objects), documents, policy)
            .await?);
    }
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
    let documents = documents
        .map(|(id, content)| (id, Attachment::Held(content)))
        .collect();
    let call = |endpoint: Endpoint| async move {
        let write =
            |w: &mut _, parts: &mut _| ProvideAndRegister::write(w, parts, &objects, documents);
        let reply = endpoint
            .call(ITI_41, endpoint.header(None), None, write)
            .await?;
        Ok(RegistryResponse::read(reply.envelope.body()?)?)
    };
    let destination =
        gateway
            .destinations
            .service(url, gateway.config.backend.timeout, item.exchange);
    let response = destination
        .send(event, call, |response| Outcome::of_response(response, &[]))
        .await;
    response.map_err(|failure| Error::Backend(format!("The repository {failure}")))
}
