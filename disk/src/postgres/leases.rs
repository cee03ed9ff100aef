//! Which node does which work. A lease ends by the database's clock, unless its node renews it.
//!
//! With sled there is one process, which therefore holds every lease.

use std::collections::HashSet;

use super::{Mode, Session};
use crate::database::Engine;
use crate::transaction::Source;
use crate::{Database, Error, Transaction};

/// Work that may be free.
pub struct Candidate {
    /// The record that says it is due.
    pub key: String,
    pub lease: String,
    /// A lease that keeps it from starting.
    pub unless: String,
}

impl Session {
    async fn take_leases(&self, names: &[String]) -> Result<(), Error> {
        let sql = "INSERT INTO xca_leases SELECT unnest($1::text[]), $2, clock_timestamp() + make_interval(secs => $3)
                   ON CONFLICT DO NOTHING";
        self.execute(
            sql,
            &[
                &names,
                &self.cluster.node,
                &self.cluster.settings.lease.as_secs_f64(),
            ],
        )
        .await
    }
}

impl Transaction<'_> {
    /// Leases those that are free, and returns their names. It never waits for a writer or another node.
    pub fn lease_free(&self, candidates: Vec<Candidate>) -> Result<HashSet<String>, Error> {
        let (Source::Postgres(session), false) = (self.source, candidates.is_empty()) else {
            return Ok(candidates
                .into_iter()
                .map(|candidate| candidate.lease)
                .collect());
        };
        let (keys, names, blockers): (Vec<_>, Vec<_>, Vec<_>) = candidates
            .into_iter()
            .map(|c| (c.key.into_bytes(), c.lease, c.unless))
            .collect();
        let sql = "WITH free AS (
                       SELECT c.name FROM unnest($1::bytea[], $2::text[], $3::text[]) c (key, name, blocker)
                       JOIN xca_records r USING (key)
                       WHERE r.key = ANY($1) AND NOT EXISTS (SELECT FROM xca_leases l WHERE l.name IN (c.name, c.blocker))
                       FOR UPDATE OF r SKIP LOCKED)
                   INSERT INTO xca_leases SELECT name, $4, clock_timestamp() + make_interval(secs => $5) FROM free
                   ON CONFLICT DO NOTHING RETURNING name";
        let (node, seconds) = (
            session.cluster.node,
            session.cluster.settings.lease.as_secs_f64(),
        );
        Ok(session
            .wait(session.column(sql, &[&keys, &names, &blockers, &node, &seconds]))?
            .into_iter()
            .collect())
    }

    /// For work that no other node can know of yet.
    pub fn lease_new(&self, name: String) -> Result<(), Error> {
        let Source::Postgres(session) = self.source else {
            return Ok(());
        };
        session.wait(session.take_leases(&[name]))
    }

    /// Whether this node still has the lease. If so, it has it until the transaction ends.
    pub fn holds(&self, name: &str) -> Result<bool, Error> {
        let Source::Postgres(session) = self.source else {
            return Ok(true);
        };
        let sql = "SELECT true FROM xca_leases WHERE name = $1 AND node = $2 FOR SHARE";
        Ok(session.wait(session.column::<bool>(sql, &[&name, &session.cluster.node]))? == [true])
    }

    pub fn end_leases(&self, names: &[String]) -> Result<(), Error> {
        let (Source::Postgres(session), false) = (self.source, names.is_empty()) else {
            return Ok(());
        };
        let sql = "DELETE FROM xca_leases WHERE name = ANY($1) AND node = $2";
        session.wait(session.execute(sql, &[&names, &session.cluster.node]))
    }
}

impl Database {
    /// Renews these leases of ours, and with `reap` frees everybody's that have run out.
    pub async fn renew_leases(&self, names: Vec<String>, reap: bool) -> Result<(), Error> {
        let Engine::Postgres(cluster) = &self.engine else {
            return Ok(());
        };
        let (session, seconds) = (
            cluster.begin(Mode::Claim).await?,
            cluster.settings.lease.as_secs_f64(),
        );
        let renew =
            "UPDATE xca_leases SET until = clock_timestamp() + make_interval(secs => $3) WHERE name IN
                     (SELECT name FROM xca_leases WHERE name = ANY($1) AND node = $2 FOR UPDATE SKIP LOCKED)";
        session
            .execute(renew, &[&names, &cluster.node, &seconds])
            .await?;
        let free = "DELETE FROM xca_leases WHERE name IN
                    (SELECT name FROM xca_leases WHERE until < clock_timestamp() FOR UPDATE SKIP LOCKED)";
        if reap {
            session.execute(free, &[]).await?;
        }
        session.commit().await
    }
}
