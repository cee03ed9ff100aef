//! Counts how many open exchanges each caller has.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use disk::{Error, Transaction, key};

use super::Store;
use crate::{Exchange, Side, State};

/// The counts as this node last saw them, which spares most requests a read.
#[derive(Default)]
pub(super) struct Census {
    counts: Mutex<HashMap<String, usize>>,
}

fn count_key(side: Side, caller: Option<&str>) -> String {
    key(&["open", &format!("{side:?}"), caller.unwrap_or_default()])
}

/// The key of the count that includes this exchange, if it is open.
pub(super) fn counted_in(exchange: &Exchange) -> Option<String> {
    if exchange.state() == State::Done {
        return None;
    }
    Some(count_key(
        exchange.side,
        exchange.requester.caller.as_deref(),
    ))
}

impl Census {
    fn lock(&self) -> MutexGuard<'_, HashMap<String, usize>> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Updates the count when an exchange has opened or finished. `before` and `after` are its
    /// [`counted_in`].
    ///
    /// A count never falls below zero, since an exchange from before counts were kept was never
    /// counted.
    pub fn recount(
        &self,
        transaction: &mut Transaction<'_>,
        before: Option<String>,
        after: Option<String>,
    ) -> Result<(), Error> {
        let (name, change) = match (before, after) {
            (None, Some(name)) => (name, 1),
            (Some(name), None) => (name, -1),
            _ => return Ok(()),
        };
        let count = transaction
            .get::<usize>(&name)?
            .unwrap_or(0)
            .saturating_add_signed(change);
        self.lock().insert(name.clone(), count);
        if count == 0 {
            transaction.remove(name);
            return Ok(());
        }
        transaction.put(name, &count)
    }
}

impl Store {
    /// Whether a caller has fewer open exchanges than `limit`. Requests that are under way may overshoot it.
    pub async fn has_room(
        &self,
        side: Side,
        caller: Option<&str>,
        limit: usize,
    ) -> Result<bool, Error> {
        let name = count_key(side, caller);
        let last_seen = self.node.census.lock().get(&name).copied();
        if last_seen.is_some_and(|count| count < limit) {
            return Ok(true);
        }
        let node = self.node.clone();
        let read = move |transaction: &Transaction<'_>| {
            let count = transaction.get(&name)?.unwrap_or(0);
            node.census.lock().insert(name, count);
            Ok(count < limit)
        };
        self.database.read(read).await
    }
}
