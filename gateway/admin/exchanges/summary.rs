//! An exchange as the API, the console and the commands show it.

use deferred_store::{Event, Exchange, ExchangeId, LegState, Party, Side, State, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use xds::{Dtm, Kind};

use crate::admin::schemas;
use crate::state::Gateway;

/// An exchange: the record of one request that is answered over time.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Exchange)]
pub struct Summary {
    #[schema(value_type = uuid::Uuid)]
    pub id: ExchangeId,
    #[schema(value_type = schemas::State)]
    pub state: State,
    #[schema(value_type = schemas::Side)]
    pub side: Side,
    /// What was requested. Null if the exchange only carries an acknowledgement or a fault.
    #[schema(required, value_type = Option<schemas::Kind>)]
    pub kind: Option<Kind>,
    /// The name of the consumer or partner that waits. Unknown without TLS.
    #[schema(required)]
    pub requester: Option<String>,
    /// The id by which the requester knows the request.
    pub request_id: String,
    /// Where the results are sent.
    #[schema(required)]
    pub endpoint: Option<String>,
    #[schema(value_type = chrono::DateTime<chrono::Utc>)]
    pub opened: Timestamp,
    #[schema(value_type = chrono::DateTime<chrono::Utc>)]
    pub expires: Timestamp,
    pub legs: Vec<Leg>,
    /// How many messages wait in the outbox.
    pub queued: usize,
    /// When the first message in the outbox is due to be sent.
    #[schema(required, value_type = Option<chrono::DateTime<chrono::Utc>>)]
    pub next_attempt: Option<Timestamp>,
    /// Why the last attempt to send that message failed.
    #[schema(required)]
    pub last_error: Option<String>,
    /// What the final message will say is missing, or may be.
    pub gaps: Vec<String>,
    #[schema(value_type = Vec<schemas::Event>)]
    pub history: Vec<Event>,
}

/// One party that owes an exchange results.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Leg {
    /// The id by which the leg's partner knows the request.
    pub id: String,
    pub community: String,
    pub name: String,
    /// `partner`, `backend` or `staff`.
    #[schema(value_type = schemas::Party)]
    pub party: String,
    /// `asked`, `deferred` or `finished`.
    #[schema(value_type = schemas::LegState)]
    pub state: String,
    /// Why the party has deferred its answer.
    pub reasons: Vec<String>,
    /// When the party expects to answer, as an HL7 DTM in UTC such as 20270131.
    #[schema(required, value_type = Option<String>)]
    pub estimate: Option<Dtm>,
}

impl Summary {
    /// Summarises an exchange, and looks up its requester's name in the configuration.
    pub fn of(gateway: &Gateway, exchange: &Exchange) -> Self {
        let requester = &exchange.requester;
        let (request_id, endpoint) = match &requester.callback {
            Some(callback) => (&callback.request_id, Some(&callback.endpoint)),
            None => {
                let reply_address = requester.reply_to.as_ref().map(|to| &to.address);
                (&requester.message_id, reply_address)
            }
        };
        let next_message = exchange.outbox().next();
        Self {
            id: exchange.id,
            state: exchange.state(),
            side: exchange.side,
            kind: exchange.kind(),
            requester: requester_name(gateway, exchange),
            request_id: request_id.clone(),
            endpoint: endpoint.cloned(),
            opened: exchange.opened,
            expires: exchange.expires,
            legs: exchange.legs().iter().map(Leg::from).collect(),
            queued: exchange.outbox().len(),
            next_attempt: next_message.and_then(|message| message.due),
            last_error: next_message.and_then(|message| message.last_error.clone()),
            gaps: exchange.gaps().into_iter().map(|gap| gap.context).collect(),
            history: exchange.history().cloned().collect(),
        }
    }

    /// Says what was requested and by whom, such as `query from ehr`.
    pub fn title(&self) -> String {
        let request = match &self.kind {
            Some(kind) => crate::text::word(kind),
            None => "reply to a request".to_owned(),
        };
        let requester = match (&self.requester, self.side) {
            (Some(name), _) => name,
            (None, Side::Initiating) => "a consumer",
            (None, Side::Responding) => "a partner",
        };
        format!("{request} from {requester}")
    }

    /// Names the party of each leg that has not finished.
    pub fn waits_for(&self) -> impl Iterator<Item = &str> {
        self.legs
            .iter()
            .filter(|leg| leg.state != "finished")
            .map(Leg::party_name)
    }

    /// Says why the exchange is not done: a failed delivery, or else the parties that it waits for.
    pub fn obstacle(&self) -> String {
        if let Some(error) = &self.last_error {
            return error.clone();
        }
        let mut parties: Vec<_> = self.waits_for().collect();
        parties.dedup();
        parties.join(", ")
    }

    /// Returns whether a searchable field contains `text`, which must be in lower case.
    pub(super) fn mentions(&self, text: &str) -> bool {
        let has_text = |field: &str| field.to_lowercase().contains(text);
        let leg_has_text = |leg: &Leg| has_text(&leg.name) || has_text(&leg.id);
        has_text(&self.id.to_string())
            || has_text(&self.title())
            || has_text(&self.request_id)
            || self.endpoint.as_deref().is_some_and(has_text)
            || self.last_error.as_deref().is_some_and(has_text)
            || self.legs.iter().any(leg_has_text)
            || self.history.iter().any(|event| has_text(&event.text))
    }
}

/// Returns the requester's configured name, or the key that the exchange recorded if it has none now.
fn requester_name(gateway: &Gateway, exchange: &Exchange) -> Option<String> {
    let caller = exchange.requester.caller.as_ref()?;
    let mut peers = gateway.config.peers(exchange.side);
    match peers.find(|peer| peer.key == *caller) {
        Some(peer) => Some(peer.name.clone()),
        None => Some(caller.clone()),
    }
}

impl Leg {
    /// Returns a partner's name, or else `backend` or `staff`.
    fn party_name(&self) -> &str {
        if self.party == "partner" {
            &self.name
        } else {
            &self.party
        }
    }
}

impl From<&deferred_store::Leg> for Leg {
    fn from(leg: &deferred_store::Leg) -> Self {
        let party = match leg.party {
            Party::Partner => "partner",
            Party::Backend { .. } => "backend",
            Party::Staff(_) => "staff",
        };
        let state = match leg.state {
            LegState::Asked => "asked",
            LegState::Deferred(_) => "deferred",
            LegState::Finished => "finished",
        };
        let deferral = leg.deferral();
        Self {
            id: leg.id.clone(),
            community: leg.community.to_string(),
            name: leg.name.clone(),
            party: party.to_owned(),
            state: state.to_owned(),
            reasons: deferral.map_or_else(Vec::new, |deferral| deferral.reasons.clone()),
            estimate: deferral.and_then(|deferral| deferral.estimate.clone()),
        }
    }
}
