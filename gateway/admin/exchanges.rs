//! Exchanges, as operators see and steer them.

use axum::{Extension, Json};
use chrono::Utc;
use deferred_store::{
    Event, Exchange, ExchangeId, Filter, LegState, Party, Side, State, Timestamp,
};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use xds::{Dtm, Kind};

use super::api::{Id, Page, Parameters, page_size};
use super::error::Problem;
use super::{Who, With};
use crate::audit::Action;
use crate::audit::{Access, AdminUser};
use crate::state::Gateway;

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
    /// What the final message will say is missing, or may be.
    pub gaps: Vec<String>,
    pub history: Vec<Event>,
}

#[derive(Serialize, Deserialize)]
pub struct Leg {
    /// What its partner knows the request by.
    pub id: String,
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
        let peer = gateway
            .config
            .peers(exchange.side)
            .find(|peer| Some(&peer.key) == requester.caller.as_ref());
        let leg = |leg: &deferred_store::Leg| Leg {
            id: leg.id.clone(),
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
            reasons: leg
                .deferral()
                .map(|deferral| deferral.reasons.clone())
                .unwrap_or_default(),
            estimate: leg
                .deferral()
                .and_then(|deferral| deferral.estimate.clone()),
        };
        Self {
            id: exchange.id,
            state: exchange.state(),
            side: exchange.side,
            kind: exchange.kind(),
            requester: peer
                .map(|peer| peer.name.clone())
                .or(requester.caller.clone()),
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
            gaps: exchange
                .gaps()
                .into_iter()
                .map(|error| error.context)
                .collect(),
            history: exchange.history().cloned().collect(),
        }
    }
}

impl Summary {
    /// As in `query from ehr`.
    pub fn title(&self) -> String {
        let unknown = if self.side == Side::Initiating {
            "a consumer"
        } else {
            "a partner"
        };
        let what = self.kind.map_or("reply to a request".to_owned(), |kind| {
            crate::text::word(&kind)
        });
        format!(
            "{what} from {}",
            self.requester.as_deref().unwrap_or(unknown)
        )
    }

    pub fn waits_for(&self) -> impl Iterator<Item = &str> {
        self.legs
            .iter()
            .filter(|leg| leg.state != "finished")
            .map(|leg| {
                if leg.party == "partner" {
                    &*leg.name
                } else {
                    &leg.party
                }
            })
    }

    /// Why it is not done.
    pub fn obstacle(&self) -> String {
        let mut parties: Vec<_> = self.waits_for().collect();
        parties.dedup();
        self.last_error
            .clone()
            .unwrap_or_else(|| parties.join(", "))
    }

    fn mentions(&self, text: &str) -> bool {
        let own = [
            Some(self.id.to_string()),
            Some(self.title()),
            Some(self.request_id.clone()),
            self.endpoint.clone(),
            self.last_error.clone(),
        ];
        let legs = self
            .legs
            .iter()
            .flat_map(|leg| [leg.name.clone(), leg.id.clone()]);
        own.into_iter()
            .flatten()
            .chain(legs)
            .chain(self.history.iter().map(|event| event.text.clone()))
            .any(|field| field.to_lowercase().contains(text))
    }
}

#[derive(Deserialize)]
pub struct Selection {
    pub state: Option<State>,
    pub search: Option<String>,
    cursor: Option<ExchangeId>,
    limit: Option<usize>,
}

/// A search looks at a bounded number of exchanges, so a page may be short although there is a next.
pub async fn list(
    Extension(gateway): With,
    Parameters(selection): Parameters<Selection>,
) -> Result<Json<Page<Summary>>, Problem> {
    const MOST_SEARCHED: usize = 20_000;
    let (filter, size) = (
        selection.state.map_or(Filter::All, Filter::State),
        page_size(selection.limit),
    );
    let text = selection.search.unwrap_or_default().trim().to_lowercase();
    let (mut found, mut searched) = (
        Page {
            items: Vec::new(),
            next: selection.cursor,
        },
        0,
    );
    loop {
        let page = gateway
            .store
            .list(filter, found.next, size - found.items.len())
            .await?;
        searched += page.items.len();
        found.items.extend(
            page.items
                .iter()
                .map(|exchange| Summary::of(&gateway, exchange))
                .filter(|summary| text.is_empty() || summary.mentions(&text)),
        );
        found.next = page.next;
        if found.next.is_none() || found.items.len() == size || searched >= MOST_SEARCHED {
            return Ok(Json(found));
        }
    }
}

pub async fn show(
    Extension(gateway): With,
    Extension(who): Who,
    Id(id): Id,
) -> Result<Json<Summary>, Problem> {
    let exchange = gateway
        .store
        .get(id)
        .await?
        .ok_or_else(|| Problem::not_found("exchange"))?;
    who.acted(
        &gateway.auditor,
        Action::Read,
        &format!("Viewed the exchange {id}"),
        exchange.subject.patient.as_deref(),
    )
    .await?;
    Ok(Json(Summary::of(&gateway, &exchange)))
}

pub async fn retry(
    Extension(gateway): With,
    Extension(who): Who,
    Id(id): Id,
) -> Result<Json<Summary>, Problem> {
    steer(
        &gateway,
        &who,
        id,
        Exchange::retry,
        "retried",
        "this exchange has nothing to send",
    )
    .await
}

pub async fn cancel(
    Extension(gateway): With,
    Extension(who): Who,
    Id(id): Id,
) -> Result<Json<Summary>, Problem> {
    steer(
        &gateway,
        &who,
        id,
        Exchange::cancel,
        "cancelled",
        "this exchange waits for nobody",
    )
    .await
}

pub async fn discard(
    Extension(gateway): With,
    Extension(who): Who,
    Id(id): Id,
) -> Result<Json<Summary>, Problem> {
    steer(
        &gateway,
        &who,
        id,
        Exchange::discard,
        "discarded",
        "only a parked exchange can be discarded",
    )
    .await
}

type Step = fn(&mut Exchange, Timestamp) -> bool;

async fn steer(
    gateway: &Gateway,
    who: &AdminUser,
    id: ExchangeId,
    step: Step,
    done: &str,
    otherwise: &str,
) -> Result<Json<Summary>, Problem> {
    let exchange = gateway
        .store
        .get(id)
        .await?
        .ok_or_else(|| Problem::not_found("exchange"))?;
    let now = Utc::now();
    let note = format!("{} {done} the exchange", who.name);
    let conflict = || Problem::new(StatusCode::CONFLICT, otherwise);
    // A step that would change nothing needs no record.
    if !step(&mut exchange.clone(), now) {
        return Err(conflict());
    }
    let access = Access::new(&format!("{note} {id}"), exchange.subject.patient.as_deref());
    let steer = move |exchange: &mut Exchange| {
        step(exchange, now).then(|| {
            exchange.note(now, &note);
            exchange.clone()
        })
    };
    let change = async { gateway.store.apply(id, steer).await?.ok_or_else(conflict) };
    let exchange = who
        .perform(&gateway.auditor, Action::Update, access, change)
        .await?;
    Ok(Json(Summary::of(gateway, &exchange)))
}
