//! The keys under which exchanges are kept and found.

use disk::{AFTER_ALL, key};
use xds::HomeCommunityId;

use super::Store;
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

fn awaited_prefix(partner: &HomeCommunityId) -> String {
    key(&["awaited", partner.as_str()])
}

/// Sorts as the times do. Rounded up, so that nothing falls due early.
pub(super) fn time_part(time: Timestamp) -> String {
    format!(
        "{:016}",
        (time.timestamp_micros().max(0) as u64).div_ceil(1000)
    )
}

/// Tasks queue in lanes, so that a dead endpoint's backlog stands before nobody else's.
fn lane(task: Task, exchange: Option<&Exchange>) -> String {
    match task {
        Task::Answer => key(&["due", "answer"]),
        Task::Fetch(index) => {
            let repository = exchange.and_then(|exchange| {
                Some(&exchange.legs().get(index)?.documents.first()?.repository)
            });
            key(&[
                "due",
                &repository.map_or("registry".to_owned(), |id| format!("repository {id}")),
            ])
        }
        Task::Expire => key(&["expire"]),
        Task::Forget => key(&["forget"]),
        Task::Deliver => {
            let destination =
                exchange.and_then(|exchange| exchange.destination(exchange.outbox().next()?));
            let url =
                destination.and_then(|destination| url::Url::parse(&destination.address).ok());
            key(&[
                "due",
                &url.map(|url| url.origin().ascii_serialization())
                    .unwrap_or_default(),
            ])
        }
    }
}

/// A task as the last part of its key, and back.
pub(super) fn task_part(task: Task) -> String {
    serde_json::to_string(&task).unwrap_or_default()
}

pub(super) fn read_task(parts: &[String]) -> Option<(Timestamp, ExchangeId, Task)> {
    let [time, id, task] = parts else { return None };
    Some((
        Timestamp::from_timestamp_millis(time.parse().ok()?)?,
        id.parse().ok()?,
        serde_json::from_str(task).ok()?,
    ))
}

pub(super) fn keys(exchange: &Exchange) -> Vec<String> {
    let id = exchange.id.to_string();
    let mut keys = vec![Filter::State(exchange.state()).prefix() + &key(&[&id])];
    keys.extend(
        exchange
            .work()
            .map(|_| Filter::Work.prefix() + &key(&[&id])),
    );
    keys.extend(
        exchange
            .correlation_ids()
            .map(|known| correlation_prefix(known) + &key(&[&id])),
    );
    let scheduled = |(task, time)| {
        lane(task, Some(exchange)) + &key(&[&time_part(time), &id, &task_part(task)])
    };
    keys.extend(exchange.schedule().into_iter().map(scheduled));
    keys.extend(keys_since_format_3(exchange));
    keys
}

/// The keys that find an open exchange by its request, and by the partners that it waits for.
pub(super) fn keys_since_format_3(exchange: &Exchange) -> Vec<String> {
    let id = key(&[&exchange.id.to_string()]);
    let mut keys = Vec::from_iter(
        exchange
            .request_name()
            .map(|name| request_prefix(&name) + &id),
    );
    for leg in exchange.legs().iter().filter(|leg| leg.awaits_partner()) {
        keys.push(awaited_prefix(&leg.community) + &id);
    }
    keys
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    All,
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

pub struct Page {
    pub items: Vec<Exchange>,
    /// Where the next page begins, if there may be one.
    pub next: Option<ExchangeId>,
}

impl Store {
    /// Newest first, beginning after `cursor`.
    pub async fn list(
        &self,
        filter: Filter,
        cursor: Option<ExchangeId>,
        limit: usize,
    ) -> Result<Page, disk::Error> {
        let read = move |transaction: &disk::Transaction<'_>| {
            let ids = transaction.keys_backwards(
                &filter.prefix(),
                cursor.map(|id| id.to_string()).as_deref(),
                limit + 1,
            )?;
            let ids: Vec<ExchangeId> = ids.iter().filter_map(|id| id.parse().ok()).collect();
            let items = ids
                .iter()
                .take(limit)
                .filter_map(|&id| transaction.get(&exchange_key(id)).transpose());
            let next = ids
                .get(limit)
                .and(ids.get(limit.saturating_sub(1)))
                .copied();
            Ok(Page {
                items: items.collect::<Result<_, _>>()?,
                next,
            })
        };
        self.database.read(read).await
    }

    /// The partners that some exchange waits for.
    pub async fn awaited_partners(&self) -> Result<Vec<HomeCommunityId>, disk::Error> {
        let read = |transaction: &disk::Transaction<'_>| {
            let mut partners = Vec::new();
            let mut after = String::new();
            while let Some(partner) = transaction
                .keys(&key(&["awaited"]), &after, 1)?
                .concat()
                .first()
            {
                after = key(&[partner]) + AFTER_ALL;
                partners.push(HomeCommunityId::claimed(partner));
            }
            Ok(partners)
        };
        self.database.read(read).await
    }

    /// Up to `limit` exchanges that wait for a partner, oldest first, beginning after `cursor`.
    pub async fn awaiting(
        &self,
        partner: &HomeCommunityId,
        cursor: Option<ExchangeId>,
        limit: usize,
    ) -> Result<Vec<ExchangeId>, disk::Error> {
        let prefix = awaited_prefix(partner);
        let after = cursor.map(|id| key(&[&id.to_string()])).unwrap_or_default();
        let ids = self
            .database
            .read(move |transaction| transaction.keys(&prefix, &after, limit))
            .await?;
        Ok(ids
            .concat()
            .iter()
            .filter_map(|id| id.parse().ok())
            .collect())
    }

    /// Whether the first key under `prefix`, whose first part is a time, is not after `now`. It takes no lock.
    pub(super) async fn has_ended(
        &self,
        prefix: String,
        now: Timestamp,
    ) -> Result<bool, disk::Error> {
        let first = self
            .database
            .read(move |transaction| transaction.keys(&prefix, "", 1))
            .await?;
        Ok(first
            .concat()
            .first()
            .is_some_and(|time| *time <= time_part(now)))
    }

    /// How many there are, counting no further than `at_most`.
    pub async fn count(&self, filter: Filter, at_most: usize) -> Result<usize, disk::Error> {
        self.database
            .read(move |transaction| transaction.count(&filter.prefix(), at_most))
            .await
    }

    /// The exchanges whose `Answer`, `Expire` or `Forget` time is not after `time`.
    pub async fn due(
        &self,
        task: Task,
        time: Timestamp,
        limit: usize,
    ) -> Result<Vec<ExchangeId>, disk::Error> {
        let read = move |transaction: &disk::Transaction<'_>| {
            let due = |limit| -> Result<Vec<_>, disk::Error> {
                let tasks = transaction.keys(&lane(task, None), "", limit)?;
                Ok(tasks
                    .iter()
                    .filter_map(|parts| read_task(parts))
                    .filter(|task| task.0 <= time)
                    .map(|task| task.1)
                    .collect())
            };
            // Mostly nothing is due, and the first key shows that.
            if due(1)?.is_empty() {
                Ok(Vec::new())
            } else {
                due(limit)
            }
        };
        self.database.read(read).await
    }
}
