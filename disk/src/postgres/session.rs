//! One transaction on one pooled connection.

use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::{Object, Pool, PoolError};
use tokio_postgres::types::{FromSqlOwned, ToSql};

use super::Cluster;
use crate::Error;

/// A database that is silent for this long is taken to be gone.
const TIMEOUT: Duration = Duration::from_secs(30);

type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

/// An open SQL transaction. Dropping it without a commit rolls it back.
pub(crate) struct Session {
    pub cluster: Arc<Cluster>,
    /// The connection, or `None` once the transaction has committed.
    client: Option<Object>,
}

impl From<tokio_postgres::Error> for Error {
    /// Leaves the server's detail out: it may quote patient data.
    fn from(error: tokio_postgres::Error) -> Self {
        let cause = match (error.as_db_error(), std::error::Error::source(&error)) {
            (Some(refusal), _) => refusal.message().to_owned(),
            (None, Some(source)) => format!("{error}: {source}"),
            (None, None) => error.to_string(),
        };
        Self::Io(format!("PostgreSQL: {cause}"))
    }
}

/// Fails `work` if it takes longer than [`TIMEOUT`].
///
/// It is boxed, or every future that may touch the store would be as large as the driver's.
fn with_timeout<T>(
    work: impl Future<Output = Result<T, Error>>,
) -> impl Future<Output = Result<T, Error>> {
    let silent = |_| Error::Io(format!("PostgreSQL did not answer in {TIMEOUT:?}"));
    let work = tokio::time::timeout(TIMEOUT, Box::pin(work));
    async move { work.await.map_err(silent)? }
}

async fn take_connection(pool: &Pool) -> Result<Object, Error> {
    pool.get().await.map_err(|error| match error {
        PoolError::Backend(error) => error.into(),
        other => Error::Io(other.to_string()),
    })
}

impl Session {
    /// Takes a connection from `pool`, and begins a transaction with the statements in `sql`.
    pub async fn begin(cluster: Arc<Cluster>, pool: &Pool, sql: &str) -> Result<Self, Error> {
        let client = with_timeout(take_connection(pool)).await?;
        let session = Self {
            cluster,
            client: Some(client),
        };
        if let Err(error) = session.script(sql).await {
            // After a failover the other idle connections are as dead, and each would cost a request.
            let _ = pool.retain(|_, _| false);
            return Err(error);
        }
        Ok(session)
    }

    fn client(&self) -> Result<&Object, Error> {
        self.client
            .as_ref()
            .ok_or_else(|| Error::Io("the transaction has ended".to_owned()))
    }

    /// Blocks until `work` is done. Transactions run on threads outside the async runtime.
    pub fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        self.cluster.runtime.block_on(work)
    }

    /// Runs statements that have no parameters.
    pub async fn script(&self, sql: &str) -> Result<(), Error> {
        with_timeout(async { Ok(self.client()?.batch_execute(sql).await?) }).await
    }

    /// Runs a query, and returns the first column of every row.
    pub async fn column<T: FromSqlOwned>(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> Result<Vec<T>, Error> {
        let client = self.client()?;
        let rows = with_timeout(async {
            let statement = client.prepare_cached(sql).await?;
            Ok(client.query(&statement, parameters).await?)
        });
        rows.await?.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    /// Runs a statement that returns no rows.
    pub async fn execute(&self, sql: &str, parameters: Parameters<'_>) -> Result<(), Error> {
        self.column::<bool>(sql, parameters).await?;
        Ok(())
    }

    pub async fn commit(mut self) -> Result<(), Error> {
        // A bare COMMIT of a transaction that has failed rolls back, and reports no error.
        self.script("SELECT; COMMIT").await?;
        self.client = None;
        Ok(())
    }
}

/// Closing the connection is the one rollback that works in whatever state it is.
impl Drop for Session {
    fn drop(&mut self) {
        if let Some(client) = self.client.take() {
            // Taken out of its pool, the connection closes.
            let _ = Object::take(client);
        }
    }
}
