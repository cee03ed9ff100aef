//! Exchanges, as operators see and steer them.

use axum::{Extension, Json};
use chrono::Utc;
use deferred_store::{Event, Exchange, ExchangeId, Filter, LegState, Party, Side, State, Timestamp};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use xds::{Dtm, Kind};

use super::With;
use super::api::{Id, Page, Parameters, page_size};
use super::error::Problem;
use crate::gateway::Gateway;

#[derive(Serialize, Deserialize)]
pub struct Summary {
    pub id: ExchangeId,
    pub state: State,
    pub side: Side,
    /// Absent if the exchange only carries an acknowledgement or a fault.
    pub kind: Option<Kind>,
    /// The name of the consumer or partner that waits. Unknown without TLS.
    pub requester: Option<String>,
    pub request_id: String,
    pub endpoint: Option<String>,
    pub opened: Timestamp,
    pub expires: Timestamp,
    pub legs: Vec<Leg>,
    /// How many messages wait in the outbox.
    pub queued: usize,
    pub next_attempt: Option<Timestamp>,
    pub last_error: Option<String>,
    pub history: Vec<Event>,
}

#[derive(Serialize, Deserialize)]
pub struct Leg {
    pub community: String,
    pub name: String,
    /// `partner`, `backend` or `staff`.
    pub party: String,
    /// `asked`, `deferred` or `finished`.
    pub state: String,
    pub reasons: Vec<String>,
    pub estimate: Option<Dtm>,
}

impl Summary {
    pub fn of(gateway: &Gateway, exchange: &Exchange) -> Self {
        let (requester, next) = (&exchange.requester, exchange.outbox().next());
        let peer =
            gateway.config.peers(exchange.side).find(|peer| Some(&peer.key) == requester.caller.as_ref());
        let leg = |leg: &deferred_store::Leg| Leg {
            community: leg.community.to_string(),
            name: leg.name.clone(),
            party: match leg.party {
                Party::Partner => "partner",
                Party::Backend { .. } => "backend",
                Party::Staff(_) => "staff",
            }
            .to_owned(),
            state: match leg.state {
                LegState::Asked => "asked",
                LegState::Deferred(_) => "deferred",
                LegState::Finished => "finished",
            }
            .to_owned(),
            reasons: leg.deferral().map(|deferral| deferral.reasons.clone()).unwrap_or_default(),
            estimate: leg.deferral().and_then(|deferral| deferral.estimate.clone()),
        };
        Self {
            id: exchange.id,
            state: exchange.state(),
            side: exchange.side,
            kind: exchange.kind(),
            requester: peer.map(|peer| peer.name.clone()).or(requester.caller.clone()),
            request_id: requester
                .callback
                .as_ref()
                .map_or(&requester.message_id, |callback| &callback.request_id)
                .clone(),
            endpoint: requester
                .callback
                .as_ref()
                .map(|c| &c.endpoint)
                .or(requester.reply_to.as_ref().map(|to| &to.address))
                .cloned(),
            opened: exchange.opened,
            expires: exchange.expires,
            legs: exchange.legs().iter().map(leg).collect(),
            queued: exchange.outbox().len(),
            next_attempt: next.and_then(|message| message.due),
            last_error: next.and_then(|message| message.last_error.clone()),
            history: exchange.history().cloned().collect(),
        }
    }
}

#[derive(Deserialize)]
pub struct Selection {
    state: Option<State>,
    cursor: Option<ExchangeId>,
    limit: Option<usize>,
}

pub async fn list(
    Extension(gateway): With,
    Parameters(selection): Parameters<Selection>,
) -> Result<Json<Page<Summary>>, Problem> {
    let page = gateway
        .store
        .list(
            selection.state.map_or(Filter::All, Filter::State),
            selection.cursor,
            page_size(selection.limit),
        )
        .await?;
    Ok(Json(Page {
        items: page.items.iter().map(|exchange| Summary::of(&gateway, exchange)).collect(),
        next: page.next,
    }))
}

pub async fn show(Extension(gateway): With, Id(id): Id) -> Result<Json<Summary>, Problem> {
    Ok(Json(Summary::of(
        &gateway,
        &gateway.store.get(id).await?.ok_or_else(|| Problem::not_found("exchange"))?,
    )))
}

pub async fn retry(Extension(gateway): With, Id(id): Id) -> Result<Json<Summary>, Problem> {
    steer(&gateway, id, Exchange::retry, "this exchange has nothing to send").await
}

pub async fn cancel(Extension(gateway): With, Id(id): Id) -> Result<Json<Summary>, Problem> {
    steer(&gateway, id, Exchange::cancel, "this exchange waits for nobody").await
}

async fn steer(
    gateway: &Gateway,
    id: ExchangeId,
    step: fn(&mut Exchange, Timestamp) -> bool,
    otherwise: &str,
) -> Result<Json<Summary>, Problem> {
    let steered =
        gateway.store.apply(id, move |exchange| step(exchange, Utc::now()).then(|| exchange.clone())).await?;
    Ok(Json(Summary::of(gateway, &steered.ok_or_else(|| Problem::new(StatusCode::CONFLICT, otherwise))?)))
}
