//! The embedded registry and repository alone, as plain XDS actors.

use registry::{Metadata, Policy, Registry};
use soap::Fault;
use xds::{
    DocumentRequest, ErrorCode, HomeCommunityId, ProvideAndRegister, RegistryResponse, Request,
    Status, ns,
};

use crate::actors::answer::Answered;
use crate::actors::target::{self, WrongTarget};
use crate::server::inbound::routes::Embedded;
use crate::server::inbound::{Inbound, Reply, unavailable};
use crate::transport::outbound::as_attachments;

pub async fn serve(inbound: &Inbound, service: Embedded) -> Result<Reply, Fault> {
    let (registry, policy) = inbound
        .gateway
        .embedded()
        .ok_or_else(|| Fault::sender("this gateway has no embedded registry"))?;
    let body = inbound.body()?;
    inbound.read_to_end().await?;
    let home = &inbound.gateway.config.home;
    if service.changes_data()
        && let Err(wrong) = target::check(&inbound.message.envelope, home)
    {
        return Ok(Reply::Registry(RegistryResponse::new([wrong.into()])));
    }
    let response = match service {
        Embedded::Read(kind) => {
            let request = Request::read(kind, body)?;
            let results = match request.clone() {
                Request::Query(query) => registry.query(*query, None).await,
                Request::Retrieve(items) => {
                    registry.retrieve(items, policy).await.map(as_attachments)
                }
            };
            let results = results.map_err(unavailable)?;
            let patients = crate::actors::backend::patients_in(&request, &results);
            return Ok(Reply::Answer(
                request,
                Box::new(Answered::at_once(results.into(), patients)),
            ));
        }
        Embedded::ProvideAndRegister => {
            let request = ProvideAndRegister::read(body)?;
            let mut documents = Vec::new();
            for (id, element) in request.documents {
                documents.push((
                    id,
                    async { inbound.message.attachment(element)?.hold().await }.await,
                ));
            }
            registry
                .provide_and_register(Metadata::read(request.objects), documents, policy)
                .await
        }
        Embedded::Submit(operation) => {
            let objects = xds::submitted_objects(body)?;
            registry
                .submit(operation, Metadata::read(objects), policy)
                .await
        }
        Embedded::RemoveMetadata => {
            registry
                .remove_metadata(xds::read_remove_objects(body)?)
                .await
        }
        Embedded::RemoveDocuments => {
            let items = DocumentRequest::read_all(body, ns::RMD, "RemoveDocumentsRequest")?;
            remove_documents(registry, policy, items, home).await
        }
    };
    response.map(Reply::Registry).map_err(unavailable)
}

/// ITI-86, in which each document has its own outcome. One that names another community than `home` stays.
async fn remove_documents(
    registry: &Registry,
    policy: &Policy,
    items: Vec<DocumentRequest>,
    home: &HomeCommunityId,
) -> Result<RegistryResponse, registry::Error> {
    let mut ours = Vec::new();
    let mut refusals = Vec::new();
    for item in items {
        match &item.home {
            Some(named) if named != home => {
                let wrong = WrongTarget::Elsewhere(named.clone());
                refusals.push(item.error(ErrorCode::XDSUnknownCommunity, wrong));
            }
            _ => ours.push(item),
        }
    }
    if ours.is_empty() {
        return Ok(RegistryResponse::new(refusals));
    }
    let mut response = registry.remove_documents(ours, policy).await?;
    if response.status == Status::Success && !refusals.is_empty() {
        response.status = Status::PartialSuccess;
    }
    response.errors.extend(refusals);
    Ok(response)
}
