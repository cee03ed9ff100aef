//! A caller has at most one open exchange for a request id and an endpoint (invariant 15).

use disk::{Transaction, key};

use super::{Alongside, Error, POLL, Store, index, write_change};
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
        let Some(name) = exchange.request_name() else {
            return Ok(Vec::new());
        };
        let own = exchange.id;
        // Memory first: an exchange leaves it only after it has reached the disk.
        let mut others = self.memory.with_request_name(exchange, &name);
        let prefix = index::request_prefix(&name);
        let on_disk = self
            .database
            .read(move |transaction| transaction.members(&prefix))
            .await?;
        others.extend(
            on_disk
                .iter()
                .filter_map(|id| id.parse::<ExchangeId>().ok()),
        );
        others.retain(|&id| id != own);
        others.sort_unstable();
        others.dedup();
        if others.is_empty() {
            return Ok(others);
        }

        let memory = self.memory.clone();
        let ids = others.clone();
        let write = move |transaction: &mut Transaction<'_>| {
            let stored: Option<Exchange> = transaction.get(&index::exchange_key(own))?;
            if stored
                .or_else(|| memory.visible(own))
                .is_none_or(|own| own.state() == State::Done)
            {
                return Err(Error::Refused(Refusal::Finished));
            }
            let mut was_delivering = false;
            for id in ids {
                let supersede = |other: &mut Exchange| {
                    was_delivering |= other.state() == State::Delivering;
                    other.supersede(own, now);
                    Ok(())
                };
                // One that has ended meanwhile is unknown, which is as good.
                let _ = write_change(transaction, &memory, id, &Alongside::default(), supersede)?;
            }
            Ok(was_delivering)
        };
        let was_delivering = self.database.write(write).await?;
        for &id in &others {
            self.announce_change(id);
        }
        if was_delivering {
            // Long enough for `superseded` to notice, on any node.
            tokio::time::sleep(3 * POLL).await;
        }
        Ok(others)
    }

    /// Completes soon after the exchange has ended, so that a delivery that is under way can be cut off.
    pub async fn superseded(&self, exchange: &Exchange) {
        let Some(name) = exchange.request_name() else {
            return std::future::pending().await;
        };
        let id = exchange.id;
        let index_key = index::request_prefix(&name) + &key(&[&id.to_string()]);
        // Most deliveries are over by then, and cost no read.
        tokio::time::sleep(POLL).await;
        loop {
            let changed = self.changed(id);
            let index_key = index_key.clone();
            let has_ended = self.database.read(move |transaction| {
                if transaction.contains(&index_key)? {
                    return Ok(false);
                }
                let stored: Option<Exchange> = transaction.get(&index::exchange_key(id))?;
                Ok(stored.is_none_or(|exchange| exchange.state() == State::Done))
            });
            if matches!(has_ended.await, Ok(true)) {
                return;
            }
            changed.await;
        }
    }
}
