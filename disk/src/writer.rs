//! The one thread that writes to sled. It commits in groups, and opens sled afresh after a failure.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::sync::atomic::Ordering;
use std::sync::{Arc, PoisonError, mpsc};
use std::time::{Duration, Instant};

use crate::database::{Shared, open_sled};
use crate::{Error, Transaction, sync};

const MAX_GROUP: usize = 256;
const REOPEN_EVERY: Duration = Duration::from_secs(1);

/// Runs in its turn. Returns whether to apply its writes, and how to tell its caller the outcome.
pub type Job = Box<dyn FnOnce(Result<&mut Transaction<'_>, Error>) -> (bool, Reply) + Send>;
type Reply = Box<dyn FnOnce(Result<(), Error>)>;

pub struct Writer {
    shared: Arc<Shared>,
    /// sled's log.
    file: File,
    /// The files in sled's `blobs/` that are durable.
    synced: HashSet<OsString>,
    /// When sled last failed, unless it has been opened since.
    failed: Option<Instant>,
}

impl Writer {
    pub fn new(shared: Arc<Shared>) -> Result<Self, Error> {
        let file = File::open(shared.directory.join("records/db"))?;
        Ok(Self { shared, file, synced: HashSet::new(), failed: None })
    }

    pub fn run(mut self, queue: &mpsc::Receiver<Job>) {
        while let Ok(first) = queue.recv() {
            if self.failed.is_some_and(|at| at.elapsed() > REOPEN_EVERY) {
                self.reopen();
            }
            let jobs = std::iter::once(first).chain(queue.try_iter().take(MAX_GROUP));
            let sled = self.shared.sled.read().unwrap_or_else(PoisonError::into_inner).clone();
            match sled {
                Ok(sled) => self.commit(&sled, jobs),
                Err(error) => jobs.for_each(|job| job(Err(error.clone())).1(Ok(()))),
            }
        }
    }

    fn commit(&mut self, sled: &sled::Db, jobs: impl Iterator<Item = Job>) {
        let (mut replies, mut released, mut dirty, mut outcome) = (Vec::new(), Vec::new(), false, Ok(()));
        for job in jobs {
            let mut transaction = Transaction::new(sled);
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
                released.iter().for_each(|id| drop(fs::remove_file(self.shared.file(*id))));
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
        *self.shared.sled.write().unwrap_or_else(PoisonError::into_inner) = sled;
    }

    /// What it finds may have been written and never synced, so nobody sees it before a flush.
    fn reopen(&mut self) {
        let sled = open_sled(&self.shared.directory).and_then(|sled| self.flush(&sled).map(|()| sled));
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
        let _no_readers = self.shared.sled.write().unwrap_or_else(PoisonError::into_inner);
        Ok(sled.apply_batch(batch)?)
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
