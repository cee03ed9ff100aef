//! Changes to exchanges that come from an earlier format, or out of a backup.

use std::path::Path;

use disk::{Error, Transaction, key};

use super::claim::Memory;
use super::{Alongside, Filter, Store, index, write_change};
use crate::{Exchange, ExchangeId, State, Timestamp};

/// How many exchanges one transaction indexes.
const BATCH: usize = 500;

impl Store {
    /// Adds the index keys that format 2 lacks to every open exchange. Of several with one
    /// request id and endpoint, the latest supersedes the others. It is safe to do again.
    pub async fn add_missing_indexes(&self, now: Timestamp) -> Result<(), Error> {
        for state in [State::Waiting, State::Delivering, State::Parked] {
            let mut cursor = Some(String::new());
            while let Some(after) = cursor {
                let memory = self.memory.clone();
                let index = move |transaction: &mut Transaction<'_>| {
                    index_batch(transaction, &memory, state, &after, now)
                };
                cursor = self.database.write(index).await?;
            }
        }
        Ok(())
    }

    /// Calls [`Exchange::mark_restored`] on each exchange in a snapshot, before that is loaded.
    /// Returns how many then have a gap. Blocks.
    pub fn mark_snapshot_restored(directory: &Path) -> Result<usize, Error> {
        let mut marked = 0;
        disk::amend_snapshot(directory, &key(&["exchange"]), |exchange: &mut Exchange| {
            exchange.mark_restored();
            if exchange.state() != State::Done && !exchange.gaps().is_empty() {
                marked += 1;
            }
        })?;
        Ok(marked)
    }
}

/// Returns where the next batch begins, unless this was the last.
fn index_batch(
    transaction: &mut Transaction<'_>,
    memory: &Memory,
    state: State,
    after: &str,
    now: Timestamp,
) -> Result<Option<String>, Error> {
    let ids = transaction
        .keys(&Filter::State(state).prefix(), after, BATCH)?
        .concat();
    for id in ids.iter().filter_map(|id| id.parse().ok()) {
        let exchange = match transaction.get::<Exchange>(&index::exchange_key(id)) {
            Ok(Some(exchange)) => exchange,
            // One damaged record must not keep the gateway from starting.
            Ok(None) | Err(Error::Damaged(_)) => continue,
            Err(error) => return Err(error),
        };
        transaction.reindex(Vec::new(), index::keys_since_format_3(&exchange));
        let Some(name) = exchange.request_name() else {
            continue;
        };
        let alike = transaction.members(&index::request_prefix(&name))?;
        let alike: Vec<ExchangeId> = alike.iter().filter_map(|id| id.parse().ok()).collect();
        let Some((&latest, earlier)) = alike.split_last() else {
            continue;
        };
        for &id in earlier {
            let supersede = |exchange: &mut Exchange| {
                exchange.supersede(latest, now);
                Ok(())
            };
            let _ = write_change(transaction, memory, id, &Alongside::default(), supersede)?;
        }
    }
    Ok(ids.last().map(|id| key(&[id])))
}
