//! sled in a directory. One thread writes to it, commits in groups, and opens it afresh after a failure.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock, mpsc};
use std::time::{Duration, Instant};

use soap::Content;

use crate::database::{Job, group};
use crate::transaction::Source;
use crate::{Blob, Error, Transaction, check_format, create_private_directory, sync};

const CACHE_BYTES: u64 = 16 * 1024 * 1024;
const REOPEN_EVERY: Duration = Duration::from_secs(1);

/// A directory that holds `format`, the records in `records/` and large values in `files/`.
pub struct Local {
    pub directory: PathBuf,
    /// Locked for writing while a batch is applied, so that a reader never sees half of one.
    /// An error while sled is closed after a failure.
    sled: RwLock<Result<sled::Db, Error>>,
    pub flushes: AtomicU64,
    _lock: File,
}

impl Local {
    pub fn open(directory: &Path, format: u32) -> Result<Self, Error> {
        create_private_directory(directory)?;
        let _lock = crate::lock(directory)?;
        check_format(directory, format)?;
        create_private_directory(&directory.join("files"))?;
        let sled = RwLock::new(Ok(open_sled(directory)?));
        Ok(Self { directory: directory.to_owned(), sled, flushes: AtomicU64::new(0), _lock })
    }

    pub fn read<T>(&self, read: impl FnOnce(&Transaction<'_>) -> Result<T, Error>) -> Result<T, Error> {
        let sled = self.sled.read().unwrap_or_else(PoisonError::into_inner);
        read(&Transaction::new(Source::Sled(sled.as_ref().map_err(Error::clone)?, self)))
    }

    pub fn content(&self, blob: &Blob) -> Content {
        Content::stored(blob.id.path_in(&self.directory), blob.digest.clone())
    }

    pub fn size(&self) -> Result<u64, Error> {
        let size = |folder| {
            let entries = fs::read_dir(self.directory.join(folder))?.flatten();
            Ok::<u64, Error>(entries.flat_map(|entry| entry.metadata()).map(|file| file.len()).sum())
        };
        ["records", "records/blobs", "files"].into_iter().map(size).sum()
    }
}

fn open_sled(directory: &Path) -> Result<sled::Db, Error> {
    let records = directory.join("records");
    let sled = sled::Config::new().path(&records).cache_capacity(CACHE_BYTES).flush_every_ms(None).open()?;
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
        Ok(Self { local, file, synced: HashSet::new(), failed: None })
    }

    pub fn run(mut self, queue: &mpsc::Receiver<Job>) {
        while let Ok(first) = queue.recv() {
            if self.failed.is_some_and(|at| at.elapsed() > REOPEN_EVERY) {
                self.reopen();
            }
            let jobs = group(first, queue);
            let sled = self.local.sled.read().unwrap_or_else(PoisonError::into_inner).clone();
            match sled {
                Ok(sled) => self.commit(&sled, jobs),
                Err(error) => jobs.for_each(|job| job(Err(error.clone())).1(Ok(()))),
            }
        }
    }

    fn commit(&mut self, sled: &sled::Db, jobs: impl Iterator<Item = Job>) {
        let (mut replies, mut released, mut dirty, mut outcome) = (Vec::new(), Vec::new(), false, Ok(()));
        for job in jobs {
            let mut transaction = Transaction::new(Source::Sled(sled, &self.local));
            let (apply, reply) = job(Ok(&mut transaction));
            if apply {
                released.append(&mut transaction.released);
            }
            if apply && !transaction.writes.is_empty() {
                dirty = true;
                outcome = outcome.and_then(|()| self.apply(sled, transaction.writes));
            }
            replies.push(reply);
        }
        match outcome.and_then(|()| if dirty { self.flush(sled) } else { Ok(()) }) {
            Ok(()) => {
                // A file that stays behind is swept later.
                released.iter().for_each(|id| drop(fs::remove_file(id.path_in(&self.local.directory))));
                replies.into_iter().for_each(|reply| reply(Ok(())));
            }
            // sled keeps failing once it has, and its memory is now ahead of its files.
            Err(error) => {
                self.set(Err(error.clone()));
                replies.into_iter().for_each(|reply| reply(Err(error.clone())));
            }
        }
    }

    fn set(&mut self, sled: Result<sled::Db, Error>) {
        self.failed = sled.is_err().then(Instant::now);
        *self.local.sled.write().unwrap_or_else(PoisonError::into_inner) = sled;
    }

    /// What it finds may have been written and never synced, so nobody sees it before a flush.
    fn reopen(&mut self) {
        let sled = open_sled(&self.local.directory).and_then(|sled| self.flush(&sled).map(|()| sled));
        self.set(sled);
    }

    fn apply(
        &self,
        sled: &sled::Db,
        writes: impl IntoIterator<Item = (String, Option<Vec<u8>>)>,
    ) -> Result<(), Error> {
        let mut batch = sled::Batch::default();
        for (key, value) in writes {
            match value {
                Some(value) => batch.insert(key.as_bytes(), value),
                None => batch.remove(key.as_bytes()),
            }
        }
        let _no_readers = self.local.sled.write().unwrap_or_else(PoisonError::into_inner);
        Ok(sled.apply_batch(batch)?)
    }

    /// sled's flush does not survive power loss (spacejam/sled#1452), and never syncs the files in
    /// which it keeps large pages.
    fn flush(&mut self, sled: &sled::Db) -> Result<(), Error> {
        self.local.flushes.fetch_add(1, Ordering::Relaxed);
        sled.flush()?;
        let blobs = self.local.directory.join("records/blobs");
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
