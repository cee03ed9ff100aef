//! The API's handlers for patients: the embedded registry's list, and the cross-reference.

use axum::{Extension, Json};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use xds::PatientId;

use crate::admin::extract::{CurrentGateway, CurrentUser, JsonBody, QueryParameters};
use crate::admin::problem::Problem;
use crate::audit::{Action, AdminUser};
use crate::identity::patients::csv;
use crate::identity::patients::row::{self, Row};
use crate::identity::patients::table::{self, Change, Holder};
use crate::state::Gateway;

/// The patients to add to the embedded registry's list.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewPatients {
    ids: Vec<String>,
}

/// The outcome of adding patients.
#[derive(Serialize, ToSchema)]
pub struct PatientsAdded {
    /// How many of the patients were not listed before.
    added: usize,
}

/// Adds patients to the embedded registry's list.
#[utoipa::path(
    post,
    path = "/patients",
    operation_id = "addPatients",
    request_body = NewPatients,
    responses((status = 200, description = "The patients are listed", body = PatientsAdded)),
)]
pub async fn add(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    JsonBody(patients): JsonBody<NewPatients>,
) -> Result<Json<PatientsAdded>, Problem> {
    let Some((registry, _)) = gateway.embedded() else {
        return Err(Problem::conflict(
            "only the embedded registry keeps a list of patients",
        ));
    };
    let mut ids = Vec::new();
    for id in &patients.ids {
        ids.push(parse_local_id(&gateway, id)?.to_string());
    }
    let what = format!("Listed {} patient(s)", ids.len());
    user.acted(&gateway.auditor, Action::Create, &what, None)
        .await?;
    let added = registry.add_patients(ids).await?;
    Ok(Json(PatientsAdded { added }))
}

/// Parses the id of one of this community's patients.
fn parse_local_id(gateway: &Gateway, id: &str) -> Result<PatientId, Problem> {
    let domain = gateway.config.patient_domain.as_deref();
    row::patient_id("the patient id", id, domain).map_err(Problem::bad_request)
}

/// Links between the ids of our patients and their ids at partners.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Links {
    pub links: Vec<Row>,
}

/// The query parameter that says whose links are wanted.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PatientParameters {
    /// The patient's id in this community.
    patient_id: String,
}

/// Returns a patient's ids at partners.
#[utoipa::path(
    get,
    path = "/patients/links",
    operation_id = "getLinks",
    params(PatientParameters),
    responses((status = 200, description = "The patient's links", body = Links)),
)]
pub async fn get_links(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    QueryParameters(parameters): QueryParameters<PatientParameters>,
) -> Result<Json<Links>, Problem> {
    let patient = parse_local_id(&gateway, &parameters.patient_id)?;
    let what = "Viewed the patient's ids at partners";
    user.acted(
        &gateway.auditor,
        Action::Read,
        what,
        Some(&patient.normalized()),
    )
    .await?;
    let mut links = Vec::new();
    for partner in &gateway.config.partners {
        if let Some(id) = table::get(gateway.store.database(), &patient, &partner.id).await? {
            links.push(Row {
                patient_id: patient.to_string(),
                partner: partner.id.to_string(),
                partner_patient_id: Some(id.to_string()),
            });
        }
    }
    Ok(Json(Links { links }))
}

/// The query parameter of the operations that set links.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SharingParameters {
    /// Lets several of our patients have one id at a partner, as duplicate records of one person do.
    #[serde(default)]
    allow_shared: bool,
}

/// The outcome of setting links.
#[derive(Serialize, ToSchema)]
pub struct LinksSet {
    /// How many links were given.
    links: usize,
}

/// Sets or removes links, all or none.
#[utoipa::path(
    post,
    path = "/patients/links",
    operation_id = "setLinks",
    params(SharingParameters),
    request_body = Links,
    responses((status = 200, description = "The links are set", body = LinksSet)),
)]
pub async fn set_links(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    QueryParameters(sharing): QueryParameters<SharingParameters>,
    JsonBody(body): JsonBody<Links>,
) -> Result<Json<LinksSet>, Problem> {
    let name_of = |index: usize| format!("links[{index}]");
    let mut links = Vec::new();
    for (index, row) in body.links.iter().enumerate() {
        let link = row
            .resolve(&gateway.config)
            .map_err(|error| Problem::bad_request(format!("{}: {error}", name_of(index))))?;
        links.push(link);
    }
    let change = Change::prepare(gateway.store.database(), links).await?;
    if !sharing.allow_shared
        && let Some(shared) = change.shared_ids().first()
    {
        let link = name_of(shared.place);
        let problem = describe_shared_id(&shared.with, name_of, "?allow_shared=true");
        return Err(Problem::bad_request(format!("{link}: {problem}")));
    }
    apply(&gateway, &user, change, body.links.len())
        .await
        .map(Json)
}

/// Sets links from a CSV file, all or none.
#[utoipa::path(
    post,
    path = "/patients/import",
    operation_id = "importLinks",
    params(SharingParameters),
    request_body(content_type = "text/csv"),
    responses((status = 200, description = "The links are set", body = LinksSet)),
)]
pub async fn import_links(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    QueryParameters(sharing): QueryParameters<SharingParameters>,
    file: Bytes,
) -> Result<Json<LinksSet>, Problem> {
    let read = {
        let gateway = gateway.clone();
        move || Ok(csv::read(&file, &gateway.config))
    };
    let csv::Import {
        links,
        lines,
        mut problems,
    } = disk::blocking(read).await?.map_err(Problem::bad_request)?;
    let mut change = Change::prepare(gateway.store.database(), links).await?;
    if !sharing.allow_shared {
        // The search is long for a large file, so the change moves to a blocking thread and back.
        let (shared_ids, returned) =
            disk::blocking(move || Ok((change.shared_ids(), change))).await?;
        change = returned;
        let name_of = |index: usize| format!("line {}", lines[index]);
        for shared in shared_ids {
            let problem = describe_shared_id(&shared.with, name_of, "--allow-shared");
            problems.push((lines[shared.place], problem));
        }
    }
    if !problems.is_empty() {
        return Err(Problem::bad_request(csv::refusal(problems)));
    }
    apply(&gateway, &user, change, lines.len()).await.map(Json)
}

/// Says who else has a link's id at its partner, and which `option` allows that.
///
/// `name_of` turns the index of a link in the request into the name that the user knows it by.
fn describe_shared_id(holder: &Holder, name_of: impl Fn(usize) -> String, option: &str) -> String {
    let other = match holder {
        Holder::New(index) => {
            let link = name_of(*index);
            format!("{link} gives the same partner_patient_id to another patient")
        }
        Holder::Stored(patient) => {
            format!("the patient {patient:?} already has this partner_patient_id")
        }
    };
    format!("{other}, so both would get one person's records; if they are one person, use {option}")
}

/// Audits a change of `count` links, and then stores it.
async fn apply(
    gateway: &Gateway,
    user: &AdminUser,
    change: Change,
    count: usize,
) -> Result<LinksSet, Problem> {
    let what = format!("Set {count} link(s) between patient ids");
    user.acted(&gateway.auditor, Action::Update, &what, None)
        .await?;
    change.apply(gateway.store.database()).await?;
    Ok(LinksSet { links: count })
}
