//! The console's pages on exchanges.

use askama::Template;
use axum::Extension;
use axum::response::{Redirect, Response};
use deferred_store::State;

use super::form::Form;
use super::render::{Frame, capitalize, date_time, render};
use super::session::CurrentSession;
use crate::admin::exchanges::{self, Intervention, ListParameters, Summary};
use crate::admin::extract::{CurrentGateway, CurrentUser, IdPath, QueryParameters};
use crate::admin::page::Page;
use crate::admin::problem::Problem;
use crate::text::word;

/// The page that lists and searches exchanges.
#[derive(Template)]
#[template(path = "exchanges.html")]
struct ListPage {
    frame: Frame,
    /// The state that the search form has selected, or empty for any.
    state: String,
    search: String,
    page: Page<Summary>,
}

/// The page of one exchange.
#[derive(Template)]
#[template(path = "exchange.html")]
struct ExchangePage {
    frame: Frame,
    exchange: Summary,
}

/// Shows the exchanges that match the search form.
pub async fn list(
    Extension(gateway): CurrentGateway,
    Extension(session): CurrentSession,
    QueryParameters(parameters): QueryParameters<ListParameters>,
) -> Result<Response, Problem> {
    Ok(render(&ListPage {
        frame: Frame::signed_in(&gateway, &session, "exchanges"),
        state: word(&parameters.state),
        search: parameters.search.clone().unwrap_or_default(),
        page: exchanges::list(&gateway, parameters).await?,
    }))
}

/// Shows one exchange.
pub async fn show(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    Extension(session): CurrentSession,
    IdPath(id): IdPath,
) -> Result<Response, Problem> {
    Ok(render(&ExchangePage {
        frame: Frame::signed_in(&gateway, &session, "exchanges"),
        exchange: exchanges::show(&gateway, &user, id).await?,
    }))
}

/// Does what the pressed button says, and returns to the exchange's page.
pub async fn intervene(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    IdPath(id): IdPath,
    form: Form,
) -> Result<Redirect, Problem> {
    let intervention = match form.get("action").as_deref() {
        Some("retry") => Intervention::Retry,
        Some("discard") => Intervention::Discard,
        Some("cancel") => Intervention::Cancel,
        _ => return Err(Problem::bad_request("the form names no action")),
    };
    exchanges::intervene(&gateway, &user, id, intervention).await?;
    Ok(Redirect::to(&format!("/exchanges/{id}")))
}
