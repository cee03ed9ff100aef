//! Changes to exchanges that come from an earlier format, or out of a backup.

use std::path::Path;

use disk::{Error, Transaction, key};

use super::{Filter, Store, index};
use crate::{Exchange, State};

/// How many exchanges one transaction indexes.
const BATCH: usize = 500;

impl Store {
    /// Adds the index keys that format 2 lacks to every open exchange. It is safe to do again.
    pub async fn add_missing_indexes(&self) -> Result<(), Error> {
        for state in [State::Waiting, State::Delivering, State::Parked] {
            let mut cursor = Some(String::new());
            while let Some(after) = cursor {
                cursor =
                    self.database.write(move |transaction| index_batch(transaction, state, &after)).await?;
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
    state: State,
    after: &str,
) -> Result<Option<String>, Error> {
    let ids = transaction.keys(&Filter::State(state).prefix(), after, BATCH)?.concat();
    for id in ids.iter().filter_map(|id| id.parse().ok()) {
        match transaction.get::<Exchange>(&index::exchange_key(id)) {
            Ok(Some(exchange)) => transaction.reindex(Vec::new(), index::keys_since_format_3(&exchange)),
            // One damaged record must not keep the gateway from starting.
            Ok(None) | Err(Error::Damaged(_)) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(ids.last().map(|id| key(&[id])))
}
