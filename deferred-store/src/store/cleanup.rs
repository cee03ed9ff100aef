//! Ends the exchanges that a stop has interrupted, and deletes those that have finished.

use disk::Transaction;

use super::census::Census;
use super::footprint::Footprint;
use super::index::exchange_key;
use super::{Error, Store};
use crate::{Exchange, ExchangeId, Task, Timestamp};

/// How many exchanges one transaction deletes.
const BATCH: usize = 1000;

impl Store {
    /// Abandons what was being answered on a connection when the gateway stopped (invariant 10).
    ///
    /// In a shared store a courier does that instead, when the lease has run out.
    pub async fn abandon_unanswered(&self, now: Timestamp) -> Result<(), Error> {
        if self.node.is_shared {
            return Ok(());
        }
        let unanswered = self
            .due(Task::Answer, Timestamp::MAX_UTC, usize::MAX)
            .await?;
        for id in unanswered {
            self.apply(id, move |exchange| {
                if exchange.requester.reply_to.is_none() {
                    exchange.abandon(now);
                }
            })
            .await?;
        }
        Ok(())
    }

    /// Deletes the exchanges that finished before `cutoff`. Returns how many.
    pub async fn forget_finished(&self, cutoff: Timestamp) -> Result<usize, disk::Error> {
        let mut count = 0;
        loop {
            let ids = self.due(Task::Forget, cutoff, BATCH).await?;
            if ids.is_empty() {
                return Ok(count);
            }
            count += ids.len();
            let node = self.node.clone();
            self.database
                .write(move |transaction| delete_exchanges(transaction, &node.census, &ids))
                .await?;
        }
    }
}

fn delete_exchanges(
    transaction: &mut Transaction<'_>,
    census: &Census,
    ids: &[ExchangeId],
) -> Result<(), disk::Error> {
    for &id in ids {
        let exchange: Option<Exchange> = transaction.get(&exchange_key(id))?;
        let footprint = Footprint::of(exchange.as_ref());
        footprint.replace_with(Footprint::default(), transaction, census)?;
        transaction.remove(exchange_key(id));
    }
    Ok(())
}
