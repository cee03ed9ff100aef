//! Leases, which say which node does which work.
//!
//! A lease ends by the database's clock, unless its node renews it. With sled there is one process,
//! which therefore holds every lease.

use std::collections::HashSet;

use crate::database::Engine;
use crate::postgres::Mode;
use crate::source::Source;
use crate::{Candidate, Database, Error, Transaction};

/// What a node does with the leases, of any node, that have run out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExpiredLeases {
    /// Delete them, so that their work can be taken over.
    Free,
    /// Leave them, so that their nodes can still renew them.
    Keep,
}

impl Transaction<'_> {
    /// Takes the leases of those candidates that are free, and returns their names.
    ///
    /// It never waits for a writer or another node.
    pub fn lease_free(&self, candidates: Vec<Candidate>) -> Result<HashSet<String>, Error> {
        if let Source::Postgres(session) = self.source
            && !candidates.is_empty()
        {
            let names = session.wait(session.take_free_leases(candidates))?;
            return Ok(names.into_iter().collect());
        }
        Ok(candidates
            .into_iter()
            .map(|candidate| candidate.lease)
            .collect())
    }

    /// Takes the lease for work that no other node can know of yet.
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
        session.wait(session.has_lease(name))
    }

    /// Gives up these leases, as far as this node still has them.
    pub fn end_leases(&self, names: &[String]) -> Result<(), Error> {
        if let Source::Postgres(session) = self.source
            && !names.is_empty()
        {
            session.wait(session.end_leases(names))?;
        }
        Ok(())
    }
}

impl Database {
    /// Renews these leases of this node, and then frees or keeps all that have run out.
    pub async fn extend_leases(
        &self,
        names: Vec<String>,
        expired: ExpiredLeases,
    ) -> Result<(), Error> {
        let Engine::Postgres(cluster) = &self.engine else {
            return Ok(());
        };
        let session = cluster.begin(Mode::Claim).await?;
        session.extend_leases(&names).await?;
        if expired == ExpiredLeases::Free {
            session.free_expired_leases().await?;
        }
        session.commit().await
    }

    /// Renews these leases of this node, and with `reap` frees all that have run out.
    #[deprecated(note = "use `extend_leases`")]
    pub async fn renew_leases(&self, names: Vec<String>, reap: bool) -> Result<(), Error> {
        let expired = if reap {
            ExpiredLeases::Free
        } else {
            ExpiredLeases::Keep
        };
        self.extend_leases(names, expired).await
    }
}
