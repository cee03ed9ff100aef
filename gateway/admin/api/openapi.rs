//! The parts of the OpenAPI document that no single handler declares.

use utoipa::ToSchema;
use utoipa::openapi::schema::{ArrayBuilder, ObjectBuilder, OneOfBuilder};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{
    Components, Content, Info, OpenApi, PathItem, Ref, RefOr, Required, ResponseBuilder, Schema,
    Server, Type,
};

use crate::actors::responding::work::Item;
use crate::actors::summary::Entry;
use crate::admin::problem::ErrorBody;
use crate::admin::schemas::{Code, Kind, Policy};

/// The name of the security scheme.
const TOKEN_SCHEME: &str = "token";
/// The name of the response that any operation may fail with.
const ERROR_RESPONSE: &str = "Error";

/// Completes the document that was collected from the handlers.
pub fn complete(mut document: OpenApi) -> OpenApi {
    document.info = Info::new("xca-gateway admin API", "1");
    document.servers = Some(vec![Server::new("/api/v1")]);
    document.security = Some(vec![SecurityRequirement::new(
        TOKEN_SCHEME,
        Vec::<String>::new(),
    )]);

    let components = document.components.get_or_insert_default();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    components.add_security_scheme(TOKEN_SCHEME, bearer);
    add_error_response(components);
    describe_library_fields(components);
    for path in document.paths.paths.values_mut() {
        complete_operations(path);
    }
    document
}

/// Adds the response that holds an [`ErrorBody`].
fn add_error_response(components: &mut Components) {
    let body = add_schema::<ErrorBody>(components);
    let response = ResponseBuilder::new()
        .description("What went wrong")
        .content("application/json", Content::new(Some(body)));
    components
        .responses
        .insert(ERROR_RESPONSE.to_owned(), response.into());
}

/// Adds what holds for every operation: it may fail with the error response, and if it takes a body, it needs one.
fn complete_operations(path: &mut PathItem) {
    let operations = [
        &mut path.get,
        &mut path.post,
        &mut path.put,
        &mut path.patch,
        &mut path.delete,
    ];
    for operation in operations.into_iter().flatten() {
        let error = Ref::from_response_name(ERROR_RESPONSE);
        let responses = &mut operation.responses.responses;
        responses.insert("default".to_owned(), error.into());
        if let Some(RefOr::T(body)) = &mut operation.request_body {
            body.required = Some(Required::True);
        }
    }
}

/// Gives the fields of [`Item`] and [`Entry`] that hold a library's enum or struct their exact schemas.
///
/// Those two are defined below `admin`, so they cannot name its `schemas`, and declare only a string
/// or an object.
fn describe_library_fields(components: &mut Components) {
    let policy = add_schema::<Policy>(components);
    set_property::<Item>(components, "policy", policy);
    let kind = add_schema::<Kind>(components);
    set_property::<Item>(components, "kind", kind);

    let code = add_schema::<Code>(components);
    let null = ObjectBuilder::new().schema_type(Type::Null);
    let optional_code = Schema::OneOf(OneOfBuilder::new().item(code.clone()).item(null).build());
    set_property::<Entry>(components, "class_code", optional_code.clone());
    set_property::<Entry>(components, "type_code", optional_code);
    set_property::<Entry>(
        components,
        "confidentiality",
        ArrayBuilder::new().items(code),
    );
}

/// Adds the schema of `T` to the components, and returns a reference to it.
fn add_schema<T: ToSchema>(components: &mut Components) -> Ref {
    components
        .schemas
        .insert(T::name().into_owned(), T::schema());
    Ref::from_schema_name(T::name())
}

/// Replaces the schema of one of the properties of `T`.
fn set_property<T: ToSchema>(
    components: &mut Components,
    property: &str,
    schema: impl Into<RefOr<Schema>>,
) {
    if let Some(RefOr::T(Schema::Object(object))) = components.schemas.get_mut(T::name().as_ref()) {
        object.properties.insert(property.to_owned(), schema.into());
    }
}
