//! Lists and counts stored exchanges through their indexes.

use disk::{AFTER_ALL, Error, Transaction, key};
use xds::HomeCommunityId;

use super::index::{ScheduledTask, awaited_prefix, exchange_key, lane, parse_ids, time_part};
use super::{Filter, Store};
use crate::{Exchange, ExchangeId, Task, Timestamp};

/// One page of a list of exchanges.
pub struct Page {
    /// The exchanges, newest first.
    pub items: Vec<Exchange>,
    /// The cursor for the next page, if there may be one.
    pub next: Option<ExchangeId>,
}

impl Store {
    /// Lists up to `limit` exchanges, newest first, beginning after `cursor`.
    pub async fn list(
        &self,
        filter: Filter,
        cursor: Option<ExchangeId>,
        limit: usize,
    ) -> Result<Page, Error> {
        self.database
            .read(move |transaction| read_page(transaction, filter, cursor, limit))
            .await
    }

    /// Counts exchanges, no further than `at_most`.
    pub async fn count(&self, filter: Filter, at_most: usize) -> Result<usize, Error> {
        self.database
            .read(move |transaction| transaction.count(&filter.prefix(), at_most))
            .await
    }

    /// Lists the partners that some exchange waits for.
    pub async fn awaited_partners(&self) -> Result<Vec<HomeCommunityId>, Error> {
        self.database.read(read_awaited_partners).await
    }

    /// Lists up to `limit` exchanges that wait for a partner, oldest first, beginning after `cursor`.
    pub async fn awaiting(
        &self,
        partner: &HomeCommunityId,
        cursor: Option<ExchangeId>,
        limit: usize,
    ) -> Result<Vec<ExchangeId>, Error> {
        let prefix = awaited_prefix(partner);
        let after = cursor.map(|id| key(&[&id.to_string()])).unwrap_or_default();
        let keys = self
            .database
            .read(move |transaction| transaction.keys(&prefix, &after, limit))
            .await?;
        Ok(parse_ids(&keys.concat()))
    }

    /// Lists up to `limit` exchanges whose `Answer`, `Expire` or `Forget` time is not after `time`.
    pub async fn due(
        &self,
        task: Task,
        time: Timestamp,
        limit: usize,
    ) -> Result<Vec<ExchangeId>, Error> {
        let read = move |transaction: &Transaction<'_>| {
            // Mostly nothing is due, and the first key shows that.
            if read_due(transaction, task, time, 1)?.is_empty() {
                return Ok(Vec::new());
            }
            read_due(transaction, task, time, limit)
        };
        self.database.read(read).await
    }

    /// Whether anything has expired by `now` in an index whose keys begin with a time after `prefix`.
    ///
    /// It only reads, so it does not take the writers' lock.
    pub(super) async fn has_expired_entry(
        &self,
        prefix: String,
        now: Timestamp,
    ) -> Result<bool, Error> {
        let first_key = self
            .database
            .read(move |transaction| transaction.keys(&prefix, "", 1))
            .await?;
        let parts = first_key.concat();
        Ok(parts.first().is_some_and(|time| *time <= time_part(now)))
    }
}

fn read_page(
    transaction: &Transaction<'_>,
    filter: Filter,
    cursor: Option<ExchangeId>,
    limit: usize,
) -> Result<Page, Error> {
    let before = cursor.map(|id| id.to_string());
    // One more than the limit shows whether there is a next page.
    let ids = transaction.keys_backwards(&filter.prefix(), before.as_deref(), limit + 1)?;
    let ids = parse_ids(&ids);
    let mut items = Vec::new();
    for &id in ids.iter().take(limit) {
        if let Some(exchange) = transaction.get(&exchange_key(id))? {
            items.push(exchange);
        }
    }
    let next = if ids.len() > limit {
        ids.get(limit.saturating_sub(1)).copied()
    } else {
        None
    };
    Ok(Page { items, next })
}

fn read_awaited_partners(transaction: &Transaction<'_>) -> Result<Vec<HomeCommunityId>, Error> {
    let prefix = key(&["awaited"]);
    let mut partners = Vec::new();
    let mut after = String::new();
    while let Some(partner) = transaction.keys(&prefix, &after, 1)?.concat().first() {
        // Skip this partner's other exchanges.
        after = key(&[partner]) + AFTER_ALL;
        partners.push(HomeCommunityId::claimed(partner));
    }
    Ok(partners)
}

fn read_due(
    transaction: &Transaction<'_>,
    task: Task,
    time: Timestamp,
    limit: usize,
) -> Result<Vec<ExchangeId>, Error> {
    let mut ids = Vec::new();
    for parts in transaction.keys(&lane(task, None), "", limit)? {
        if let Some(scheduled) = ScheduledTask::from_key_parts(&parts)
            && scheduled.time <= time
        {
            ids.push(scheduled.id);
        }
    }
    Ok(ids)
}
