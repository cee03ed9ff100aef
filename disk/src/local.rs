//! sled in a directory. One thread writes to it, commits in groups, and opens it afresh after a failure.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, RwLock, mpsc};
use std::time::{Duration, Instant};

use soap::Content;
use tokio::sync::oneshot;

use crate::database::{Job, group};
use crate::pack::{self, Pack};
use crate::transaction::{Source, Writes};
use crate::{Blob, Error, Transaction, check_format, create_private_directory, sync, values};

const CACHE_BYTES: u64 = 4 * 1024 * 1024;
const BUSY: usize = 8;
const PATIENCE: Duration = Duration::from_millis(1);
const REOPEN_EVERY: Duration = Duration::from_secs(1);

/// A directory that holds `format`, the records in `records/` and large values in `files/`.
pub struct Local {
    pub directory: PathBuf,
    /// Locked for writing while a batch is applied, so that a reader never sees half of one.
    /// An error while sled is closed after a failure.
    sled: RwLock<Result<sled::Db, Error>>,
    pub flushes: AtomicU64,
    /// A snapshot holds a clone while it has names of packs, which must stay whole until it has read them.
    pub snapshots: Arc<()>,
    readers: mpsc::Sender<Box<dyn FnOnce() + Send>>,
    _lock: File,
}

impl Local {
    pub fn open(directory: &Path, format: u32) -> Result<Self, Error> {
        create_private_directory(directory)?;
        let _lock = crate::lock(directory)?;
        check_format(directory, format)?;
        create_private_directory(&directory.join("files"))?;
        // Opening frees as much as sled then keeps. On a reader's heap that is used again.
        let (readers, (sender, opened), path) =
            (start_readers()?, mpsc::channel(), directory.to_owned());
        let _ = readers.send(Box::new(move || drop(sender.send(open_sled(&path)))));
        let sled = opened
            .recv()
            .map_err(|_| Error::Io("sled could not open its files".to_owned()))??;
        let sled = RwLock::new(Ok(sled));
        Ok(Self {
            directory: directory.to_owned(),
            sled,
            flushes: AtomicU64::new(0),
            snapshots: Arc::default(),
            readers,
            _lock,
        })
    }

    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnOnce(&Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (local, (sender, outcome)) = (self.clone(), oneshot::channel());
        let _ = self.readers.send(Box::new(move || {
            let sled = local.sled.read().unwrap_or_else(PoisonError::into_inner);
            let sled = sled.as_ref().map_err(Error::clone);
            let _ = sender
                .send(sled.and_then(|sled| read(&Transaction::new(Source::Sled(sled, &local)))));
        }));
        outcome
            .await
            .unwrap_or_else(|_| Err(Error::Io("its readers have stopped".to_owned())))
    }

    pub fn content(&self, blob: &Blob) -> Content {
        blob.content_in(&self.directory)
    }

    pub fn size(&self) -> Result<u64, Error> {
        let size = |folder| {
            let entries = fs::read_dir(self.directory.join(folder))?.flatten();
            Ok::<u64, Error>(
                entries
                    .flat_map(|entry| entry.metadata())
                    .map(|file| file.len() / file.nlink().max(1))
                    .sum(),
            )
        };
        ["records", "records/blobs", "files"]
            .into_iter()
            .map(size)
            .sum()
    }
}

/// A few threads of our own: each that reads keeps a heap as large as sled's cache, and the runtime has dozens.
fn start_readers() -> std::io::Result<mpsc::Sender<Box<dyn FnOnce() + Send>>> {
    let (readers, queue) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
    let queue = Arc::new(Mutex::new(queue));
    for _ in 0..std::thread::available_parallelism().map_or(2, |cores| cores.get().clamp(2, 4)) {
        let queue = queue.clone();
        let next = move || {
            queue
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .recv()
                .ok()
        };
        std::thread::Builder::new()
            .name("reader".to_owned())
            .spawn(|| {
                std::iter::from_fn(next).for_each(|read| drop(catch_unwind(AssertUnwindSafe(read))))
            })?;
    }
    Ok(readers)
}

fn open_sled(directory: &Path) -> Result<sled::Db, Error> {
    let records = directory.join("records");
    let sled = sled::Config::new()
        .path(&records)
        .cache_capacity(CACHE_BYTES)
        .flush_every_ms(None)
        .open()?;
    sync(&records).and_then(|()| sync(directory))?;
    Ok(sled)
}

pub struct Writer {
    local: Arc<Local>,
    /// sled's log.
    file: File,
    /// The files in sled's `blobs/` that are durable.
    synced: HashSet<OsString>,
    /// When sled last failed, unless it has been opened since.
    failed: Option<Instant>,
}

impl Writer {
    pub fn new(local: Arc<Local>) -> Result<Self, Error> {
        let file = File::open(local.directory.join("records/db"))?;
        Ok(Self {
            local,
            file,
            synced: HashSet::new(),
            failed: None,
        })
    }

