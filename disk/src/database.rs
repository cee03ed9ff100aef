//! A store of records: opening it, reading, and handing writes to its one writer.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock, mpsc};

use tokio::sync::oneshot;

use crate::writer::{Job, Writer};
use crate::{Error, Transaction, blocking, create_private_directory, sync};

const CACHE_BYTES: u64 = 16 * 1024 * 1024;

/// A directory that holds `format`, the records in `records/` and large values in `files/`.
#[derive(Clone)]
pub struct Database {
    pub(crate) shared: Arc<Shared>,
    jobs: mpsc::Sender<Job>,
}

pub(crate) struct Shared {
    pub directory: PathBuf,
    /// Written to only while a batch is applied, so that a reader never sees half of one.
    ///
    /// An error while sled is closed after a failure.
    pub sled: RwLock<Result<sled::Db, Error>>,
    pub flushes: AtomicU64,
    _lock: File,
}

impl Database {
    /// Opens or creates it. Refuses a format newer than `format`. Blocks.
    pub fn open(directory: &Path, format: u32) -> Result<Self, Error> {
        create_private_directory(directory)?;
        let lock = File::create(directory.join("lock"))?;
        lock.try_lock().map_err(|_| Error::InUse(directory.to_owned()))?;
        check_format(directory, format)?;
        create_private_directory(&directory.join("files"))?;
        let sled = open_sled(directory)?;
        let shared = Shared {
            directory: directory.to_owned(),
            sled: RwLock::new(Ok(sled)),
            flushes: AtomicU64::new(0),
            _lock: lock,
        };
        let shared = Arc::new(shared);
        let (jobs, queue) = mpsc::channel();
        let writer = Writer::new(shared.clone())?;
        std::thread::Builder::new().name("store".to_owned()).spawn(move || writer.run(&queue))?;
        Ok(Self { shared, jobs })
    }

    /// Reads a consistent state.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let shared = self.shared.clone();
        blocking(move || {
            let sled = shared.sled.read().unwrap_or_else(PoisonError::into_inner);
            read(&Transaction::new(sled.as_ref().map_err(Error::clone)?))
        })
        .await
    }

    /// Runs `write` alone, and returns when what it wrote and what it read are durable.
    ///
    /// If it fails, nothing changes. It runs to its end even if the caller stops waiting.
    pub fn write<T, E, F>(&self, write: F) -> impl Future<Output = Result<T, E>> + use<T, E, F>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
        F: FnOnce(&mut Transaction<'_>) -> Result<T, E> + Send + 'static,
    {
        let (sender, outcome) = oneshot::channel();
        let _ = self.jobs.send(Box::new(move |transaction| {
            let result = transaction.map_err(E::from).and_then(write);
            (
                result.is_ok(),
                Box::new(move |committed| drop(sender.send(committed.map_err(E::from).and(result)))),
            )
        }));
        async { outcome.await.unwrap_or_else(|_| Err(Error::Io("its writer has stopped".to_owned()).into())) }
    }

    /// Fails unless a write reaches the disk.
    pub async fn probe(&self) -> Result<(), Error> {
        self.write(|transaction| transaction.put(crate::key(&["probe"]), &uuid::Uuid::now_v7())).await
    }

    /// The bytes of its records and files.
    pub async fn size(&self) -> Result<u64, Error> {
        let directory = self.shared.directory.clone();
        let size = move |folder: &str| {
            Ok::<u64, Error>(
                fs::read_dir(directory.join(folder))?
                    .flatten()
                    .filter_map(|e| e.metadata().ok())
                    .map(|m| m.len())
                    .sum(),
            )
        };
        blocking(move || ["records", "records/blobs", "files"].into_iter().map(size).sum()).await
    }

    /// How often it has flushed to disk since it was opened.
    pub fn flushes(&self) -> u64 {
        self.shared.flushes.load(Ordering::Relaxed)
    }
}

pub(crate) fn open_sled(directory: &Path) -> Result<sled::Db, Error> {
    let records = directory.join("records");
    let sled = sled::Config::new().path(&records).cache_capacity(CACHE_BYTES).flush_every_ms(None).open()?;
    sync(&records).and_then(|()| sync(directory))?;
    Ok(sled)
}

/// Refuses a directory whose `format` file names a newer version, and writes one if there is none. Blocks.
pub fn check_format(directory: &Path, supported: u32) -> Result<(), Error> {
    let path = directory.join("format");
    match fs::read_to_string(&path) {
        Ok(text) => match text
            .trim()
            .parse()
            .map_err(|_| Error::Damaged(format!("{} holds no version number", path.display())))?
        {
            found if found > supported => {
                Err(Error::NewerFormat { path: directory.to_owned(), found, supported })
            }
            _ => Ok(()),
        },
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let draft = path.with_extension("new");
            fs::write(&draft, format!("{supported}\n"))?;
            Ok(sync(&draft).and_then(|()| fs::rename(&draft, &path))?)
        }
        Err(error) => Err(error.into()),
    }
}
