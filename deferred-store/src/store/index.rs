//! The keys under which exchanges are kept and found.

use disk::key;
use xds::HomeCommunityId;

use crate::{Exchange, ExchangeId, State, Task, Timestamp};

pub(super) fn exchange_key(id: ExchangeId) -> String {
    key(&["exchange", &id.to_string()])
}

pub(super) fn correlation_prefix(correlation_id: &str) -> String {
    key(&["correlation", correlation_id])
}

pub(super) fn request_prefix(request_name: &str) -> String {
    key(&["request", request_name])
}

pub(super) fn awaited_prefix(partner: &HomeCommunityId) -> String {
    key(&["awaited", partner.as_str()])
}

/// A time as a part of a key, which sorts as the times do. It is rounded up to milliseconds, so
/// that nothing falls due early.
pub(super) fn time_part(time: Timestamp) -> String {
    let microseconds = time.timestamp_micros().max(0) as u64;
    format!("{:016}", microseconds.div_ceil(1000))
}

/// A task as the last part of its key.
pub(super) fn task_part(task: Task) -> String {
    serde_json::to_string(&task).unwrap_or_default()
}

/// The prefix under which a task is scheduled.
///
/// Calls queue in one lane for each endpoint, so that a dead endpoint's backlog holds up no other.
pub(super) fn lane(task: Task, exchange: Option<&Exchange>) -> String {
    match task {
        Task::Answer => key(&["due", "answer"]),
        Task::Fetch(leg) => match exchange.and_then(|exchange| repository_of(exchange, leg)) {
            Some(id) => key(&["due", &format!("repository {id}")]),
            None => key(&["due", "registry"]),
        },
        Task::Deliver => {
            let origin = exchange.and_then(origin_of_next_message);
            key(&["due", &origin.unwrap_or_default()])
        }
        Task::Expire => key(&["expire"]),
        Task::Forget => key(&["forget"]),
    }
}

/// The repository of the first document that a leg retrieves.
fn repository_of(exchange: &Exchange, leg: usize) -> Option<&str> {
    Some(&exchange.legs().get(leg)?.documents.first()?.repository)
}

/// The scheme, host and port to which the next message goes.
fn origin_of_next_message(exchange: &Exchange) -> Option<String> {
    let destination = exchange.destination(exchange.outbox().next()?)?;
    let url = url::Url::parse(&destination.address).ok()?;
    Some(url.origin().ascii_serialization())
}

/// One entry of a lane.
pub(super) struct ScheduledTask {
    pub time: Timestamp,
    pub id: ExchangeId,
    pub task: Task,
}

impl ScheduledTask {
    /// Reads the parts of a key that follow the lane's prefix.
    pub fn from_key_parts(parts: &[String]) -> Option<Self> {
        let [time, id, task] = parts else { return None };
        Some(Self {
            time: Timestamp::from_timestamp_millis(time.parse().ok()?)?,
            id: id.parse().ok()?,
            task: serde_json::from_str(task).ok()?,
        })
    }
}

/// Reads the ids of exchanges from parts of keys, and leaves out any part that is not one.
pub(super) fn parse_ids(parts: &[String]) -> Vec<ExchangeId> {
    parts.iter().filter_map(|id| id.parse().ok()).collect()
}

/// All index keys of an exchange.
pub(super) fn keys(exchange: &Exchange) -> Vec<String> {
    let id = exchange.id.to_string();
    let id_part = key(&[&id]);
    let mut keys = vec![Filter::State(exchange.state()).prefix() + &id_part];
    if exchange.work().is_some() {
        keys.push(Filter::Work.prefix() + &id_part);
    }
    for correlation_id in exchange.correlation_ids() {
        keys.push(correlation_prefix(correlation_id) + &id_part);
    }
    for (task, time) in exchange.schedule() {
        let entry = key(&[&time_part(time), &id, &task_part(task)]);
        keys.push(lane(task, Some(exchange)) + &entry);
    }
    keys.extend(keys_since_format_3(exchange));
    keys
}

/// The keys that find an open exchange by its request, and by the partners that it waits for.
pub(super) fn keys_since_format_3(exchange: &Exchange) -> Vec<String> {
    let id_part = key(&[&exchange.id.to_string()]);
    let mut keys = Vec::new();
    if let Some(name) = exchange.request_name() {
        keys.push(request_prefix(&name) + &id_part);
    }
    for leg in exchange.legs().iter().filter(|leg| leg.awaits_partner()) {
        keys.push(awaited_prefix(&leg.community) + &id_part);
    }
    keys
}

/// Which exchanges to list or count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    /// Every stored exchange.
    All,
    /// Those in this state.
    State(State),
    /// Those that wait for staff.
    Work,
}

impl Filter {
    pub(super) fn prefix(self) -> String {
        match self {
            Self::All => key(&["exchange"]),
            Self::State(state) => key(&["state", &format!("{state:?}")]),
            Self::Work => key(&["work"]),
        }
    }
}
