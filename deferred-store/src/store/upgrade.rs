//! Changes to exchanges that come from an earlier format, or out of a backup.

use std::path::Path;

use disk::{Error, Transaction, key};

use super::node::NodeState;
use super::supersede::supersede_all;
use super::{Filter, Store, index};
use crate::{Exchange, State, Timestamp};

/// How many exchanges one transaction indexes.
const BATCH: usize = 500;

impl Store {
    /// Adds the index keys that format 2 lacks to every open exchange. Of several with one
    /// request id and endpoint, the latest supersedes the others. It is safe to do again.
    pub async fn add_missing_indexes(&self, now: Timestamp) -> Result<(), Error> {
        for state in [State::Waiting, State::Delivering, State::Parked] {
            let mut cursor = Some(String::new());
            while let Some(after) = cursor {
                let node = self.node.clone();
                let index = move |transaction: &mut Transaction<'_>| {
                    index_batch(transaction, &node, state, &after, now)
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

/// Indexes the next batch of exchanges in one state. Returns where the following batch begins, or
/// `None` if none were left.
fn index_batch(
    transaction: &mut Transaction<'_>,
    node: &NodeState,
    state: State,
    after: &str,
    now: Timestamp,
) -> Result<Option<String>, Error> {
    let ids = transaction
        .keys(&Filter::State(state).prefix(), after, BATCH)?
        .concat();
    for id in index::parse_ids(&ids) {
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
        let alike = index::parse_ids(&alike);
        let Some((&latest, earlier)) = alike.split_last() else {
            continue;
        };
        supersede_all(transaction, node, earlier, latest, now)?;
    }
    Ok(ids.last().map(|id| key(&[id])))
}
