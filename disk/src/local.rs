//! The local engine: sled and files in a directory, and the threads that read from it.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard, mpsc};
use std::time::SystemTime;

use soap::Content;
use tokio::sync::oneshot;

use crate::source::Source;
use crate::{Blob, BlobId, Error, Transaction, check_format, create_private_directory, sync};

const CACHE_BYTES: u64 = 4 * 1024 * 1024;

/// Work for one of the reader threads.
type ReadJob = Box<dyn FnOnce() + Send>;

/// A directory that holds `format`, the records in `records/` and large values in `files/`.
pub struct Local {
    pub directory: PathBuf,
    /// sled, or the error after which it was closed. It is locked for writing while a batch is
    /// applied, so that a reader never sees half of one.
    sled: RwLock<Result<sled::Db, Error>>,
    /// How often records or a file have been flushed to disk.
    pub flushes: AtomicU64,
    /// Has a clone for each snapshot that still has to read from packs.
    pack_guard: Arc<()>,
    readers: mpsc::Sender<ReadJob>,
    _lock: File,
}

impl Local {
    /// Locks the directory, checks its format and opens sled. Blocks.
    pub fn open(directory: &Path, format: u32) -> Result<Self, Error> {
        create_private_directory(directory)?;
        let lock = crate::lock(directory)?;
        check_format(directory, format)?;
        create_private_directory(&directory.join("files"))?;
        let readers = start_readers()?;
        let sled = open_sled_on_reader(&readers, directory.to_owned())?;
        Ok(Self {
            directory: directory.to_owned(),
            sled: RwLock::new(Ok(sled)),
            flushes: AtomicU64::new(0),
            pack_guard: Arc::default(),
            readers,
            _lock: lock,
        })
    }

    /// Locks sled for reading.
    pub fn sled(&self) -> RwLockReadGuard<'_, Result<sled::Db, Error>> {
        self.sled.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Locks sled against all readers.
    pub fn sled_exclusive(&self) -> RwLockWriteGuard<'_, Result<sled::Db, Error>> {
        self.sled.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn transaction<'a>(&'a self, sled: &'a sled::Db) -> Transaction<'a> {
        Transaction::new(Source::Sled {
            sled,
            directory: &self.directory,
        })
    }

    /// Runs `read` on a reader thread.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnOnce(&Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let local = self.clone();
        let (sender, receiver) = oneshot::channel();
        let _ = self.readers.send(Box::new(move || {
            let sled = local.sled();
            let result = match &*sled {
                Ok(sled) => read(&local.transaction(sled)),
                Err(error) => Err(error.clone()),
            };
            let _ = sender.send(result);
        }));
        receiver
            .await
            .unwrap_or_else(|_| Err(Error::Io("its readers have stopped".to_owned())))
    }

    /// Keeps every pack whole, with its released members, until the returned guard is dropped.
    pub fn keep_packs_whole(&self) -> Arc<()> {
        self.pack_guard.clone()
    }

    /// Whether no guard from [`Self::keep_packs_whole`] is alive.
    pub fn may_erase_from_packs(&self) -> bool {
        Arc::strong_count(&self.pack_guard) == 1
    }

    pub fn content(&self, blob: &Blob) -> Content {
        blob.content_in(&self.directory)
    }

    /// Makes a durable file of each content, or leaves none. Blocks.
    pub fn save(&self, files: &[(Blob, Content)]) -> Result<(), Error> {
        self.flushes
            .fetch_add(files.len() as u64 + 1, Ordering::Relaxed);
        if let Err(error) = self.write_files(files) {
            for (blob, _) in files {
                let _ = fs::remove_file(blob.id.path_in(&self.directory));
            }
            return Err(error.into());
        }
        Ok(())
    }

    fn write_files(&self, files: &[(Blob, Content)]) -> io::Result<()> {
        for (blob, content) in files {
            let file = content.save_as(&blob.id.path_in(&self.directory))?;
            file.sync_all()?;
        }
        sync(&self.directory.join("files"))
    }

    /// Lists the files that were made before `time`, whether they are in use or not. Blocks.
    pub fn files_made_before(&self, time: SystemTime) -> Result<Vec<BlobId>, Error> {
        let mut ids = Vec::new();
        for entry in fs::read_dir(self.directory.join("files"))?.flatten() {
            if let Some(id) = entry.file_name().to_str().and_then(BlobId::parse)
                && id.made_at().is_some_and(|made| made < time)
            {
                ids.push(id);
            }
        }
        Ok(ids)
    }

    /// Adds up the bytes of all records and files. Blocks.
    pub fn size(&self) -> Result<u64, Error> {
        let mut size = 0;
        for folder in ["records", "records/blobs", "files"] {
            for entry in fs::read_dir(self.directory.join(folder))?.flatten() {
                if let Ok(file) = entry.metadata() {
                    // Each name of a pack counts for its share.
                    size += file.len() / file.nlink().max(1);
                }
            }
        }
        Ok(size)
    }
}

/// Starts a few threads for reading.
///
/// Each thread that reads keeps a heap as large as sled's cache, and the runtime has dozens.
fn start_readers() -> io::Result<mpsc::Sender<ReadJob>> {
    let (readers, queue) = mpsc::channel();
    let queue = Arc::new(Mutex::new(queue));
    let threads = std::thread::available_parallelism().map_or(2, |cores| cores.get().clamp(2, 4));
    for _ in 0..threads {
        let queue = queue.clone();
        std::thread::Builder::new()
            .name("reader".to_owned())
            .spawn(move || run_reader(&queue))?;
    }
    Ok(readers)
}

fn run_reader(queue: &Mutex<mpsc::Receiver<ReadJob>>) {
    while let Some(job) = next_read_job(queue) {
        // A panic fails that one read, and leaves the thread for the others.
        let _ = catch_unwind(AssertUnwindSafe(job));
    }
}

/// Waits for a job. The queue is unlocked again before the job runs.
fn next_read_job(queue: &Mutex<mpsc::Receiver<ReadJob>>) -> Option<ReadJob> {
    let queue = queue.lock().unwrap_or_else(PoisonError::into_inner);
    queue.recv().ok()
}

/// Opens sled on a reader thread. Blocks.
///
/// Opening frees as much memory as sled then keeps, and on a reader's heap that is used again.
fn open_sled_on_reader(
    readers: &mpsc::Sender<ReadJob>,
    directory: PathBuf,
) -> Result<sled::Db, Error> {
    let (sender, opened) = mpsc::channel();
    let _ = readers.send(Box::new(move || {
        let _ = sender.send(open_sled(&directory));
    }));
    opened
        .recv()
        .map_err(|_| Error::Io("sled could not open its files".to_owned()))?
}

/// Opens sled in `records/`, and makes the names of its files durable. Blocks.
pub fn open_sled(directory: &Path) -> Result<sled::Db, Error> {
    let records = directory.join("records");
    let sled = sled::Config::new()
        .path(&records)
        .cache_capacity(CACHE_BYTES)
        .flush_every_ms(None)
        .open()?;
    sync(&records)?;
    sync(directory)?;
    Ok(sled)
}
