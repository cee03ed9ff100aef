//! A store of records: opening it, reading, and handing writes to its one writer.

use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::job::Job;
use crate::local::Local;
use crate::postgres::{Cluster, Mode, Settings};
use crate::source::Source;
use crate::{Error, Transaction, blocking, writer};

/// A handle to durable records and files. Its clones share one writer thread.
#[derive(Clone)]
pub struct Database {
    pub(crate) engine: Engine,
    pub(crate) format: u32,
    jobs: mpsc::Sender<Job>,
}

/// Where the records and files are kept.
#[derive(Clone)]
pub(crate) enum Engine {
    Local(Arc<Local>),
    Postgres(Arc<Cluster>),
}

impl Database {
    /// Opens or creates a database in a directory. Refuses a format newer than `format`. Blocks.
    pub fn open(directory: &Path, format: u32) -> Result<Self, Error> {
        let local = Arc::new(Local::open(directory, format)?);
        let writer = writer::local::Writer::new(local.clone())?;
        Self::start(Engine::Local(local), format, move |queue| writer.run(queue))
    }

    /// Opens or creates a database in PostgreSQL. Files that are read from there are copied to
    /// `spool`.
    pub async fn connect(settings: Settings, spool: Arc<Path>, format: u32) -> Result<Self, Error> {
        let cluster = Cluster::connect(settings, spool, format).await?;
        Self::start(Engine::Postgres(cluster.clone()), format, move |queue| {
            writer::postgres::run(&cluster, queue)
        })
    }

    /// Starts the writer thread.
    fn start(
        engine: Engine,
        format: u32,
        writer: impl FnOnce(&mpsc::Receiver<Job>) + Send + 'static,
    ) -> Result<Self, Error> {
        let (jobs, queue) = mpsc::channel();
        std::thread::Builder::new()
            .name("store".to_owned())
            .spawn(move || writer(&queue))?;
        Ok(Self {
            engine,
            format,
            jobs,
        })
    }

    /// How long a lease lasts, if other nodes may share this database.
    pub fn lease(&self) -> Option<Duration> {
        match &self.engine {
            Engine::Local(_) => None,
            Engine::Postgres(cluster) => Some(cluster.settings.lease),
        }
    }

    /// Whether other nodes may use this database too.
    pub fn is_shared(&self) -> bool {
        self.lease().is_some()
    }

    /// Runs `read` on a consistent state of the records.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        match self.engine.clone() {
            Engine::Local(local) => local.read(read).await,
            Engine::Postgres(cluster) => {
                let session = cluster.begin(Mode::Read).await?;
                blocking(move || {
                    let value = read(&Transaction::new(Source::Postgres(&session)))?;
                    cluster.runtime.block_on(session.commit())?;
                    Ok(value)
                })
                .await
            }
        }
    }

    /// Runs `write` alone, and returns when what it wrote and what it read are durable.
    ///
    /// If `write` fails, nothing changes; if the commit does, it may have. It runs to its end even
    /// if the caller stops waiting.
    pub fn write<T, E, F>(&self, write: F) -> impl Future<Output = Result<T, E>> + use<T, E, F>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
        F: FnOnce(&mut Transaction<'_>) -> Result<T, E> + Send + 'static,
    {
        let (job, outcome) = Job::new(write);
        let _ = self.jobs.send(job);
        outcome
    }

    /// Runs a transaction that takes leases.
    ///
    /// It sees only what is durable, and in PostgreSQL it does not wait for writers.
    pub async fn claim<T: Send + 'static>(
        &self,
        claim: impl FnOnce(&mut Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let Engine::Postgres(cluster) = self.engine.clone() else {
            return self.write(claim).await;
        };
        let (job, outcome) = Job::new(claim);
        tokio::task::spawn_blocking(move || writer::postgres::commit(&cluster, Mode::Claim, [job]));
        outcome.await
    }

    /// Checks that a write reaches the disk.
    pub async fn probe(&self) -> Result<(), Error> {
        self.write(|transaction| transaction.put(crate::key(&["probe"]), &uuid::Uuid::now_v7()))
            .await
    }

    /// Returns the size of all records and files in bytes.
    pub async fn size(&self) -> Result<u64, Error> {
        match self.engine.clone() {
            Engine::Local(local) => blocking(move || local.size()).await,
            Engine::Postgres(cluster) => cluster.size().await,
        }
    }

    /// How often the database has flushed records or a file to disk since it was opened.
    pub fn flushes(&self) -> u64 {
        match &self.engine {
            Engine::Local(local) => local.flushes.load(Ordering::Relaxed),
            Engine::Postgres(cluster) => cluster.commits.load(Ordering::Relaxed),
        }
    }
}
