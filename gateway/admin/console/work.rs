//! The staff queue.

use askama::Template;
use axum::Extension;
use axum::extract::Multipart;
use axum::extract::multipart::MultipartError;
use axum::response::{Redirect, Response};
use deferred_store::{ExchangeId, Policy};
use serde::Deserialize;
use xds::rim::Code;
use xds::{Dtm, Kind};

use super::session::{Fields, SignedIn};
use super::{Frame, minute, render};
use crate::actors::responding::work::{self, Decision, Item, Release, Scan};
use crate::admin::api::{Id, Parameters};
use crate::admin::work::{self as api, ScanPath, Selection};
use crate::admin::{Page, Problem, Who, With};

#[derive(Template)]
#[template(path = "work.html")]
struct List {
    frame: Frame,
    notice: Option<&'static str>,
    page: Page<Item>,
}

#[derive(Template)]
#[template(path = "item.html")]
struct One {
    frame: Frame,
    notice: Option<&'static str>,
    item: Item,
    scan_types: Vec<Code>,
}

/// What was just done. A word from a fixed list, so that a link cannot put text on a page.
#[derive(Deserialize)]
pub struct Done {
    done: Option<String>,
}

impl Done {
    fn notice(&self) -> Option<&'static str> {
        match self.done.as_deref()? {
            "release" => Some("Released. The request is finished."),
            "batch" => Some("Released. The request stays open while there is more."),
            "refuse" => Some("Refused. The requester is told your reason."),
            "revise" => Some("The requester is told."),
            "scan" => {
                Some("The scan is added. No partner can see it until you tick and release it.")
            }
            "delete" => Some("The scan is deleted."),
            _ => None,
        }
    }
}

fn task(item: &Item) -> &'static str {
    match (item.policy, item.kind) {
        (Policy::Review, Kind::Query) => "Review a search",
        (Policy::Review, Kind::Retrieve) => "Review a request for documents",
        (Policy::Archive, Kind::Query) => "Search the archive",
        (Policy::Archive, Kind::Retrieve) => "Scan requested documents",
    }
}

/// Whether the request lacks a document that staff could scan. A search always may.
fn takes_scans(item: &Item) -> bool {
    let is_missing = |document: &work::Document| !document.available;
    item.policy == Policy::Archive
        && (item.kind == Kind::Query || item.documents.iter().any(is_missing))
}

/// The id without its assigning authority.
fn short(patient: &str) -> &str {
    patient.split('^').next().unwrap_or(patient)
}

pub async fn list(
    gateway: With,
    Extension(session): SignedIn,
    who: Who,
    Parameters(done): Parameters<Done>,
    selection: Parameters<Selection>,
) -> Result<Response, Problem> {
    Ok(render(&List {
        frame: Frame::new(&gateway, Some(&session), "work"),
        notice: done.notice(),
        page: api::list(gateway, who, selection).await?.0,
    }))
}

pub async fn show(
    gateway: With,
    Extension(session): SignedIn,
    who: Who,
    id: Id,
    Parameters(done): Parameters<Done>,
) -> Result<Response, Problem> {
    let (frame, scan_types) = (
        Frame::new(&gateway, Some(&session), "work"),
        gateway.config.scans.types.clone(),
    );
    Ok(render(&One {
        frame,
        notice: done.notice(),
        scan_types,
        item: api::show(gateway, who, id).await?.0,
    }))
}

fn date(fields: &Fields, name: &str) -> Result<Option<Dtm>, Problem> {
    fields
        .get(name)
        .map(Dtm::try_from)
        .transpose()
        .map_err(Problem::bad_request)
}

pub async fn decide(
    Extension(gateway): With,
    Extension(who): Who,
    Id(id): Id,
    fields: Fields,
) -> Result<Redirect, Problem> {
    let action = fields.get("action").unwrap_or_default();
    let decision = match action.as_str() {
        "release" | "batch" => {
            let rows = fields.all("only").collect();
            let selection = work::Selection::Ticked {
                rows,
                others: fields.get("others"),
            };
            Decision::Release(Release {
                selection,
                more: action == "batch",
            })
        }
        "refuse" => Decision::Refuse {
            reason: fields.get("reason").unwrap_or_default(),
        },
        "revise" => Decision::Revise {
            reason: fields.get("reason"),
            estimate: date(&fields, "estimate")?,
        },
        _ => return Err(Problem::bad_request("the form names no action")),
    };
    let _ = api::decide(&gateway, &who, id, decision).await?;
    let is_open = gateway
        .store
        .get(id)
        .await?
        .is_some_and(|exchange| exchange.work().is_some());
    Ok(back_to(is_open.then_some(id), &action))
}

fn back_to(item: Option<ExchangeId>, done: &str) -> Redirect {
    Redirect::to(&format!(
        "/work{}?done={done}",
        item.map(|id| format!("/{id}")).unwrap_or_default()
    ))
}

pub async fn scan(
    Extension(gateway): With,
    Extension(session): SignedIn,
    Extension(who): Who,
    Id(id): Id,
    mut form: Multipart,
) -> Result<Redirect, Problem> {
    let unreadable = |error: MultipartError| Problem::new(error.status(), error.body_text());
    let (mut fields, mut file) = (Fields::default(), None);
    while let Some(field) = form.next_field().await.map_err(unreadable)? {
        match field.name().unwrap_or_default().to_owned() {
            name if name == "file" => {
                fields.check_csrf(&session)?;
                file = Some((
                    field
                        .content_type()
                        .unwrap_or("application/octet-stream")
                        .to_owned(),
                    api::spool(&gateway, field).await?,
                ));
            }
            name => fields
                .0
                .push((name, field.text().await.map_err(unreadable)?)),
        }
    }
    let (mime_type, content) =
        file.ok_or_else(|| Problem::bad_request("choose the scanned file"))?;
    let scan = Scan {
        title: fields.get("title").unwrap_or_default(),
        created: date(&fields, "created")?
            .ok_or_else(|| Problem::bad_request("give the date of the original"))?,
        kind: fields.get("type").unwrap_or_default(),
        confidentiality: fields.get("confidentiality"),
        author: fields.get("author"),
        mime_type,
        unique_id: fields.get("unique_id"),
        patient: fields.get("patient"),
    };
    work::scan::add(&gateway, id, scan, content, &who).await?;
    Ok(back_to(Some(id), "scan"))
}

/// The form has no field but its CSRF token, which reading it checks.
pub async fn delete_scan(
    Extension(gateway): With,
    Extension(who): Who,
    ScanPath(id, name): ScanPath,
    _: Fields,
) -> Result<Redirect, Problem> {
    work::scan::delete(&gateway, id, &name, &who).await?;
    Ok(back_to(Some(id), "delete"))
}
