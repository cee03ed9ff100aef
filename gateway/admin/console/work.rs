//! The console's pages on work items.

use askama::Template;
use axum::Extension;
use axum::response::{Redirect, Response};
use deferred_store::{ExchangeId, Policy};
use serde::Deserialize;
use xds::Kind;
use xds::rim::Code;

use super::form::Form;
use super::render::{Frame, date_time, render};
use super::session::CurrentSession;
use crate::actors::responding::work::{Decision, Document, Item, Release, Selection};
use crate::admin::extract::{CurrentGateway, CurrentUser, IdPath, QueryParameters};
use crate::admin::page::Page;
use crate::admin::problem::Problem;
use crate::admin::work::{self, ListParameters};

/// The page that lists work items.
#[derive(Template)]
#[template(path = "work.html")]
struct ListPage {
    frame: Frame,
    notice: Option<&'static str>,
    page: Page<Item>,
}

/// The page of one work item.
#[derive(Template)]
#[template(path = "item.html")]
struct ItemPage {
    frame: Frame,
    notice: Option<&'static str>,
    item: Item,
    scan_types: Vec<Code>,
}

/// The query parameter that says what the operator has just done.
#[derive(Deserialize)]
pub struct NoticeParameters {
    /// A word from a fixed list, so that a link cannot put text on a page.
    done: Option<String>,
}

impl NoticeParameters {
    /// Returns the sentences that confirm what was done.
    fn notice(&self) -> Option<&'static str> {
        let notice = match self.done.as_deref()? {
            "release" => "Released. The request is finished.",
            "batch" => "Released. The request stays open while there is more.",
            "refuse" => "Refused. The requester is told your reason.",
            "revise" => "The requester is told.",
            "scan" => "The scan is added. No partner can see it until you tick and release it.",
            "delete" => "The scan is deleted.",
            _ => return None,
        };
        Some(notice)
    }
}

/// Shows the requests that wait for staff.
pub async fn list(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    Extension(session): CurrentSession,
    QueryParameters(done): QueryParameters<NoticeParameters>,
    QueryParameters(parameters): QueryParameters<ListParameters>,
) -> Result<Response, Problem> {
    Ok(render(&ListPage {
        frame: Frame::signed_in(&gateway, &session, "work"),
        notice: done.notice(),
        page: work::list(&gateway, &user, parameters).await?,
    }))
}

/// Shows one work item.
pub async fn show(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    Extension(session): CurrentSession,
    IdPath(id): IdPath,
    QueryParameters(done): QueryParameters<NoticeParameters>,
) -> Result<Response, Problem> {
    Ok(render(&ItemPage {
        frame: Frame::signed_in(&gateway, &session, "work"),
        notice: done.notice(),
        item: work::show(&gateway, &user, id).await?,
        scan_types: gateway.config.scans.types.clone(),
    }))
}

/// Carries out the form's decision. Returns to the item if it is still open, and otherwise to the list.
pub async fn decide(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
    form: Form,
) -> Result<Redirect, Problem> {
    let action = form.get("action").unwrap_or_default();
    let decision = read_decision(&action, &form)?;
    work::decide(&gateway, &user, id, decision).await?;
    let exchange = gateway.store.get(id).await?;
    if exchange.is_some_and(|exchange| exchange.work().is_some()) {
        Ok(back_to_item(id, &action))
    } else {
        Ok(Redirect::to(&format!("/work?done={action}")))
    }
}

/// Reads the decision from a form. `action` is the value of the button that was pressed.
fn read_decision(action: &str, form: &Form) -> Result<Decision, Problem> {
    match action {
        "release" | "batch" => Ok(Decision::Release(Release {
            selection: Selection::Ticked {
                rows: form.all("only").collect(),
                others: form.get("others"),
            },
            more: action == "batch",
        })),
        "refuse" => Ok(Decision::Refuse {
            reason: form.get("reason").unwrap_or_default(),
        }),
        "revise" => Ok(Decision::Revise {
            reason: form.get("reason"),
            estimate: form.date("estimate")?,
        }),
        _ => Err(Problem::bad_request("the form names no action")),
    }
}

/// Redirects to an item's page, which then shows the notice for `done`.
pub fn back_to_item(id: ExchangeId, done: &str) -> Redirect {
    Redirect::to(&format!("/work/{id}?done={done}"))
}

/// Says what staff are asked to do.
fn task(item: &Item) -> &'static str {
    match (item.policy, item.kind) {
        (Policy::Review, Kind::Query) => "Review a search",
        (Policy::Review, Kind::Retrieve) => "Review a request for documents",
        (Policy::Archive, Kind::Query) => "Search the archive",
        (Policy::Archive, Kind::Retrieve) => "Scan requested documents",
    }
}

/// Returns whether the request lacks a document that staff could scan. A search always may.
fn takes_scans(item: &Item) -> bool {
    let is_missing = |document: &Document| !document.available;
    item.policy == Policy::Archive
        && (item.kind == Kind::Query || item.documents.iter().any(is_missing))
}

/// Returns a patient id without its assigning authority.
fn without_authority(patient: &str) -> &str {
    patient.split('^').next().unwrap_or(patient)
}
