//! The statements on the table of leases.

use super::Session;
use crate::Error;

/// Work that is due, and that a node may take if no other has it.
pub struct Candidate {
    /// The key of the record that says that the work is due.
    pub key: String,
    /// The name of the lease to take.
    pub lease: String,
    /// The name of another lease, which keeps the work from starting while any node has it.
    pub unless: String,
}

impl Session {
    fn lease_seconds(&self) -> f64 {
        self.cluster.settings.lease.as_secs_f64()
    }

    /// Takes those of the leases that do not exist yet.
    pub async fn take_leases(&self, names: &[String]) -> Result<(), Error> {
        let sql = "INSERT INTO xca_leases SELECT unnest($1::text[]), $2, clock_timestamp() + make_interval(secs => $3)
                   ON CONFLICT DO NOTHING";
        self.execute(sql, &[&names, &self.cluster.node, &self.lease_seconds()])
            .await
    }

    /// Takes the leases of the candidates that are still due and free, and returns their names.
    pub async fn take_free_leases(&self, candidates: Vec<Candidate>) -> Result<Vec<String>, Error> {
        let mut keys = Vec::with_capacity(candidates.len());
        let mut names = Vec::with_capacity(candidates.len());
        let mut blockers = Vec::with_capacity(candidates.len());
        for candidate in candidates {
            keys.push(candidate.key.into_bytes());
            names.push(candidate.lease);
            blockers.push(candidate.unless);
        }
        let sql = "WITH free AS (
                       SELECT c.name FROM unnest($1::bytea[], $2::text[], $3::text[]) c (key, name, blocker)
                       JOIN xca_records r USING (key)
                       WHERE r.key = ANY($1) AND NOT EXISTS (SELECT FROM xca_leases l WHERE l.name IN (c.name, c.blocker))
                       FOR UPDATE OF r SKIP LOCKED)
                   INSERT INTO xca_leases SELECT name, $4, clock_timestamp() + make_interval(secs => $5) FROM free
                   ON CONFLICT DO NOTHING RETURNING name";
        let node = self.cluster.node;
        let seconds = self.lease_seconds();
        self.column(sql, &[&keys, &names, &blockers, &node, &seconds])
            .await
    }

    /// Whether this node has the lease. If so, its row stays locked until the transaction ends.
    pub async fn has_lease(&self, name: &str) -> Result<bool, Error> {
        let sql = "SELECT true FROM xca_leases WHERE name = $1 AND node = $2 FOR SHARE";
        let rows: Vec<bool> = self.column(sql, &[&name, &self.cluster.node]).await?;
        Ok(rows == [true])
    }

    pub async fn end_leases(&self, names: &[String]) -> Result<(), Error> {
        let sql = "DELETE FROM xca_leases WHERE name = ANY($1) AND node = $2";
        self.execute(sql, &[&names, &self.cluster.node]).await
    }

    pub async fn extend_leases(&self, names: &[String]) -> Result<(), Error> {
        let sql =
            "UPDATE xca_leases SET until = clock_timestamp() + make_interval(secs => $3) WHERE name IN
                     (SELECT name FROM xca_leases WHERE name = ANY($1) AND node = $2 FOR UPDATE SKIP LOCKED)";
        self.execute(sql, &[&names, &self.cluster.node, &self.lease_seconds()])
            .await
    }

    /// Deletes every node's leases that have run out.
    pub async fn free_expired_leases(&self) -> Result<(), Error> {
        let sql = "DELETE FROM xca_leases WHERE name IN
                    (SELECT name FROM xca_leases WHERE until < clock_timestamp() FOR UPDATE SKIP LOCKED)";
        self.execute(sql, &[]).await
    }
}