    pub fn run(mut self, queue: &mpsc::Receiver<Job>) {
        let mut is_busy = false;
        while let Ok(first) = queue.recv() {
            if self.failed.is_some_and(|at| at.elapsed() > REOPEN_EVERY) {
                self.reopen();
            }
            // While many are writing, a group waits for those that are about to. One alone never waits.
            let (mut count, patience) = (0, if is_busy { PATIENCE } else { Duration::ZERO });
            let jobs = group(first, queue, patience).inspect(|_| count += 1);
            let sled = self
                .local
                .sled
                .read()
                .unwrap_or_else(PoisonError::into_inner)
                .clone();
            match sled {
                Ok(sled) => self.commit(&sled, jobs),
                Err(error) => jobs.for_each(|job| job(Err(error.clone())).1(Ok(()))),
            }
            is_busy = count >= BUSY;
        }
    }

    fn commit(&mut self, sled: &sled::Db, jobs: impl Iterator<Item = Job>) {
        let (mut replies, mut released, mut dirty, mut outcome) =
            (Vec::new(), Vec::new(), false, Ok(()));
        let (mut pack, mut savers) = (Pack::default(), Vec::new());
        for job in jobs {
            let (packed, mut transaction) = (
                pack.len(),
                Transaction {
                    pack,
                    ..Transaction::new(Source::Sled(sled, &self.local))
                },
            );
            let (apply, reply) = job(Ok(&mut transaction));
            pack = transaction.pack;
            if apply {
                released.append(&mut transaction.released);
            }
            if apply && !transaction.writes.is_empty() {
                dirty = true;
                outcome = outcome.and_then(|()| self.apply(sled, transaction.writes));
            }
            if pack.len() > packed {
                &mut savers
            } else {
                &mut replies
            }
            .push(reply);
        }
        if !savers.is_empty() {
            self.local.flushes.fetch_add(2, Ordering::Relaxed);
            let saved = pack.write(&self.local.directory).map_err(Error::from);
            savers.into_iter().for_each(|reply| reply(saved.clone()));
        }
        match outcome.and_then(|()| if dirty { self.flush(sled) } else { Ok(()) }) {
            Ok(()) => {
                // A file that stays behind is swept later.
                for (id, place) in released {
                    let path = id.path_in(&self.local.directory);
                    if let Some(place) =
                        place.filter(|_| Arc::strong_count(&self.local.snapshots) == 1)
                    {
                        let _ = pack::erase(&path, place);
                    }
                    let _ = fs::remove_file(path);
                }
                replies.into_iter().for_each(|reply| reply(Ok(())));
            }
            // sled keeps failing once it has, and its memory is now ahead of its files.
            Err(error) => {
                self.set(Err(error.clone()));
                replies
                    .into_iter()
                    .for_each(|reply| reply(Err(error.clone())));
            }
        }
    }

    fn set(&mut self, sled: Result<sled::Db, Error>) {
        self.failed = sled.is_err().then(Instant::now);
        *self
            .local
            .sled
            .write()
            .unwrap_or_else(PoisonError::into_inner) = sled;
    }

    /// What it finds may have been written and never synced, so nobody sees it before a flush.
    fn reopen(&mut self) {
        let sled =
            open_sled(&self.local.directory).and_then(|sled| self.flush(&sled).map(|()| sled));
        self.set(sled);
    }

    fn apply(&self, sled: &sled::Db, writes: Writes) -> Result<(), Error> {
        let (mut batch, count) = (sled::Batch::default(), writes.len());
        writes
            .into_iter()
            .try_for_each(|(key, value)| values::set(sled, &mut batch, &key, value))?;
        let no_readers = self
            .local
            .sled
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        sled.apply_batch(batch)?;
        drop(no_readers);
        // sled frees the pages that a batch has replaced only a few at a time, and would fall behind.
        (0..count / 50).for_each(|_| sled::pin().flush());
        Ok(())
    }

    /// sled's flush does not survive power loss (spacejam/sled#1452), and never syncs the files in
    /// which it keeps large pages. A store of format 1 may have those.
    fn flush(&mut self, sled: &sled::Db) -> Result<(), Error> {
        self.local.flushes.fetch_add(1, Ordering::Relaxed);
        sled.flush()?;
        let blobs = self.local.directory.join("records/blobs");
        let present: HashSet<_> = fs::read_dir(&blobs)?
            .map(|entry| Ok(entry?.file_name()))
            .collect::<Result<_, Error>>()?;
        for name in present.difference(&self.synced) {
            sync(&blobs.join(name)).or_else(|error| {
                if error.kind() == ErrorKind::NotFound {
                    Ok(())
                } else {
                    Err(error)
                }
            })?;
        }
        if !present.is_subset(&self.synced) {
            sync(&blobs)?;
        }
        self.synced = present;
        Ok(self.file.sync_data()?)
    }
}
