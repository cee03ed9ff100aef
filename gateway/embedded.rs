//! The embedded registry and repository alone, as plain XDS actors.

use registry::{Metadata, Operation};
use soap::Fault;
use xds::{DocumentRequest, ProvideAndRegister, RegistryResponse, Request, ns};

use crate::inbound::routes::Embedded;
use crate::inbound::{Inbound, Reply, unavailable};
use crate::outbound::held;

pub async fn serve(inbound: &Inbound, service: Embedded) -> Result<Reply, Fault> {
    let (registry, policy) =
        inbound.gateway.embedded().ok_or_else(|| Fault::sender("this gateway has no embedded registry"))?;
    let body = inbound.body()?;
    inbound.read_to_end().await?;
    let response = match service {
        Embedded::Read(kind) => {
            let request = Request::read(kind, body)?;
            let results = match request.clone() {
                Request::Query(query) => registry.query(*query, None).await,
                Request::Retrieve(items) => registry.retrieve(items, policy).await.map(held),
            };
            return Ok(Reply::Answer { request, answer: results.map_err(unavailable)?.into(), claim: None });
        }
        Embedded::ProvideAndRegister => {
            let request = ProvideAndRegister::read(body)?;
            let mut documents = Vec::new();
            for (id, element) in request.documents {
                documents.push((id, async { inbound.message.attachment(element)?.hold().await }.await));
            }
            registry.provide_and_register(Metadata::read(request.objects), documents, policy).await
        }
        Embedded::Submit(operation) => {
            let objects = xds::submitted_objects(body)?;
            // 3.92.4.1.3.5, rule 1.
            let target =
                if operation == Operation::RestrictedUpdate { rmu::target(objects) } else { Ok(None) };
            match target.map(|home| home.filter(|home| *home != inbound.gateway.config.home)) {
                Ok(None) => registry.submit(operation, Metadata::read(objects), policy).await,
                Ok(Some(other)) => Ok(RegistryResponse::new([rmu::Violation::UnknownHome(other).into()])),
                Err(violation) => Ok(RegistryResponse::new([violation.into()])),
            }
        }
        Embedded::RemoveMetadata => registry.remove_metadata(xds::read_remove_objects(body)?).await,
        Embedded::RemoveDocuments => {
            registry
                .remove_documents(DocumentRequest::read_all(body, ns::RMD, "RemoveDocumentsRequest")?, policy)
                .await
        }
    };
    response.map(Reply::Registry).map_err(unavailable)
}
