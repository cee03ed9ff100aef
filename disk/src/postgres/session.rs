//! One transaction on one pooled connection.

use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::{Object, Pool, PoolError};
use tokio_postgres::types::{FromSqlOwned, ToSql};

use super::Cluster;
use crate::Error;

/// A database that is silent for this long is taken to be gone.
const PATIENCE: Duration = Duration::from_secs(30);

type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

pub(crate) struct Session {
    pub cluster: Arc<Cluster>,
    /// `None` once it has committed.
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

/// Boxed, or every future that may touch the store would be as large as the driver's.
fn in_time<T>(
    work: impl Future<Output = Result<T, Error>>,
) -> impl Future<Output = Result<T, Error>> {
    let silent = |_| Error::Io(format!("PostgreSQL did not answer in {PATIENCE:?}"));
    let work = tokio::time::timeout(PATIENCE, Box::pin(work));
    async move { work.await.map_err(silent)? }
}

impl Session {
    pub async fn begin(cluster: Arc<Cluster>, pool: &Pool, sql: &str) -> Result<Self, Error> {
        let client = in_time(async {
            pool.get().await.map_err(|error| match error {
                PoolError::Backend(error) => error.into(),
                other => Error::Io(other.to_string()),
            })
        });
        let session = Self {
            cluster,
            client: Some(client.await?),
        };
        // After a failover the other idle connections are as dead, and each would cost a request.
        session
            .script(sql)
            .await
            .inspect_err(|_| drop(pool.retain(|_, _| false)))
            .map(|()| session)
    }

    fn client(&self) -> Result<&Object, Error> {
        self.client
            .as_ref()
            .ok_or_else(|| Error::Io("the transaction has ended".to_owned()))
    }

    /// For the threads on which transactions run.
    pub fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        self.cluster.runtime.block_on(work)
    }

    pub async fn script(&self, sql: &str) -> Result<(), Error> {
        in_time(async { Ok(self.client()?.batch_execute(sql).await?) }).await
    }

    /// The first column of every row.
    pub async fn column<T: FromSqlOwned>(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> Result<Vec<T>, Error> {
        let client = self.client()?;
        let rows = in_time(async {
            Ok(client
                .query(&client.prepare_cached(sql).await?, parameters)
                .await?)
        });
        rows.await?.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    pub async fn execute(&self, sql: &str, parameters: Parameters<'_>) -> Result<(), Error> {
        self.column::<bool>(sql, parameters).await.map(drop)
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
        drop(self.client.take().map(Object::take));
    }
}
