//! Registry Stored Query (ITI-18): checks a request, runs its query, and writes the results.
//!
//! `stored` says what each query returns, and reads the registry through a `view`. The other
//! submodules interpret the parameters.

mod criteria;
mod filter;
mod like;
mod parameters;
mod selection;
mod stored;
mod view;

use std::collections::HashSet;

use disk::Transaction;
use soap::xml::Fragment;
use xds::rim::{RegistryObject, object_ref};
use xds::{
    AdhocQueryRequest, ErrorCode, HomeCommunityId, ParameterError, RegistryError, Results,
    ReturnType,
};

use self::view::View;
use crate::violation::Refusal;

/// Answers a stored query. The objects carry `home` if it is given.
pub fn run<C>(
    transaction: &Transaction<'_>,
    request: &AdhocQueryRequest,
    home: Option<&HomeCommunityId>,
) -> Result<Results<C>, disk::Error> {
    let objects = match find_objects(transaction, request) {
        Ok(objects) => objects,
        Err(Refusal::Errors(errors)) => return Ok(Results::failed(errors)),
        Err(Refusal::Store(error)) => return Err(error),
    };
    let objects = objects
        .into_iter()
        .map(|object| write_object(object, request, home))
        .collect();
    Ok(Results {
        objects,
        ..Results::default()
    })
}

/// Returns the objects that answer a request, each of them once.
fn find_objects(
    transaction: &Transaction<'_>,
    request: &AdhocQueryRequest,
) -> Result<Vec<RegistryObject>, Refusal> {
    let Some(query) = request.stored_query() else {
        return Err(ParameterError::UnknownQuery(request.query_id.clone()).into());
    };
    if !matches!(
        request.return_type,
        ReturnType::LeafClass | ReturnType::ObjectRef
    ) {
        return Err(parameters::invalid("returnType", "LeafClass or ObjectRef").into());
    }
    let view = View::new(transaction, request)?;
    let mut objects = stored::run(&view, query)?;

    let mut seen_ids = HashSet::new();
    objects.retain(|object| seen_ids.insert(object.id.clone()));
    if request.return_type == ReturnType::LeafClass {
        check_single_patient(&objects)?;
    }
    Ok(objects)
}

/// Refuses a result that holds the metadata of more than one patient.
fn check_single_patient(objects: &[RegistryObject]) -> Result<(), Refusal> {
    let patient_ids: HashSet<&str> = objects
        .iter()
        .filter_map(RegistryObject::patient_id)
        .collect();
    if patient_ids.len() > 1 {
        let error = RegistryError::new(
            ErrorCode::XDSResultNotSinglePatient,
            "the result would hold metadata of more than one patient",
        );
        return Err(Refusal::Errors(vec![error]));
    }
    Ok(())
}

/// Writes an object as the request's returnType asks. An association that is written in full does
/// not carry `home`.
fn write_object(
    mut object: RegistryObject,
    request: &AdhocQueryRequest,
    home: Option<&HomeCommunityId>,
) -> Fragment {
    if request.return_type == ReturnType::ObjectRef {
        return object_ref(&object.id, home);
    }
    let is_association = object.link().is_some();
    object.home = if is_association { None } else { home.cloned() };
    object.fragment()
}
