//! What operators can do with exchanges: list them, view one, and intervene in one.

mod summary;

use chrono::Utc;
use deferred_store::{Exchange, ExchangeId, Filter, State, Timestamp};
use serde::Deserialize;
use utoipa::IntoParams;

pub use self::summary::Summary;
use super::page::{Page, page_size};
use super::problem::Problem;
use super::schemas;
use crate::audit::{Access, Action, AdminUser};
use crate::state::Gateway;

/// A search stops after it has looked at this many exchanges.
const MAX_SEARCHED: usize = 20_000;

/// The query parameters that choose which exchanges are listed.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ListParameters {
    /// Lists only the exchanges in this state.
    #[param(inline, value_type = Option<schemas::State>)]
    pub state: Option<State>,
    /// Lists only the exchanges that mention this text, in any letter case.
    pub search: Option<String>,
    /// The `next` of the previous page.
    #[param(value_type = Option<uuid::Uuid>)]
    cursor: Option<ExchangeId>,
    /// The most items that the page may hold.
    #[param(default = 100, maximum = 1000)]
    limit: Option<usize>,
}

/// Lists exchanges, newest first.
///
/// A search looks at a bounded number of exchanges, so a page may be short although there is a next.
pub async fn list(gateway: &Gateway, parameters: ListParameters) -> Result<Page<Summary>, Problem> {
    let filter = parameters.state.map_or(Filter::All, Filter::State);
    let size = page_size(parameters.limit);
    let text = parameters.search.unwrap_or_default().trim().to_lowercase();
    let mut items = Vec::new();
    let mut next = parameters.cursor;
    let mut searched = 0;
    loop {
        let batch = gateway.store.list(filter, next, size - items.len()).await?;
        searched += batch.items.len();
        for exchange in &batch.items {
            let summary = Summary::of(gateway, exchange);
            if text.is_empty() || summary.mentions(&text) {
                items.push(summary);
            }
        }
        next = batch.next;
        if next.is_none() || items.len() == size || searched >= MAX_SEARCHED {
            return Ok(Page { items, next });
        }
    }
}

/// Returns one exchange, and audits that the user saw it.
pub async fn show(gateway: &Gateway, user: &AdminUser, id: ExchangeId) -> Result<Summary, Problem> {
    let exchange = load(gateway, id).await?;
    let what = format!("Viewed the exchange {id}");
    let patient = exchange.subject.patient.as_deref();
    user.acted(&gateway.auditor, Action::Read, &what, patient)
        .await?;
    Ok(Summary::of(gateway, &exchange))
}

async fn load(gateway: &Gateway, id: ExchangeId) -> Result<Exchange, Problem> {
    let exchange = gateway.store.get(id).await?;
    exchange.ok_or_else(|| Problem::not_found("exchange"))
}

/// A change that an operator can make to an exchange.
#[derive(Clone, Copy)]
pub enum Intervention {
    /// Sends its next message now, parked or not.
    Retry,
    /// Stops waiting, and sends the requester a final message.
    Cancel,
    /// Deletes what a parked exchange could not deliver.
    Discard,
}

impl Intervention {
    /// Makes the change, and returns whether the exchange's state allowed it.
    fn apply(self, exchange: &mut Exchange, now: Timestamp) -> bool {
        match self {
            Self::Retry => exchange.retry(now),
            Self::Cancel => exchange.cancel(now),
            Self::Discard => exchange.discard(now),
        }
    }

    fn past_tense(self) -> &'static str {
        match self {
            Self::Retry => "retried",
            Self::Cancel => "cancelled",
            Self::Discard => "discarded",
        }
    }

    /// Returns the problem to report when the exchange's state does not allow the change.
    fn conflict(self) -> Problem {
        Problem::conflict(match self {
            Self::Retry => "this exchange has nothing to send",
            Self::Cancel => "this exchange waits for nobody",
            Self::Discard => "only a parked exchange can be discarded",
        })
    }
}

/// Changes an exchange, and records who did so in its history and in the audit trail.
pub async fn intervene(
    gateway: &Gateway,
    user: &AdminUser,
    id: ExchangeId,
    intervention: Intervention,
) -> Result<Summary, Problem> {
    let exchange = load(gateway, id).await?;
    let now = Utc::now();
    // Try it on a copy first, since an intervention that would change nothing needs no audit record.
    if !intervention.apply(&mut exchange.clone(), now) {
        return Err(intervention.conflict());
    }
    let note = format!("{} {} the exchange", user.name, intervention.past_tense());
    let access = Access::new(&format!("{note} {id}"), exchange.subject.patient.as_deref());
    let change = store_intervention(gateway, id, intervention, note, now);
    let changed = user
        .perform(&gateway.auditor, Action::Update, access, change)
        .await?;
    Ok(Summary::of(gateway, &changed))
}

/// Applies an intervention to the stored exchange, adds `note` to its history, and returns the result.
async fn store_intervention(
    gateway: &Gateway,
    id: ExchangeId,
    intervention: Intervention,
    note: String,
    now: Timestamp,
) -> Result<Exchange, Problem> {
    let change = move |exchange: &mut Exchange| {
        if !intervention.apply(exchange, now) {
            return None;
        }
        exchange.note(now, &note);
        Some(exchange.clone())
    };
    let changed = gateway.store.apply(id, change).await?;
    changed.ok_or_else(|| intervention.conflict())
}
