//! A store of records: opening it, reading, and handing writes to its one writer.

use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use crate::local::{Local, Writer};
use crate::postgres::{Cluster, Mode, Settings};
use crate::transaction::Source;
use crate::{Error, Transaction, blocking};

const MAX_GROUP: usize = 256;
const MAX_WAIT: Duration = Duration::from_millis(30);

#[derive(Clone)]
pub struct Database {
    pub(crate) engine: Engine,
    pub(crate) format: u32,
    jobs: mpsc::Sender<Job>,
}

#[derive(Clone)]
pub(crate) enum Engine {
    Local(Arc<Local>),
    Postgres(Arc<Cluster>),
}

/// Runs in its turn. Returns whether to apply its writes, and how to tell its caller the outcome.
pub(crate) type Job = Box<dyn FnOnce(Result<&mut Transaction<'_>, Error>) -> (bool, Reply) + Send>;
type Reply = Box<dyn FnOnce(Result<(), Error>)>;

/// The jobs that share one commit: all that come before the queue has been empty for `patience`.
pub(crate) fn group(
    first: Job,
    queue: &mpsc::Receiver<Job>,
    patience: Duration,
) -> impl Iterator<Item = Job> {
    let until = Instant::now() + MAX_WAIT;
    let next = move || {
        queue
            .recv_timeout(patience.min(until.saturating_duration_since(Instant::now())))
            .ok()
    };
    std::iter::once(first).chain(std::iter::from_fn(next).take(MAX_GROUP))
}

fn job<T, E, F>(write: F) -> (Job, impl Future<Output = Result<T, E>> + use<T, E, F>)
where
    T: Send + 'static,
    E: From<Error> + Send + 'static,
    F: FnOnce(&mut Transaction<'_>) -> Result<T, E> + Send + 'static,
{
    let (sender, outcome) = oneshot::channel();
    let job: Job = Box::new(move |transaction| {
        let result = transaction.map_err(E::from).and_then(write);
        (
            result.is_ok(),
            Box::new(move |committed| drop(sender.send(committed.map_err(E::from).and(result)))),
        )
    });
    (job, async {
        outcome
            .await
            .unwrap_or_else(|_| Err(Error::Io("its writer has stopped".to_owned()).into()))
    })
}

impl Database {
    /// Opens or creates it in a directory. Refuses a format newer than `format`. Blocks.
    pub fn open(directory: &Path, format: u32) -> Result<Self, Error> {
        let local = Arc::new(Local::open(directory, format)?);
        let writer = Writer::new(local.clone())?;
        Self::start(Engine::Local(local), format, move |queue| writer.run(queue))
    }

    /// Opens or creates it in PostgreSQL. Files that are read from there wait in `spool`.
    pub async fn connect(settings: Settings, spool: Arc<Path>, format: u32) -> Result<Self, Error> {
        let cluster = Cluster::connect(settings, spool, format).await?;
        Self::start(Engine::Postgres(cluster.clone()), format, move |queue| {
            cluster.write(queue)
        })
    }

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

    pub fn is_shared(&self) -> bool {
        self.lease().is_some()
    }

    /// Reads a consistent state.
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
                    cluster.runtime.block_on(session.commit()).map(|()| value)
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
        let (job, outcome) = job(write);
        let _ = self.jobs.send(job);
        outcome
    }

    /// For taking leases. It sees only what is durable, and in PostgreSQL it does not wait for writers.
    pub async fn claim<T: Send + 'static>(
        &self,
        claim: impl FnOnce(&mut Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let Engine::Postgres(cluster) = self.engine.clone() else {
            return self.write(claim).await;
        };
        let (job, outcome) = job(claim);
        tokio::task::spawn_blocking(move || cluster.run(Mode::Claim, std::iter::once(job)));
        outcome.await
    }

    /// Fails unless a write reaches the disk.
    pub async fn probe(&self) -> Result<(), Error> {
        self.write(|transaction| transaction.put(crate::key(&["probe"]), &uuid::Uuid::now_v7()))
            .await
    }

    /// The bytes of its records and files.
    pub async fn size(&self) -> Result<u64, Error> {
        match self.engine.clone() {
            Engine::Local(local) => blocking(move || local.size()).await,
            Engine::Postgres(cluster) => cluster.size().await,
        }
    }

    /// How often it has flushed records or a file to disk since it was opened.
    pub fn flushes(&self) -> u64 {
        match &self.engine {
            Engine::Local(local) => local.flushes.load(Ordering::Relaxed),
            Engine::Postgres(cluster) => cluster.commits.load(Ordering::Relaxed),
        }
    }
}
