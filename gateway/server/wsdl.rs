//! Serves each route's WSDL, and the schemas that it imports.

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use deferred_store::Side;
use http::{Method, header};
use registry::Operation;
use soap::Packaging;
use xds::{Kind, ns};

use super::routes::Route;
use crate::actors::{Embedded, Service};
use crate::state::Gateway;
use crate::transport::addresses::REPLIES;

const SERVICE_TEMPLATE: &str = include_str!("../../wsdl/service.wsdl");
const REPLIES_WSDL: &str = include_str!("../../wsdl/replies.wsdl");
const MTOM_POLICY: &str = "\n    <wsp:Policy><wsoma:OptimizedMimeSerialization/></wsp:Policy>";

/// Returns the WSDL or the schema that a request asks for, if it asks for one.
pub fn serve(
    gateway: &Gateway,
    side: Side,
    route: Option<&Route>,
    request: &Request,
) -> Option<Response> {
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        return None;
    }
    let path = request.uri().path();
    let wants_wsdl = request
        .uri()
        .query()
        .is_some_and(|query| query.eq_ignore_ascii_case("wsdl"));
    let document = match route {
        Some(route) if wants_wsdl => describe(route),
        None if wants_wsdl && path == REPLIES => REPLIES_WSDL.to_owned(),
        _ => schema(path)?.to_owned(),
    };
    let address = gateway.addresses.url(side, path).replace('&', "&amp;");
    let headers = [(header::CONTENT_TYPE, "text/xml; charset=UTF-8")];
    Some((headers, document.replace("{address}", &address)).into_response())
}

fn schema(path: &str) -> Option<&'static str> {
    match path {
        "/schema/lcm.xsd" => Some(include_str!("../../wsdl/schema/lcm.xsd")),
        "/schema/query.xsd" => Some(include_str!("../../wsdl/schema/query.xsd")),
        "/schema/rim.xsd" => Some(include_str!("../../wsdl/schema/rim.xsd")),
        "/schema/rmd.xsd" => Some(include_str!("../../wsdl/schema/rmd.xsd")),
        "/schema/rs.xsd" => Some(include_str!("../../wsdl/schema/rs.xsd")),
        "/schema/xds.xsd" => Some(include_str!("../../wsdl/schema/xds.xsd")),
        "/schema/xml.xsd" => Some(include_str!("../../wsdl/schema/xml.xsd")),
        _ => None,
    }
}

/// Fills the template in, with the names that each transaction's "Protocol Requirements" prescribe.
fn describe(route: &Route) -> String {
    let transaction = route.transaction;
    let namespace = if transaction.number == "ITI-86" {
        ns::RMD
    } else {
        ns::XDS
    };
    let title = format!("{} [{}]", transaction.name, transaction.number);
    // Relative, so that the schemas are found under whatever name the listener was reached by.
    let depth = route.path.matches('/').count() - 1;
    let schemas = format!("{}schema/", "../".repeat(depth));
    let operation = transaction.action.rsplit(':').next().unwrap_or_default();
    let policy = match transaction.packaging {
        Packaging::Mtom => MTOM_POLICY,
        Packaging::Plain => "",
    };
    SERVICE_TEMPLATE
        .replace("{actor}", actor(route))
        .replace("{namespace}", namespace)
        .replace("{title}", &title)
        .replace("{schemas}", &schemas)
        .replace("{operation}", operation)
        .replace("{request}", request_element(route.service))
        .replace("{response}", response_element(route.service))
        .replace("{action}", transaction.action)
        .replace("{reply-action}", transaction.reply_action)
        .replace("{mtom}", policy)
}

/// The IHE actor that a route appears as.
fn actor(route: &Route) -> &'static str {
    match route.service {
        Service::Gateway(_) if route.side == Side::Responding => "RespondingGateway",
        Service::DeferredResults(_) => "InitiatingGateway",
        Service::RestrictedUpdate
        | Service::Embedded(Embedded::Submit(Operation::RestrictedUpdate)) => "UpdateResponder",
        Service::Gateway(Kind::Query)
        | Service::Embedded(
            Embedded::Read(Kind::Query) | Embedded::Submit(_) | Embedded::RemoveMetadata,
        ) => "DocumentRegistry",
        Service::Gateway(Kind::Retrieve)
        | Service::Embedded(
            Embedded::Read(Kind::Retrieve)
            | Embedded::ProvideAndRegister
            | Embedded::RemoveDocuments,
        ) => "DocumentRepository",
    }
}

fn request_element(service: Service) -> &'static str {
    match service {
        Service::Gateway(kind) | Service::Embedded(Embedded::Read(kind)) => match kind {
            Kind::Query => "query:AdhocQueryRequest",
            Kind::Retrieve => "xds:RetrieveDocumentSetRequest",
        },
        Service::DeferredResults(kind) => results_element(kind),
        Service::RestrictedUpdate | Service::Embedded(Embedded::Submit(_)) => {
            "lcm:SubmitObjectsRequest"
        }
        Service::Embedded(Embedded::RemoveMetadata) => "lcm:RemoveObjectsRequest",
        Service::Embedded(Embedded::ProvideAndRegister) => {
            "xds:ProvideAndRegisterDocumentSetRequest"
        }
        Service::Embedded(Embedded::RemoveDocuments) => "rmd:RemoveDocumentsRequest",
    }
}

fn response_element(service: Service) -> &'static str {
    match service {
        Service::Gateway(kind) | Service::Embedded(Embedded::Read(kind)) => results_element(kind),
        Service::DeferredResults(_) | Service::RestrictedUpdate | Service::Embedded(_) => {
            "rs:RegistryResponse"
        }
    }
}

/// The element that holds the results of a query or a retrieve.
fn results_element(kind: Kind) -> &'static str {
    match kind {
        Kind::Query => "query:AdhocQueryResponse",
        Kind::Retrieve => "xds:RetrieveDocumentSetResponse",
    }
}
