//! A caller has at most one open exchange for a request id and an endpoint (invariant 15).

use disk::{Transaction, key};

use super::node::NodeState;
use super::update::write_change;
use super::{Error, POLL, Store, UpdateOptions, index};
use crate::{Exchange, ExchangeId, Refusal, State, Timestamp};

impl Store {
    /// Ends the other open exchanges that have this one's caller, request id and endpoint, and
    /// returns their ids once nothing more of them is being sent.
    ///
    /// The exchange must have been published. Of two that do this at once, one is refused.
    pub async fn supersede_others(
        &self,
        exchange: &Exchange,
        now: Timestamp,
    ) -> Result<Vec<ExchangeId>, Error> {
        let others = self.others_with_request_name(exchange).await?;
        if others.is_empty() {
            return Ok(others);
        }

        let node = self.node.clone();
        let successor = exchange.id;
        let ids = others.clone();
        let write = move |transaction: &mut Transaction<'_>| {
            check_is_open(transaction, &node, successor)?;
            Ok::<_, Error>(supersede_all(transaction, &node, &ids, successor, now)?)
        };
        let interrupted_deliveries = self.database.write(write).await?;
        for &id in &others {
            self.announce_change(id);
        }
        if interrupted_deliveries > 0 {
            // Long enough for `superseded` to notice, on any node.
            tokio::time::sleep(3 * POLL).await;
        }
        Ok(others)
    }

    /// Lists the other open exchanges that have this one's [`Exchange::request_name`].
    async fn others_with_request_name(
        &self,
        exchange: &Exchange,
    ) -> Result<Vec<ExchangeId>, disk::Error> {
        let Some(name) = exchange.request_name() else {
            return Ok(Vec::new());
        };
        // Memory first: an exchange leaves it only after it has reached the disk.
        let mut others = self.node.with_request_name(exchange, &name);
        let prefix = index::request_prefix(&name);
        let on_disk = self
            .database
            .read(move |transaction| transaction.members(&prefix))
            .await?;
        others.extend(index::parse_ids(&on_disk));
        others.retain(|&id| id != exchange.id);
        others.sort_unstable();
        others.dedup();
        Ok(others)
    }

    /// Completes soon after the exchange has ended, so that a delivery that is under way can be cut off.
    pub async fn superseded(&self, exchange: &Exchange) {
        let Some(name) = exchange.request_name() else {
            return std::future::pending().await;
        };
        let id = exchange.id;
        let request_key = index::request_prefix(&name) + &key(&[&id.to_string()]);
        // Most deliveries are over by then, and cost no read.
        tokio::time::sleep(POLL).await;
        loop {
            let changed = self.changed(id);
            let request_key = request_key.clone();
            let has_ended = self
                .database
                .read(move |transaction| has_ended(transaction, id, &request_key));
            if matches!(has_ended.await, Ok(true)) {
                return;
            }
            changed.await;
        }
    }
}

/// Refuses unless the exchange is still open, on disk or in memory.
fn check_is_open(
    transaction: &Transaction<'_>,
    node: &NodeState,
    id: ExchangeId,
) -> Result<(), Error> {
    let stored: Option<Exchange> = transaction.get(&index::exchange_key(id))?;
    let exchange = stored.or_else(|| node.exchange_in_memory(id));
    if exchange.is_none_or(|exchange| exchange.state() == State::Done) {
        return Err(Error::Refused(Refusal::Finished));
    }
    Ok(())
}

/// Ends these exchanges in favour of `successor`. Returns how many of them were delivering.
pub(super) fn supersede_all(
    transaction: &mut Transaction<'_>,
    node: &NodeState,
    ids: &[ExchangeId],
    successor: ExchangeId,
    now: Timestamp,
) -> Result<usize, disk::Error> {
    let mut delivering = 0;
    for &id in ids {
        let supersede = |exchange: &mut Exchange| {
            if exchange.state() == State::Delivering {
                delivering += 1;
            }
            exchange.supersede(successor, now);
            Ok(())
        };
        // One that has ended meanwhile is refused as unknown, which is as good.
        write_change(transaction, node, id, &UpdateOptions::default(), supersede)?;
    }
    Ok(delivering)
}

/// Whether an exchange is done or gone. While it has its `request_key`, its record need not be read.
fn has_ended(
    transaction: &Transaction<'_>,
    id: ExchangeId,
    request_key: &str,
) -> Result<bool, disk::Error> {
    if transaction.contains(request_key)? {
        return Ok(false);
    }
    let stored: Option<Exchange> = transaction.get(&index::exchange_key(id))?;
    Ok(stored.is_none_or(|exchange| exchange.state() == State::Done))
}
