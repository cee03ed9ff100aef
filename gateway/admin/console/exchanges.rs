//! The pages on exchanges.

use askama::Template;
use axum::Extension;
use axum::response::{Redirect, Response};
use deferred_store::State;

use super::session::{Fields, SignedIn};
use super::{Frame, minute, render, sentence, word};
use crate::admin::api::{Id, Parameters};
use crate::admin::exchanges::{self, Selection, Summary};
use crate::admin::{Page, Problem, Who, With};

#[derive(Template)]
#[template(path = "exchanges.html")]
struct List {
    frame: Frame,
    state: String,
    search: String,
    page: Page<Summary>,
}

#[derive(Template)]
#[template(path = "exchange.html")]
struct One {
    frame: Frame,
    exchange: Summary,
}

pub async fn list(
    gateway: With,
    Extension(session): SignedIn,
    Parameters(selection): Parameters<Selection>,
) -> Result<Response, Problem> {
    let (frame, state, search) = (
        Frame::new(&gateway, Some(&session), "exchanges"),
        word(&selection.state),
        selection.search.clone().unwrap_or_default(),
    );
    Ok(render(&List {
        frame,
        state,
        search,
        page: exchanges::list(gateway, Parameters(selection)).await?.0,
    }))
}

pub async fn show(
    gateway: With,
    Extension(session): SignedIn,
    who: Who,
    id: Id,
) -> Result<Response, Problem> {
    Ok(render(&One {
        frame: Frame::new(&gateway, Some(&session), "exchanges"),
        exchange: exchanges::show(gateway, who, id).await?.0,
    }))
}

pub async fn steer(
    gateway: With,
    who: Who,
    Id(id): Id,
    fields: Fields,
) -> Result<Redirect, Problem> {
    let _ = match fields.get("action").as_deref() {
        Some("retry") => exchanges::retry(gateway, who, Id(id)).await?,
        Some("discard") => exchanges::discard(gateway, who, Id(id)).await?,
        Some("cancel") => exchanges::cancel(gateway, who, Id(id)).await?,
        _ => return Err(Problem::bad_request("the form names no action")),
    };
    Ok(Redirect::to(&format!("/exchanges/{id}")))
}
