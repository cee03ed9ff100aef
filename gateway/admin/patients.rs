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
use crate::audit::Action;
use crate::audit::AdminUser;
use crate::identity::patients::csv;
use crate::identity::patients::row::{self, Row};
use crate::identity::patients::table::{self, Change, Holder};
use crate::state::Gateway;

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
        Problem::new(
            StatusCode::CONFLICT,
            "only the embedded registry keeps a list of patients",
        )
    })?;
    let ids: Vec<PatientId> = ids
        .iter()
        .map(|id| ours(&gateway, id))
        .collect::<Result<_, _>>()?;
    who.acted(
        &gateway.auditor,
        Action::Create,
        &format!("Listed {} patient(s)", ids.len()),
        None,
    )
    .await?;
    Ok(Json(
        json!({ "added": registry.add_patients(ids.iter().map(ToString::to_string).collect()).await? }),
    ))
}

fn ours(gateway: &Gateway, id: &str) -> Result<PatientId, Problem> {
    row::patient_id(
        "the patient id",
        id,
        gateway.config.patient_domain.as_deref(),
    )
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
    who.acted(
        &gateway.auditor,
        Action::Read,
        "Viewed the patient's ids at partners",
        Some(&ours.normalized()),
    )
    .await?;
    for partner in &gateway.config.partners {
        let theirs = table::get(gateway.store.database(), &ours, &partner.id).await?;
        links.extend(theirs.map(|id| Row {
            patient_id: ours.to_string(),
            partner: partner.id.to_string(),
            partner_patient_id: Some(id.to_string()),
        }));
    }
    Ok(Json(Links { links }))
}

#[derive(Deserialize)]
pub struct Sharing {
    /// Several of our patients may have one id at a partner, as duplicate records of one person do.
    #[serde(default)]
    allow_shared: bool,
}

pub async fn link(
    Extension(gateway): With,
    Extension(who): Who,
    Parameters(sharing): Parameters<Sharing>,
    Body(Links { links }): Body<Links>,
) -> Result<Json<Value>, Problem> {
    let resolve = |(index, row): (usize, &Row)| {
        row.resolve(&gateway.config)
            .map_err(|bad| Problem::bad_request(format!("links[{index}]: {bad}")))
    };
    let count = links.len();
    let links = links
        .iter()
        .enumerate()
        .map(resolve)
        .collect::<Result<_, _>>()?;
    let change = Change::prepare(gateway.store.database(), links).await?;
    if let Some(shared) = change
        .shared_ids()
        .first()
        .filter(|_| !sharing.allow_shared)
    {
        let problem = shared_with(
            &shared.with,
            |place| format!("links[{place}]"),
            "?allow_shared=true",
        );
        return Err(Problem::bad_request(format!(
            "links[{}]: {problem}",
            shared.place
        )));
    }
    set(&gateway, &who, change, count).await
}

pub async fn import(
    Extension(gateway): With,
    Extension(who): Who,
    Parameters(sharing): Parameters<Sharing>,
    file: Bytes,
) -> Result<Json<Value>, Problem> {
    let reader = gateway.clone();
    let import = disk::blocking(move || Ok(csv::read(&file, &reader.config))).await?;
    let csv::Import {
        links,
        lines,
        mut problems,
    } = import.map_err(Problem::bad_request)?;
    let mut change = Change::prepare(gateway.store.database(), links).await?;
    if !sharing.allow_shared {
        let shared_ids;
        (shared_ids, change) = disk::blocking(move || Ok((change.shared_ids(), change))).await?;
        for shared in shared_ids {
            let problem = shared_with(
                &shared.with,
                |place| format!("line {}", lines[place]),
                "--allow-shared",
            );
            problems.push((lines[shared.place], problem));
        }
    }
    if !problems.is_empty() {
        return Err(Problem::bad_request(csv::refusal(problems)));
    }
    set(&gateway, &who, change, lines.len()).await
}

/// Says who else has a link's id at its partner, and with which `option` that is allowed.
fn shared_with(holder: &Holder, name_of: impl Fn(usize) -> String, option: &str) -> String {
    let other = match holder {
        Holder::New(place) => {
            format!(
                "{} gives the same partner_patient_id to another patient",
                name_of(*place)
            )
        }
        Holder::Stored(patient) => {
            format!("the patient {patient:?} already has this partner_patient_id")
        }
    };
    format!("{other}, so both would get one person's records; if they are one person, use {option}")
}

async fn set(
    gateway: &Gateway,
    who: &AdminUser,
    change: Change,
    count: usize,
) -> Result<Json<Value>, Problem> {
    who.acted(
        &gateway.auditor,
        Action::Update,
        &format!("Set {count} link(s) between patient ids"),
        None,
    )
    .await?;
    change.apply(gateway.store.database()).await?;
    Ok(Json(json!({ "links": count })))
}
