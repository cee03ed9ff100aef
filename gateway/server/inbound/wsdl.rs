//! Serves each route's WSDL, and the schemas that it imports.

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use deferred_store::Side;
use http::{Method, header};
use registry::Operation;
use soap::Packaging;
use xds::{Kind, ns};

use super::routes::{Embedded, Route, Service};
use crate::state::Gateway;
use crate::transport::addresses::REPLIES;

macro_rules! schemas {
    ($($name:literal)*) => { [$((concat!("/schema/", $name), include_str!(concat!("../../../wsdl/schema/", $name)))),*] };
}

const SCHEMAS: [(&str, &str); 7] =
    schemas!("lcm.xsd" "query.xsd" "rim.xsd" "rmd.xsd" "rs.xsd" "xds.xsd" "xml.xsd");
const MTOM_POLICY: &str = "\n    <wsp:Policy><wsoma:OptimizedMimeSerialization/></wsp:Policy>";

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
    let wsdl = request
        .uri()
        .query()
        .is_some_and(|query| query.eq_ignore_ascii_case("wsdl"));
    let document = match route {
        Some(route) if wsdl => describe(route),
        None if wsdl && path == REPLIES => include_str!("../../../wsdl/replies.wsdl").to_owned(),
        _ => SCHEMAS
            .iter()
            .find(|(known, _)| *known == path)?
            .1
            .to_owned(),
    };
    let address = gateway.addresses.url(side, path).replace('&', "&amp;");
    Some(
        (
            [(header::CONTENT_TYPE, "text/xml; charset=UTF-8")],
            document.replace("{address}", &address),
        )
            .into_response(),
    )
}

/// With the names that each transaction's "Protocol Requirements" prescribe.
fn describe(route: &Route) -> String {
    const ACKNOWLEDGEMENT: &str = "rs:RegistryResponse";
    const SUBMIT: &str = "lcm:SubmitObjectsRequest";
    let elements = |kind| match kind {
        Kind::Query => ("query:AdhocQueryRequest", "query:AdhocQueryResponse"),
        Kind::Retrieve => (
            "xds:RetrieveDocumentSetRequest",
            "xds:RetrieveDocumentSetResponse",
        ),
    };
    let (actor, (request, response)) = match route.service {
        Service::Gateway(kind) if route.side == Side::Responding => {
            ("RespondingGateway", elements(kind))
        }
        Service::Gateway(kind) | Service::Embedded(Embedded::Read(kind)) => (
            if kind == Kind::Query {
                "DocumentRegistry"
            } else {
                "DocumentRepository"
            },
            elements(kind),
        ),
        Service::DeferredResults(kind) => {
            ("InitiatingGateway", (elements(kind).1, ACKNOWLEDGEMENT))
        }
        Service::RestrictedUpdate
        | Service::Embedded(Embedded::Submit(Operation::RestrictedUpdate)) => {
            ("UpdateResponder", (SUBMIT, ACKNOWLEDGEMENT))
        }
        Service::Embedded(Embedded::Submit(_)) => ("DocumentRegistry", (SUBMIT, ACKNOWLEDGEMENT)),
        Service::Embedded(Embedded::RemoveMetadata) => (
            "DocumentRegistry",
            ("lcm:RemoveObjectsRequest", ACKNOWLEDGEMENT),
        ),
        Service::Embedded(Embedded::ProvideAndRegister) => (
            "DocumentRepository",
            ("xds:ProvideAndRegisterDocumentSetRequest", ACKNOWLEDGEMENT),
        ),
        Service::Embedded(Embedded::RemoveDocuments) => (
            "DocumentRepository",
            ("rmd:RemoveDocumentsRequest", ACKNOWLEDGEMENT),
        ),
    };
    let transaction = route.transaction;
    let namespace = if transaction.number == "ITI-86" {
        ns::RMD
    } else {
        ns::XDS
    };
    let fields = [
        ("{actor}", actor),
        ("{namespace}", namespace),
        (
            "{title}",
            &format!("{} [{}]", transaction.name, transaction.number),
        ),
        // Relative, so that they are found under whatever name the listener was reached by.
        (
            "{schemas}",
            &format!(
                "{}schema/",
                "../".repeat(route.path.matches('/').count() - 1)
            ),
        ),
        (
            "{operation}",
            transaction.action.rsplit(':').next().unwrap_or_default(),
        ),
        ("{request}", request),
        ("{response}", response),
        ("{action}", transaction.action),
        ("{reply-action}", transaction.reply_action),
        (
            "{mtom}",
            if transaction.packaging == Packaging::Mtom {
                MTOM_POLICY
            } else {
                ""
            },
        ),
    ];
    fields.iter().fold(
        include_str!("../../../wsdl/service.wsdl").to_owned(),
        |text, (field, value)| text.replace(field, value),
    )
}
