//! Patients in the JSON API: the embedded registry's list, and the cross-reference.

use axum::{Extension, Json};
use bytes::Bytes;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use xds::PatientId;

use super::api::{Body, Parameters};
use super::error::Problem;
use super::{Who, With};
use crate::audit::Actor;
use crate::gateway::Gateway;
use crate::patients::table::{self, Link, Row};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ids {
    ids: Vec<String>,
}

pub async fn add(
    Extension(gateway): With,
    Extension(who): Who,
    Body(Ids { ids }): Body<Ids>,
) -> Result<Json<Value>, Problem> {
    let (registry, _) = gateway.embedded().ok_or_else(|| {
        Problem::new(StatusCode::CONFLICT, "only the embedded registry keeps a list of patients")
    })?;
    let ids: Vec<PatientId> = ids.iter().map(|id| ours(&gateway, id)).collect::<Result<_, _>>()?;
    who.acted(&gateway, "C", &format!("Listed {} patient(s)", ids.len()), None, &[]).await?;
    Ok(Json(json!({ "added": registry.add_patients(ids.iter().map(ToString::to_string).collect()).await? })))
}

fn ours(gateway: &Gateway, id: &str) -> Result<PatientId, Problem> {
    table::patient_id("the patient id", id, gateway.config.patient_domain.as_deref())
        .map_err(Problem::bad_request)
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Links {
    pub links: Vec<Row>,
}

#[derive(Deserialize)]
pub struct Whose {
    patient_id: String,
}

pub async fn links(
    Extension(gateway): With,
    Extension(who): Who,
    Parameters(whose): Parameters<Whose>,
) -> Result<Json<Links>, Problem> {
    let (ours, mut links) = (ours(&gateway, &whose.patient_id)?, Vec::new());
    who.acted(&gateway, "R", "Viewed the patient's ids at partners", Some(&ours.to_string()), &[]).await?;
    for partner in &gateway.config.partners {
        let theirs = table::get(&gateway, &ours, &partner.id).await?;
        links.extend(theirs.map(|id| Row {
            patient_id: ours.to_string(),
            partner: partner.id.to_string(),
            partner_patient_id: Some(id),
        }));
    }
    Ok(Json(Links { links }))
}

pub async fn link(
    Extension(gateway): With,
    Extension(who): Who,
    Body(Links { links }): Body<Links>,
) -> Result<Json<Value>, Problem> {
    let resolve = |(index, row): (usize, &Row)| {
        row.resolve(&gateway.config).map_err(|bad| Problem::bad_request(format!("links[{index}]: {bad}")))
    };
    set(&gateway, &who, links.iter().enumerate().map(resolve).collect::<Result<_, _>>()?).await
}

pub async fn import(
    Extension(gateway): With,
    Extension(who): Who,
    csv: Bytes,
) -> Result<Json<Value>, Problem> {
    let reader = gateway.clone();
    let links = disk::blocking(move || Ok(crate::patients::csv::read(&csv, &reader.config))).await?;
    set(&gateway, &who, links.map_err(Problem::bad_request)?).await
}

async fn set(gateway: &Gateway, who: &Actor, links: Vec<Link>) -> Result<Json<Value>, Problem> {
    let count = links.len();
    who.acted(gateway, "U", &format!("Set {count} link(s) between patient ids"), None, &[]).await?;
    table::set(gateway, links).await?;
    Ok(Json(json!({ "links": count })))
}
