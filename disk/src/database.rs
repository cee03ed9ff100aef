//! sled behind one writer thread, which commits in groups.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock, mpsc};

use tokio::sync::oneshot;

use crate::{Error, Transaction, blocking, create_private_directory, sync};

const CACHE_BYTES: u64 = 16 * 1024 * 1024;
const MAX_GROUP: usize = 256;

/// A directory that holds `format`, the records in `records/` and large values in `files/`.
#[derive(Clone)]
pub struct Database {
    pub(crate) shared: Arc<Shared>,
    jobs: mpsc::Sender<Job>,
}

pub(crate) struct Shared {
    pub directory: PathBuf,
    /// Written to only while a batch is applied, so that a reader never sees half of one.
    sled: RwLock<sled::Db>,
    flushes: AtomicU64,
    _lock: File,
}

/// Runs in its turn. Returns whether to apply its writes, and how to tell its caller the outcome.
type Job = Box<dyn FnOnce(&mut Transaction<'_>) -> (bool, Reply) + Send>;
type Reply = Box<dyn FnOnce(Result<(), Error>)>;

impl Database {
    /// Opens or creates it. Refuses a format newer than `format`. Blocks.
    pub fn open(directory: &Path, format: u32) -> Result<Self, Error> {
        create_private_directory(directory)?;
        let lock = File::create(directory.join("lock"))?;
        lock.try_lock().map_err(|_| Error::InUse(directory.to_owned()))?;
        check_format(directory, format)?;
        create_private_directory(&directory.join("files"))?;
        let records = directory.join("records");
        let sled =
            sled::Config::new().path(&records).cache_capacity(CACHE_BYTES).flush_every_ms(None).open()?;
        sync(&records).and_then(|()| sync(directory))?;

        let shared = Shared {
            directory: directory.to_owned(),
            sled: RwLock::new(sled),
            flushes: AtomicU64::new(0),
            _lock: lock,
        };
        let shared = Arc::new(shared);
        let (jobs, queue) = mpsc::channel();
        let writer =
            Writer { shared: shared.clone(), file: File::open(records.join("db"))?, synced: HashSet::new() };
        std::thread::Builder::new().name("store".to_owned()).spawn(move || writer.run(&queue))?;
        Ok(Self { shared, jobs })
    }

    /// Reads a consistent state.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let shared = self.shared.clone();
        blocking(move || read(&Transaction::new(&shared.sled.read().unwrap_or_else(PoisonError::into_inner))))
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
            let result = write(transaction);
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

struct Writer {
    shared: Arc<Shared>,
    /// sled's log.
    file: File,
    /// The files in sled's `blobs/` that are durable.
    synced: HashSet<OsString>,
}

impl Writer {
    fn run(mut self, queue: &mpsc::Receiver<Job>) {
        let sled = self.shared.sled.read().unwrap_or_else(PoisonError::into_inner).clone();
        // Stays set after a failed flush, so that nothing is promised until one succeeds.
        let mut dirty = false;
        while let Ok(first) = queue.recv() {
            let (mut replies, mut released) = (Vec::new(), Vec::new());
            for job in std::iter::once(first).chain(queue.try_iter().take(MAX_GROUP)) {
                let mut transaction = Transaction::new(&sled);
                let (apply, reply) = job(&mut transaction);
                let mut applied = Ok(());
                if apply && !transaction.writes.is_empty() {
                    dirty = true;
                    applied = self.apply(transaction.writes);
                }
                if apply && applied.is_ok() {
                    released.append(&mut transaction.released);
                }
                replies.push((reply, applied));
            }
            let flushed = if dirty { self.flush(&sled) } else { Ok(()) };
            dirty = flushed.is_err();
            // A file that stays behind is swept later.
            released.iter().filter(|_| !dirty).for_each(|id| drop(fs::remove_file(self.shared.file(*id))));
            replies.into_iter().for_each(|(reply, applied)| reply(applied.and(flushed.clone())));
        }
    }

    fn apply(&self, writes: impl IntoIterator<Item = (String, Option<Vec<u8>>)>) -> Result<(), Error> {
        let mut batch = sled::Batch::default();
        for (key, value) in writes {
            match value {
                Some(value) => batch.insert(key.as_bytes(), value),
                None => batch.remove(key.as_bytes()),
            }
        }
        Ok(self.shared.sled.write().unwrap_or_else(PoisonError::into_inner).apply_batch(batch)?)
    }

    /// sled's flush does not survive power loss (spacejam/sled#1452), and never syncs the files in
    /// which it keeps large pages.
    fn flush(&mut self, sled: &sled::Db) -> Result<(), Error> {
        self.shared.flushes.fetch_add(1, Ordering::Relaxed);
        sled.flush()?;
        let blobs = self.shared.directory.join("records/blobs");
        let present: HashSet<_> =
            fs::read_dir(&blobs)?.map(|entry| Ok(entry?.file_name())).collect::<Result<_, Error>>()?;
        for name in present.difference(&self.synced) {
            sync(&blobs.join(name))
                .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })?;
        }
        if !present.is_subset(&self.synced) {
            sync(&blobs)?;
        }
        self.synced = present;
        Ok(self.file.sync_data()?)
    }
}
