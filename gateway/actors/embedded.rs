//! The embedded registry and repository alone, as plain XDS actors.

use registry::{Metadata, Policy, Registry};
use soap::xml::Element;
use soap::{Content, Fault, Message};
use xds::{
    DocumentRequest, ErrorCode, HomeCommunityId, ProvideAndRegister, RegistryResponse, Request,
    Status, ns,
};

use super::backend::patients_in;
use super::errors::unavailable;
use super::reply::{Answered, Reply};
use super::request::Admitted;
use super::service::Embedded;
use super::target::{self, WrongTarget};
use crate::transport::outbound::as_attachments;

/// Serves one of the embedded registry's own routes.
pub async fn serve(admitted: &Admitted, service: Embedded) -> Result<Reply, Fault> {
    let gateway = admitted.gateway();
    let Some((registry, policy)) = gateway.embedded() else {
        return Err(Fault::sender("this gateway has no embedded registry"));
    };
    let body = admitted.body()?;
    admitted.read_to_end().await?;
    let home = &gateway.config.home;
    if admitted.service.changes_data()
        && let Err(wrong) = target::check(&admitted.message.envelope, home)
    {
        return Ok(Reply::Registry(RegistryResponse::new([wrong.into()])));
    }
    let response = match service {
        Embedded::Read(kind) => return read(registry, policy, Request::read(kind, body)?).await,
        Embedded::ProvideAndRegister => {
            let request = ProvideAndRegister::read(body)?;
            let mut documents = Vec::new();
            for (id, element) in request.documents {
                documents.push((id, content_of(&admitted.message, element).await));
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

/// Answers ITI-18 or ITI-43.
async fn read(registry: &Registry, policy: &Policy, request: Request) -> Result<Reply, Fault> {
    let results = match request.clone() {
        Request::Query(query) => registry.query(*query, None).await,
        Request::Retrieve(items) => registry.retrieve(items, policy).await.map(as_attachments),
    };
    let results = results.map_err(unavailable)?;
    let patients = patients_in(&request, &results);
    let answered = Answered::complete(results.into(), patients);
    Ok(Reply::Answer(request, Box::new(answered)))
}

/// The whole content of a Document element.
async fn content_of(message: &Message, element: Element<'_>) -> Result<Content, soap::Error> {
    message.attachment(element)?.into_content().await
}

/// Serves ITI-86, in which each document has its own outcome. One that names another community than `home` stays.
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
