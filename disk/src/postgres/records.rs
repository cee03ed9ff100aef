//! The statements on the table of records.

use uuid::Uuid;

use super::Session;
use crate::Error;
use crate::records::{Order, Writes};

/// How many writes one statement holds. They are bounded because each statement has a time limit.
const WRITES_PER_STATEMENT: usize = 2000;

impl Session {
    /// Reads a value. Blocks.
    pub fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        let sql = "SELECT value FROM xca_records WHERE key = $1";
        let mut values = self.wait(self.column(sql, &[&key.as_bytes()]))?;
        Ok(values.pop())
    }

    /// Returns up to `limit` keys strictly between two others. Blocks.
    pub fn scan(
        &self,
        after: &str,
        before: &str,
        limit: usize,
        order: Order,
    ) -> Result<Vec<Vec<u8>>, Error> {
        let sql = match order {
            Order::Ascending => {
                "SELECT key FROM xca_records WHERE key > $1 AND key < $2 ORDER BY key LIMIT $3"
            }
            Order::Descending => {
                "SELECT key FROM xca_records WHERE key > $1 AND key < $2 ORDER BY key DESC LIMIT $3"
            }
        };
        let limit = i64::try_from(limit).unwrap_or(i64::MAX);
        self.wait(self.column(sql, &[&after.as_bytes(), &before.as_bytes(), &limit]))
    }

    /// Counts up to `limit` keys strictly between two others. Blocks.
    pub fn count(&self, after: &str, before: &str, limit: usize) -> Result<usize, Error> {
        let sql = "SELECT count(*) FROM (SELECT FROM xca_records WHERE key > $1 AND key < $2 LIMIT $3) AS keys";
        let limit = i64::try_from(limit).unwrap_or(i64::MAX);
        let count =
            self.wait(self.column::<i64>(sql, &[&after.as_bytes(), &before.as_bytes(), &limit]))?;
        Ok(count.into_iter().flat_map(usize::try_from).sum())
    }

    /// Writes and removes records, and deletes the `released` files.
    pub async fn apply(&self, writes: Writes, released: &[Uuid]) -> Result<(), Error> {
        let mut writes = writes.into_iter().peekable();
        let mut released = released;
        while writes.peek().is_some() || !released.is_empty() {
            let batch = writes.by_ref().take(WRITES_PER_STATEMENT).collect();
            self.apply_batch(batch, released).await?;
            // The first statement has deleted them all.
            released = &[];
        }
        Ok(())
    }

    async fn apply_batch(
        &self,
        writes: Vec<(String, Option<Vec<u8>>)>,
        released: &[Uuid],
    ) -> Result<(), Error> {
        let mut keys = Vec::new();
        let mut values = Vec::new();
        let mut removed = Vec::new();
        for (key, value) in writes {
            match value {
                Some(value) => {
                    keys.push(key.into_bytes());
                    values.push(value);
                }
                None => removed.push(key.into_bytes()),
            }
        }
        let sql = "WITH records AS (DELETE FROM xca_records WHERE key = ANY($3)),
                        files AS (DELETE FROM xca_chunks WHERE file = ANY($4))
                   INSERT INTO xca_records SELECT * FROM unnest($1::bytea[], $2::bytea[])
                   ON CONFLICT (key) DO UPDATE SET value = excluded.value";
        self.execute(sql, &[&keys, &values, &removed, &released])
            .await
    }
}
