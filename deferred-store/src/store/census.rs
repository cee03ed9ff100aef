//! How many open exchanges each caller has.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use disk::{Error, Transaction, key};

use super::Store;
use crate::{Exchange, Side, State};

/// The counts as this node last saw them, which spares most requests a read.
#[derive(Default)]
pub(super) struct Census(Mutex<HashMap<String, usize>>);

fn count_key(side: Side, caller: Option<&str>) -> String {
    key(&["open", &format!("{side:?}"), caller.unwrap_or_default()])
}

/// The count that an exchange is in, if it is open.
pub(super) fn counted_in(exchange: &Exchange) -> Option<String> {
    (exchange.state() != State::Done)
        .then(|| count_key(exchange.side, exchange.requester.caller.as_deref()))
}

impl Census {
    fn lock(&self) -> MutexGuard<'_, HashMap<String, usize>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts an exchange that has opened or finished. One from before counts were kept was never counted.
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
        let (name, memory) = (count_key(side, caller), self.memory.clone());
        if memory
            .census
            .lock()
            .get(&name)
            .is_some_and(|&count| count < limit)
        {
            return Ok(true);
        }
        let read = move |transaction: &Transaction<'_>| {
            let count = transaction.get(&name)?.unwrap_or(0);
            memory.census.lock().insert(name, count);
            Ok(count < limit)
        };
        self.database.read(read).await
    }
}
